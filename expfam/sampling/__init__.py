"""Drawing observations from a family."""
