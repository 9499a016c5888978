"""A support, cut into stretches that each start at a point where T or h may be singular."""

import itertools
from typing import NamedTuple

import sympy as sp
from sympy.core.relational import Relational

from expfam.effort import attempt
from expfam.symbols import y

#: The distance of y from the start of its arm.
distance = sp.Symbol("distance", positive=True)

_MOST_CUTS = 24


class Arm(NamedTuple):
    """The points start + sign*distance, up to a length. For integers, that is their number."""

    start: sp.Expr
    sign: int
    length: sp.Expr

    def along(self, expr: sp.Expr) -> sp.Expr:
        """Write a formula in the distance, so that 1 - y is exact where y would round to 1."""
        moved = expr.xreplace({y: self.start + self.sign * distance})
        return moved.replace(_cancels_at_start, lambda e: sp.factor_terms(sp.expand(e)))


def _cancels_at_start(expr: sp.Basic) -> bool:
    return expr.is_Add and _is_small_polynomial(expr, distance) and expr.subs(distance, 0) == 0


def _is_small_polynomial(expr: sp.Expr, x: sp.Symbol) -> bool:
    powers = [p.exp for p in expr.atoms(sp.Pow) if p.has(x)]
    small = all(p.is_Integer and p > 0 for p in powers) and sum(powers) <= 12
    return small and expr.has(x) and bool(expr.is_polynomial(x))


def arms_of(support: sp.Set, *formulas: sp.Expr) -> list[Arm]:
    """Cover an interval or a range of integers."""
    low, high = support.inf, support.sup
    if isinstance(support, sp.Range):
        if low < 0 < high:
            return _integer_arms(low, sp.S(-1)) + _integer_arms(sp.S(0), high)
        return _integer_arms(low, high)
    inner = {p for f in formulas for p in special_points(f, y)} | {sp.S.Zero}
    cuts = {float(p): p for p in sorted(inner, key=sp.default_sort_key) if low < p < high}
    points = [low, *(cuts[p] for p in sorted(cuts)[:_MOST_CUTS]), high]
    return [
        Arm(start, sign, (b - a) / 2)
        for a, b in itertools.pairwise(points)
        for start, sign in ((a, 1), (b, -1))
        if start.is_finite
    ]


def _integer_arms(low: sp.Expr, high: sp.Expr) -> list[Arm]:
    count = high - low + 1
    if count.is_finite and count > 512:
        return [Arm(low, 1, count // 2), Arm(high, -1, count - count // 2)]
    return [Arm(low, 1, count) if low.is_finite else Arm(high, -1, count)]


def special_points(expr: sp.Expr, x: sp.Symbol) -> set[sp.Expr]:
    """Return points at which a formula may have a kink, a jump, a zero or a pole."""
    inner = {e.args[0] for e in expr.atoms(sp.Abs, sp.sign, sp.Heaviside, sp.log)}
    inner |= {e.base for e in expr.atoms(sp.Pow)}
    inner |= {e.lhs - e.rhs for e in expr.atoms(Relational)}
    inner |= {
        a - b for e in expr.atoms(sp.Max, sp.Min) for a, b in itertools.combinations(e.args, 2)
    }
    return {root for e in inner for root in _roots(e, x)}


def _roots(expr: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    if expr.is_Mul:
        return [root for factor in expr.args for root in _roots(factor, x)]
    for size in expr.atoms(sp.Abs):
        return [
            r for sign in (1, -1) for r in _roots(expr.xreplace({size: sign * size.args[0]}), x)
        ]
    if not _is_small_polynomial(expr, x):
        return []
    roots = attempt(1.0, lambda: sp.roots(expr, x, cubics=False, quartics=False))
    return [root for root in roots or () if root.is_real]
