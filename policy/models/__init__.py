"""Observation models: which sums to keep, and what they say about a mean."""
