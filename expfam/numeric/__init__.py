"""Formulas as accurate functions of floats.

A function uses a float formula where a bound on its rounding error is small. Elsewhere it uses
polynomials fitted to arbitrary precision, to quadrature, or for ``natural`` to a bracketed Newton
search. A divergence that cancels becomes the integral of a variance, or else uses arbitrary
precision.
"""
