"""The betting rule for a blocked test, which compares two controls only within the same block."""
