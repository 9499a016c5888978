"""Imagined experiments: many runs, recorded runs, and estimates of their length."""
