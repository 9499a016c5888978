"""Readers of what earlier releases saved. Nothing new depends on them."""
