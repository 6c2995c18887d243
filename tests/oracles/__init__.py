"""Naive oracles for the search, written from the manual. Only `trials` imports distflow."""
