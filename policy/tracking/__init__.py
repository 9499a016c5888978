"""Which control to measure next."""
