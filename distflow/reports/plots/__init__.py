"""Figures, by matplotlib. They need no display."""
