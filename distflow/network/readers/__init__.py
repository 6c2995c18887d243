"""Readers of network files, one module for each format."""
