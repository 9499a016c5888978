"""The least weighted divergence from the data to a set of states."""
