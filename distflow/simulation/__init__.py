"""The trio engine. It moves messages and counts them, and knows nothing of flow."""
