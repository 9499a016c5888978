"""Families with several parameters. Below `family`, arrays have one row for each vector."""
