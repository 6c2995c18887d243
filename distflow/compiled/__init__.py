"""The array engines for Goldberg's algorithm: sequential mode, and sync and async without tasks."""
