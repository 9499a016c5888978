"""Deriving, simplifying and displaying formulas. Only sympy works here."""
