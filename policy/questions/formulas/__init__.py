"""Hypotheses as formulas.

`reading` turns text or sympy into a tree of inequalities, `literals` each inequality into the
narrowest convex conditions, and `terms` a tree of those into a union of convex sets.

A saved test knows a claim only by its place. So every order here, of a tree's parts, of terms and
of their literals, is part of the file format.
"""
