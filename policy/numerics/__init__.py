"""Scalar functions, roots, tables and small quadratic programs."""
