"""The sizes of polynomials, and their real roots by exact arithmetic."""

import math
from fractions import Fraction

import sympy as sp

#: A root is narrowed to this share of its size, so that it rounds to the nearest float.
_WIDTH = Fraction(1, 2**70)


def degree(expression: sp.Expr) -> int:
    """Return a bound on the degree of any product in an expression, without multiplying out."""
    degrees = [degree(part) for part in expression.args]
    if expression.is_Mul:
        return sum(degrees)
    if expression.is_Pow and expression.exp.is_Integer:
        return degrees[0] * abs(expression.exp.p)
    return max(degrees, default=int(expression.is_Symbol))


def expanded_terms(expression: sp.Expr) -> int:
    """Return a bound on the number of terms that an expression has once it is multiplied out."""
    if len(expression.free_symbols) < 2 and expression.is_rational_function():
        return degree(expression) + 1 if expression.has(sp.Add) else 1
    counts = [expanded_terms(part) for part in expression.args]
    if expression.is_Add:
        return sum(counts)
    if expression.is_Mul:
        return math.prod(counts)
    if expression.is_Pow and expression.exp.is_Integer:
        return math.comb(counts[0] + abs(expression.exp.p) - 1, counts[0] - 1)
    return max(counts, default=1)


def sign_changes(product: sp.Expr) -> int:
    """Return the degree of a polynomial's factors of odd power along one line.

    It is at most the number of those factors if all are linear, and needs no factorisation.
    """
    symbols = sorted(product.free_symbols, key=str)
    line = {symbol: symbols[0] + place for place, symbol in enumerate(symbols)}
    _, factors = sp.poly(product.xreplace(line), symbols[0]).sqf_list()
    return sum(factor.degree() for factor, power in factors if power % 2)


def real_roots(polynomial: sp.Expr, x: sp.Symbol, inside: sp.Interval) -> list[float]:
    """Return the distinct roots in an open interval, for rational coefficients."""
    _, simple = sp.poly(polynomial, x).sqf_part().clear_denoms(convert=True)
    low, high = (end if end.is_finite else None for end in inside.args[:2])
    brackets = simple.intervals(inf=low, sup=high, sqf=True, fast=True)
    roots = [_bisected(simple, Fraction(left), Fraction(right)) for left, right in brackets]
    return [float(root) for root in roots if inside.contains(root)]


def _bisected(polynomial: sp.Poly, left: Fraction, right: Fraction) -> Fraction:
    """Narrow a bracket around one root. Its left end may be another root."""
    left_sign = _sign(polynomial, left) or _sign(polynomial.diff(), left)
    while right - left > _WIDTH * abs(left):
        middle = (left + right) / 2
        if _sign(polynomial, middle) == left_sign:
            left = middle
        else:
            right = middle
    return right


def _sign(polynomial: sp.Poly, point: Fraction) -> int:
    """Horner's rule in integers, since fractions would be reduced at every step."""
    value, scale = 0, 1
    for coefficient in polynomial.all_coeffs():
        value = value * point.numerator + coefficient.p * scale
        scale *= point.denominator
    return (value > 0) - (value < 0)
