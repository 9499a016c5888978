"""Top two within a structure."""
