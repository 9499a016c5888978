"""Numerical questions about formulas, where sympy's own answer is slow or unknown."""

from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp

from expfam.numeric.high_precision import Exact, can_evaluate, constant, limit, to_float
from expfam.numeric.special_functions import context
from expfam.quadrature.domain import Axis

#: A number for each of some symbols.
Point = Mapping[sp.Symbol, Any]

#: Steps along an `Axis` that stay at ordinary sizes, and others that go far toward its ends.
NEAR = (0.3, -0.4, 1.1, -1.2, 2.3, -2.4, 3.7, -3.8, 5.1, -5.2, 7.3, -7.4)
WIDE = (0.3, -1.2, 2.3, -5.2, 7.3, -40.1, 40.1)


class Probes:
    """Points at which formulas are evaluated. What holds at all of them is evidence, not proof."""

    def __init__(self, points: Iterable[Point]) -> None:
        self.points = list(points)
        self._signs: dict[sp.Expr, int] = {}

    def values(self, expr: sp.Expr) -> list[Any]:
        """Return an mpmath number for each point, or None where the formula is not real."""
        if not can_evaluate_all(expr):
            return [None] * len(self.points)
        symbols = sorted(expr.free_symbols, key=sp.default_sort_key)
        exact = Exact(expr, *symbols)
        rows = [tuple(point[symbol] for symbol in symbols) for point in self.points]
        found = {row: exact(*row) for row in set(rows)}
        return [found[row] for row in rows]

    def sign(self, expr: sp.Expr) -> int:
        """Return 1 or -1 if a formula has that sign wherever it is not zero, and otherwise 0."""
        if expr not in self._signs:
            signs = {1 if value > 0 else -1 for value in self.values(expr) if value}
            self._signs[expr] = signs.pop() if len(signs) == 1 else 0
        return self._signs[expr]

    def agree(self, first: sp.Expr, second: sp.Expr, tolerance: float = 1e-13) -> bool:
        """Whether two formulas are real and equal, to a relative tolerance."""
        pairs = zip(self.values(first), self.values(second), strict=True)
        return all(None not in (a, b) and abs(a - b) <= tolerance * abs(b) for a, b in pairs)


def axis_over(interval: sp.Interval) -> Axis:
    """Return an axis of unit scale over an interval of numbers."""
    return Axis((constant(interval.inf), constant(interval.sup)))


def members(symbol: sp.Symbol) -> tuple[sp.Symbol, sp.Symbol]:
    """Return the symbols of the two members that a divergence compares: p_1 and p_2 for p."""
    first, second = (sp.Symbol(f"{symbol.name}_{i}", **symbol.assumptions0) for i in (1, 2))
    return first, second


def for_both(symbol: sp.Symbol, value: Any) -> dict[sp.Symbol, Any]:
    """Give one value to a symbol and to its two `members`."""
    return dict.fromkeys((symbol, *members(symbol)), value)


def limit_at_end(
    expr: sp.Expr, x: sp.Symbol, interval: sp.Interval, side: int, bits: int = 200
) -> float:
    """Return a formula's limit at the lower (0) or upper (1) end of an interval, or NaN.

    It is judged from the distance 2**-bits and two far shorter ones. More bits see slower limits.
    """
    end, sign, gap = (interval.start, interval.end)[side], 2 * side - 1, sp.Dummy(positive=True)
    near = Exact(expr.xreplace({x: sign / gap if end.is_infinite else end - sign * gap}), gap)
    return to_float(limit([near(context().ldexp(1, -n * bits)) for n in (1, 2, 4)]))


def can_evaluate_all(expr: sp.Basic) -> bool:
    """Whether every part of a formula has a value. The derivative of zeta, for one, has none."""
    return all(map(can_evaluate, sp.preorder_traversal(expr)))
