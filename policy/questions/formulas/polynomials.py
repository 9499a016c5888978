"""The sizes of polynomials, their factors, and the roots of a formula in one variable."""

import math
from fractions import Fraction
from functools import lru_cache

import sympy as sp
from sympy.calculus.util import continuous_domain

from expfam.symbolic.work_limit import attempt

#: A product of n factors is a union of 2^(n - 1) convex sets.
_MOST_FACTORS = 4
#: A root is narrowed to this share of its size, so that it rounds to the nearest float.
_WIDTH = Fraction(1, 2**70)
#: The effort that sympy may spend on factors, and on roots.
_FACTORS_EFFORT, _ROOTS_EFFORT = 4.0, 10.0
#: Past this degree sympy finds roots at once, as of a binomial, or else not within the two seconds
#: that version 0.1 gave it. A brief effort tells the two apart.
_HIGH_DEGREE, _BRIEF_EFFORT = 16, 0.25


def degree(expression: sp.Expr) -> int:
    """Return a bound on the degree of any product in an expression, without multiplying out."""
    degrees = [*map(degree, expression.args)]
    if expression.is_Pow and expression.exp.is_Integer:
        return degrees[0] * abs(expression.exp.p)
    return sum(degrees) if expression.is_Mul else max([*degrees, expression.is_Symbol])


def expanded_terms(expression: sp.Expr) -> int:
    """Return a bound on the number of terms that an expression has once it is multiplied out."""
    if len(expression.free_symbols) < 2 and expression.is_rational_function():
        return 1 + degree(expression) * expression.has(sp.Add)
    counts = [*map(expanded_terms, expression.args)]
    if expression.is_Pow and expression.exp.is_Integer:
        return math.comb(counts[0] + abs(expression.exp.p) - 1, counts[0] - 1)
    return (sum if expression.is_Add else math.prod if expression.is_Mul else max)(counts or [1])


def odd_factors(ratio: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]] | None:
    """Return a constant and a few factors, whose product has the sign of a rational function.

    It may return ``None`` if they would not all be linear.
    """

    def factors() -> tuple[sp.Expr, list[sp.Expr]] | None:
        product, t = sp.Mul(*sp.fraction(sp.together(ratio))), sp.Dummy()
        # Along one line it is much quicker to see that there are too many, or that one is curved.
        line = product.xreplace({x: t + place for place, x in enumerate(product.free_symbols)})
        odd = [part for part, power in sp.poly(line, t).sqf_list()[1] if power % 2]
        if sum(map(sp.degree, odd)) > _MOST_FACTORS:
            return None
        if any(len(part.ground_roots()) < part.degree() for part in odd if not part.domain.is_EX):
            return None
        constant, parts = sp.factor_list(product)
        odd = [part for part, power in parts if power % 2]
        return (constant, odd) if 0 < len(odd) <= _MOST_FACTORS else None

    return attempt(_FACTORS_EFFORT, factors)


@lru_cache
def roots_within(formula: sp.Expr, domain: sp.Interval, thorough: bool) -> list[float] | None:
    """Return the roots of a formula that is continuous on an open interval, if they are found.

    A ``thorough`` search finds all those of a rational function with rational coefficients.
    """
    (x,) = formula.free_symbols

    def solved() -> list[float] | None:
        if continuous_domain(formula, x, domain) != domain:
            return None
        roots = sp.solveset(formula, x, domain)
        real = isinstance(roots, sp.FiniteSet) and all(root.is_real for root in roots)
        return sorted(map(float, roots)) if real else None

    if not thorough:
        return attempt(_BRIEF_EFFORT if degree(formula) > _HIGH_DEGREE else _ROOTS_EFFORT, solved)
    try:
        roots, poles = (_isolated(part, x, domain) for part in formula.as_numer_denom())
    except sp.BasePolynomialError:
        return roots_within(formula, domain, False)
    return None if poles else roots


def _isolated(polynomial: sp.Expr, x: sp.Symbol, domain: sp.Interval) -> list[float]:
    """Return the distinct roots in an open interval, by exact arithmetic."""
    _, simple = sp.poly(polynomial, x).set_domain(sp.QQ).sqf_part().clear_denoms(convert=True)
    low, high = (end if end.is_finite else None for end in domain.args[:2])
    roots = []
    for bracket in simple.intervals(inf=low, sup=high, sqf=True, fast=True):
        left, right = map(Fraction, bracket)
        # The left end may be another root.
        left_sign = _sign(simple, left) or _sign(simple.diff(), left)
        while right - left > _WIDTH * abs(left):
            middle = (left + right) / 2
            left, right = (middle, right) if _sign(simple, middle) == left_sign else (left, middle)
        roots.append(right)
    return [*map(float, filter(domain.contains, roots))]


def _sign(polynomial: sp.Poly, point: Fraction) -> int:
    """Horner's rule in integers, since fractions would be reduced at every step."""
    value, scale = 0, 1
    for coefficient in polynomial.all_coeffs():
        value = value * point.numerator + coefficient.p * scale
        scale *= point.denominator
    return sp.sign(value)
