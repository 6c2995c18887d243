"""The replay page. Its script, style and markup are in `assets`."""
