"""Readers of what earlier releases saved or pickled. Nothing new depends on them."""
