"""Coordinates on the support, in which the mass is neither too thin nor too far out for floats."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from expfam.arrays import ROUNDING, Floats
from expfam.numeric.float_formula import FloatFormula
from expfam.numeric.high_precision import Exact, constant, to_float
from expfam.numeric.rounding_error import with_error
from expfam.numeric.special_functions import context
from expfam.quadrature.rules import NODES, SHORTEST_SAMPLED
from expfam.quadrature.segments import Segment, distance
from expfam.symbolic.stable_forms import log_of, with_open_logs

_NEAR, _FAR, _LAST_INTEGER = 2.0**-10, 2.0**30, 2.0**52
#: The largest logarithm of a distance that is covered.
_END = 2.0**44
#: How many integers of a segment are summed term by term if they follow no smooth curve.
SUMMED = 2**13


class DensityValues(NamedTuple):
    """T and log h at some points, with bounds on their errors. log h is NaN where unknown."""

    T: Floats
    T_error: Floats
    log_h: Floats
    log_h_error: Floats


class Density:
    """T and log h as functions of one variable, by mpmath wherever floats lose them."""

    def __init__(self, T: sp.Expr, h: sp.Expr, x: sp.Symbol, exact_up_to: float = math.inf) -> None:
        self.formulas, self._x, self._exact_up_to = (T, h), x, exact_up_to
        self.T = FloatFormula(with_open_logs(T), x)
        self._log_h = FloatFormula(with_open_logs(log_of(h)), x)
        self._switches = [
            FloatFormula(_switch(f), x) for f in sp.Mul.make_args(h) if f.is_Piecewise
        ]
        self._exact_T: Callable[[float], float] = lru_cache(2**16)(self._T_at)
        self._exact_log_h: Callable[[float], float] = lru_cache(2**16)(self._log_h_at)

    def __call__(self, x: Floats) -> DensityValues:
        return DensityValues(
            *self._repaired(x, *with_error(self.T, x), self._exact_T), *self.log_h(x)
        )

    def statistic(self, x: Floats) -> Floats:
        """Return T, with a small relative error even where it is near 0."""
        values, errors = with_error(self.T, x)
        errors[errors > 1e-10 * abs(values)] = np.inf
        return self._repaired(x, values, errors, self._exact_T)[0]

    def log_h(self, x: Floats) -> tuple[Floats, Floats]:
        """Return log|h| and its error."""
        values, errors = with_error(self._log_h, x)
        # The gaps among the integers are too many to ask mpmath about each.
        gaps = np.zeros(x.shape, bool)
        for switch in self._switches:
            on, doubt = with_error(switch, x)
            gaps |= (on == 0) & (doubt == 0) & (x % 1 == 0)
        values[gaps] = errors[gaps] = 0
        values, errors = self._repaired(x, values, errors, self._exact_log_h)
        values[gaps] = -np.inf
        return values, errors

    def _repaired(
        self, x: Floats, values: Floats, errors: Floats, exact: Callable[[float], float]
    ) -> tuple[Floats, Floats]:
        lost = ~(errors < 1e-7 * (1 + abs(values)))
        if np.count_nonzero(lost):
            values[lost & np.isinf(values)] = np.nan
            lost &= abs(x) <= self._exact_up_to
            values[lost] = [exact(point) for point in x[lost].tolist()]
            errors[lost] = np.nan_to_num(ROUNDING * abs(values[lost]), posinf=0)
        return values, errors

    @cached_property
    def exact(self) -> tuple[Exact, Exact]:
        """T and h in arbitrary precision."""
        return Exact(self.formulas[0], self._x), Exact(self.formulas[1], self._x)

    @cached_property
    def _exact_logarithm(self) -> Exact:
        return Exact(log_of(self.formulas[1]), self._x)

    def _T_at(self, x: float) -> float:
        return to_float(self.exact[0].continued(x))

    def _log_h_at(self, x: float) -> float:
        value = self._exact_logarithm(x)
        if value is not None:
            return to_float(value)
        value = self.exact[1].continued(x)
        return math.nan if value is None else to_float(context().log(abs(value)))


def _switch(factor: sp.Piecewise) -> sp.Expr:
    """Return 0 on the pieces that are written as 0, and 1 on the rest."""
    return sp.Piecewise(*((int(value != 0), condition) for value, condition in factor.args))


class Substitution(NamedTuple):
    """Part of the support in one coordinate, with a first division into panels."""

    #: Maps the coordinate to y.
    position: Callable[[Floats], Floats]
    #: Maps the coordinate to T and log h. For a continuous substitution h includes the Jacobian.
    values: Callable[[Floats], DensityValues]
    starts: Floats
    widths: Floats
    #: The number of points of a discrete substitution, whose coordinate counts them; else 0.
    points: float = 0
    #: Whether the support goes on beyond the last panel.
    unfinished: bool = False
    #: From this coordinate on the nodes may miss mass, so a sum must have died out before it.
    trusted: float = math.inf


def substitution_of_points(
    points: Floats, density: Callable[[Floats], DensityValues]
) -> Substitution:
    """Cover a finite set."""

    def position(index: Floats) -> Floats:
        return points[index.astype(int)]

    starts = np.arange(0.0, len(points), NODES)
    widths = np.full(len(starts), float(NODES))
    return Substitution(position, lambda s: density(position(s)), starts, widths, len(points))


def substitutions_of_integers(
    segment: Segment, T: sp.Expr, h: sp.Expr, density: Density, irregular: bool
) -> list[Substitution]:
    """Cover evenly spaced integers. Where floats can no longer count them, they form a line."""
    start, count = float(segment.start), min(float(segment.length), _LAST_INTEGER)
    edges, summed = [0.0], SUMMED * irregular
    while edges[-1] < count:
        room = min(edges[-1], count - edges[-1])
        sampled = room >= SHORTEST_SAMPLED and edges[-1] >= summed
        edges.append(edges[-1] + (2 ** int(math.log2(room)) if sampled else NODES))

    def position(index: Floats) -> Floats:
        return start + segment.step * index

    counted = Substitution(
        position,
        lambda s: density(position(s)),
        np.array(edges[:-1]),
        np.diff(edges),
        count,
        trusted=SUMMED / 2 if irregular and count > SUMMED else math.inf,
    )
    if segment.length <= count:
        return [counted]
    far = _logarithmic(
        segment, segment.along(T), segment.along(h), 1, count, constant(segment.length)
    )
    return [counted, far._replace(trusted=0) if irregular else far]


def substitutions_of_line(segment: Segment, T: sp.Expr, h: sp.Expr) -> list[Substitution]:
    """Cover a segment by the distance, and at its extremes by the distance's logarithm."""
    T, h, start, length = (
        segment.along(T),
        segment.along(h),
        constant(segment.start),
        constant(segment.length),
    )
    near = min(_NEAR, length / 4)
    edges = _doubling(near, min(length, _FAR))
    substitutions = [
        _logarithmic(segment, T, h, -1, 1 / near, math.inf),
        Substitution(
            lambda d: start + segment.step * d, Density(T, h, distance), edges[:-1], np.diff(edges)
        ),
    ]
    return (
        [*substitutions, _logarithmic(segment, T, h, 1, _FAR, length)]
        if length > _FAR
        else substitutions
    )


def _logarithmic(
    segment: Segment, T: sp.Expr, h: sp.Expr, way: int, first: float, last: float
) -> Substitution:
    s, start = sp.Symbol("s", positive=True), constant(segment.start)
    change = {distance: sp.exp(way * s)}
    density = Density(T.xreplace(change), h.xreplace(change) * change[distance], s, 72)
    edges = _doubling(math.log(first), min(math.log(last), _END))
    return Substitution(
        lambda x: start + segment.step * np.exp(way * x),
        density,
        edges[:-1],
        np.diff(edges),
        unfinished=math.isinf(last),
    )


def _doubling(first: float, last: float) -> Floats:
    return np.append(first * 2.0 ** np.arange(max(round(math.log2(last / first)), 1)), last)
