"""Hypotheses as sets of natural parameters, and the best way to tell them apart.

Arrays here have shape ``(controls, runs)``. With the batch on the last axis, a sum over a few
controls adds long contiguous rows, which NumPy does many times faster than short ones.
"""
