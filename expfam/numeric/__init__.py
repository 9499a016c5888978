"""Formulas as accurate functions of floats."""
