"""One function of a family, on its whole range."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import sympy as sp

from expfam.arrays import BLOCK, Floats, Range, extent, require_within
from expfam.errors import FamilyError
from expfam.numeric.interpolation import Interpolant, Source
from expfam.numeric.safe_ranges import SafeRange, safe_ranges


class RoutedFunction:
    """Takes each entry by the quickest accurate route: a float formula, a table, or a limit.

    Parameters
    ----------
    source : callable
        The slow and accurate route.
    bounds : pair of float
        The ends of the range.
    limit : callable
        The limit at the lower (0) or upper (1) end.
    argument : str
        What error messages call the argument.
    formula : tuple of an expression, its symbol and an ordinary value of it, optional
    wide : bool
        Whether the table may ask the source about points far from those that are wanted.
    """

    def __init__(
        self,
        source: Source,
        bounds: Range,
        limit: Callable[[int], float],
        argument: str,
        formula: tuple[sp.Expr, sp.Symbol, float] | None = None,
        wide: bool = True,
    ) -> None:
        self.source, self.bounds, self.formula = source, bounds, formula
        self._limit, self._argument = limit, argument
        self._limits: dict[int, float] = {}
        self._table = Interpolant(source, bounds, wide)

    @cached_property
    def safe_ranges(self) -> list[SafeRange]:
        """The float forms of the formula, each with an interval on which it is accurate."""
        if self.formula is None:
            return []
        expr, symbol, centre = self.formula
        return safe_ranges(expr, symbol, self.bounds, centre, self._checked)

    @cached_property
    def _routes(self) -> list[tuple[float, float, Callable[[Floats], Floats]]]:
        """Closed intervals in order of preference, each with a function that is accurate on it."""
        low, high = self.bounds
        return [
            *((safe.low, safe.high, safe.formula.function) for safe in self.safe_ranges),
            (math.nextafter(low, high), math.nextafter(high, low), self._table),
        ]

    def _checked(self, x: float) -> float:
        try:
            return self.at(x)
        except FamilyError:
            return math.nan

    def at(self, x: float) -> float:
        """Return one value by the slow route, which builds no table."""
        return float(self.source(np.array([x]))[0][0])

    def limit(self, side: int) -> float:
        """Return the limit at the lower (0) or upper (1) end."""
        if side not in self._limits:
            self._limits[side] = self._limit(side)
        return self._limits[side]

    def __call__(self, x: Floats) -> Floats:
        """Take an array of one dimension or more. The caller silences NumPy's warnings."""
        if not 0 < x.size <= BLOCK:
            flat, joined = x.ravel(), np.empty(x.size)
            for start in range(0, x.size, BLOCK):
                joined[start : start + BLOCK] = self(flat[start : start + BLOCK])
            return joined.reshape(x.shape)
        least, most = extent(x)
        low, high, function = self._routes[0]
        if low <= least and most <= high:
            return function(x)
        if not (self.bounds[0] <= least and most <= self.bounds[1]):
            require_within(x, self.bounds, self._argument)
        values, left = np.empty(x.shape), np.ones(x.shape, bool)
        for side, reached in enumerate((least, most)):
            if reached == self.bounds[side]:
                end = x == reached
                values[end] = self.limit(side)
                left ^= end
        for low, high, function in self._routes:
            if low <= most and least <= high:
                inside = left & (x >= low) & (x <= high)
                if np.count_nonzero(inside):
                    values[inside] = function(x[inside])
                    left ^= inside
                if not np.count_nonzero(left):
                    break
        return values
