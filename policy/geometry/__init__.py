"""Constraints, which are convex sets of states, and the projections of an estimate onto them."""
