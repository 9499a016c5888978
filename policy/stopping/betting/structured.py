"""Which bets are placed within a structure."""
