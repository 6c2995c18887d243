"""Claims about a protocol, as a scenario states them, and a verdict on each."""
