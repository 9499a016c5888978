"""A support, cut into segments that each start at a point where T or h may be singular."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp
from sympy.core.relational import Relational

from expfam.quadrature.rules import SHORTEST_SAMPLED
from expfam.symbolic.simplify import is_small_polynomial
from expfam.symbolic.work_limit import attempt
from expfam.symbols import y

#: The distance of y from the start of its segment.
distance = sp.Symbol("distance", positive=True)

MOST_CUTS = 24


class Segment(NamedTuple):
    """The points start + step*distance, up to a length. For integers, that is their number."""

    start: sp.Expr
    step: int
    length: sp.Expr

    def along(self, expr: sp.Expr) -> sp.Expr:
        """Write a formula in the distance, so that 1 - y is exact where y would round to 1."""
        moved = expr.xreplace({y: self.start + self.step * distance})
        return moved.replace(_cancels_at_start, lambda e: sp.factor_terms(sp.expand(e)))


class Residue(NamedTuple):
    """The integers y = remainder + period*k, with formulas in y that hold at those alone."""

    remainder: int
    period: int
    T: sp.Expr
    h: sp.Expr

    def indices(self, support: sp.Range) -> tuple[sp.Expr, sp.Expr]:
        """Return the least and greatest k in a support."""
        low, high = ((end - self.remainder) / self.period for end in (support.inf, support.sup))
        return sp.ceiling(low), sp.floor(high)

    def indexed(self, expr: sp.Expr) -> sp.Expr:
        """Write a formula with y standing for k."""
        return expr.xreplace({y: self.remainder + self.period * y})


def _cancels_at_start(expr: sp.Basic) -> bool:
    return expr.is_Add and is_small_polynomial(expr, distance) and expr.subs(distance, 0) == 0


def segments_of_line(
    support: sp.Interval, T: sp.Expr, h: sp.Expr, peaks: list[float]
) -> list[Segment]:
    """Cover an interval, in which T or h has some narrow peaks."""
    low, high = support.inf, support.sup
    points = [low, *_with_peaks(_cuts(low, high, [T, h])[:MOST_CUTS], peaks), high]
    return [
        Segment(start, sign, (b - a) / 2)
        for a, b in itertools.pairwise(points)
        for start, sign in ((a, 1), (b, -1))
        if start.is_finite
    ]


def segments_of_integers(support: sp.Range, part: Residue, peaks: list[float]) -> list[Segment]:
    """Cover one residue class in a range of integers. The peaks are given by their index."""
    low, high = part.indices(support)
    firsts = [low]
    cuts = _cuts(low, high, [part.indexed(part.T), part.indexed(part.h)])
    for cut in map(sp.ceiling, _with_peaks(cuts, peaks)):
        # The start of a segment is summed term by term, so a jump there needs no cut.
        if cut - firsts[-1] > SHORTEST_SAMPLED // 4:
            firsts.append(cut)
    return [
        Segment(
            part.remainder + part.period * segment.start, part.period * segment.step, segment.length
        )
        for first, following in itertools.pairwise([*firsts, high + 1])
        for segment in _integer_segments(first, following - 1)
    ]


def _integer_segments(low: sp.Expr, high: sp.Expr) -> list[Segment]:
    count = high - low + 1
    if count.is_finite and count > SHORTEST_SAMPLED:
        return [Segment(low, 1, count // 2), Segment(high, -1, count - count // 2)]
    return [Segment(low, 1, count) if low.is_finite else Segment(high, -1, count)]


def _cuts(low: sp.Expr, high: sp.Expr, formulas: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return 0 and the special points of formulas, in order, if they lie between two ends."""
    inner = {p for f in formulas for p in special_points(f, y)} | {sp.S.Zero}
    cuts = {float(p): p for p in sorted(inner, key=sp.default_sort_key) if low < p < high}
    return [cuts[p] for p in sorted(cuts)]


def _with_peaks(cuts: list[sp.Expr], peaks: list[float]) -> list[sp.Expr]:
    """Add the peaks that are not at a cut already, and keep the order."""
    for peak in peaks:
        if not any(math.isclose(peak, cut, rel_tol=1e-7) for cut in cuts):
            cuts = [*cuts, sp.Rational(peak)]
    return sorted(cuts, key=float)


def special_points(expr: sp.Expr, x: sp.Symbol) -> set[sp.Expr]:
    """Return points at which a formula may have a kink, a jump, a zero or a pole."""
    inner = {e.args[0] for e in expr.atoms(sp.Abs, sp.log)} | jumps(expr)
    inner |= {e.base for e in expr.atoms(sp.Pow)}
    inner |= {
        a - b for e in expr.atoms(sp.Max, sp.Min) for a, b in itertools.combinations(e.args, 2)
    }
    return {root for e in inner for root in _roots(e, x)}


def jumps(expr: sp.Expr) -> set[sp.Expr]:
    """Return the formulas at whose zeros a condition, a sign or a Heaviside step changes."""
    conditions = {e.lhs - e.rhs for e in expr.atoms(Relational)}
    return conditions | {e.args[0] for e in expr.atoms(sp.sign, sp.Heaviside)}


def _roots(expr: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    if expr.is_Mul:
        return [root for factor in expr.args for root in _roots(factor, x)]
    for size in expr.atoms(sp.Abs):
        return [
            r for sign in (1, -1) for r in _roots(expr.xreplace({size: sign * size.args[0]}), x)
        ]
    if not is_small_polynomial(expr, x):
        return []
    roots = attempt(1.0, lambda: sp.roots(expr, x, cubics=False, quartics=False))
    return [root for root in roots or () if root.is_real]
