"""Hypotheses as formulas.

`reading` turns text or sympy into a tree of comparisons, `literals` each comparison into the
narrowest convex conditions, and `terms` a tree of those into a union of convex sets.
"""
