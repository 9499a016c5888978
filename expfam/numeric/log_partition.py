"""The slow, accurate route to A and its derivatives: from a formula, or by quadrature."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
import sympy as sp

from expfam.arrays import ROUNDING, Floats
from expfam.errors import FamilyError
from expfam.numeric.high_precision import Exact, can_evaluate, constant, limit, to_float
from expfam.numeric.interpolation import Source
from expfam.numeric.special_functions import context
from expfam.quadrature.base_measure import BaseMeasure
from expfam.quadrature.domain import Axis
from expfam.quadrature.segments import special_points
from expfam.symbolic.simplify import shortest, tidied
from expfam.symbolic.stable_forms import is_long
from expfam.symbols import theta

#: Quadrature is refused where its estimated relative error is greater than this.
_REACH = 1e-9


class LogPartition(Protocol):
    """Sources for the functions of a family."""

    log_partition: Source
    variance: Source

    def mean_from(self, origin: float) -> Source:
        """Return the source of the mean minus a number."""

    def limit(self, order: int, side: int) -> float:
        """Return the limit of A (order 0) or the variance (2) at an end of the domain, or NaN."""


def source_of(function: Callable[[float], Any], what: str) -> Source:
    """Wrap a function that returns an mpmath number, or None on failure."""
    rounded = lru_cache(512)(lambda x: to_float(function(x)))

    def source(points: Floats) -> tuple[Floats, Floats]:
        values = np.empty(len(points))
        for i, x in enumerate(points.tolist()):
            values[i] = rounded(x)
            if math.isnan(values[i]):
                raise FamilyError(f"The {what} cannot be computed at {x!r}: it is beyond reach.")
        return values, ROUNDING * abs(values)

    return source


class ClosedForm:
    """A formula for A, and the derivatives that sympy takes of it."""

    def __init__(self, A: sp.Expr, domain: sp.Interval, axis: Axis) -> None:
        self.given, self._domain, self._axis = A, domain, axis
        self.A = _without_special_values(A, axis)
        breakpoints = special_points(self.A, theta) if self.A.has(sp.Piecewise) else ()
        self._breakpoints = sorted(map(constant, breakpoints))
        mean = _derived(self.A)
        #: A, the mean and the variance.
        self.formulas = self.A, mean, _derived(mean)
        #: Whether sympy could write the derivatives in functions that have values.
        self.explicit = all(map(can_evaluate, sp.preorder_traversal(sp.Tuple(*self.formulas[1:]))))
        #: The same three in arbitrary precision.
        self.exact = [self._derivative(order, 0.0) for order in range(3)]
        self.log_partition = source_of(self.exact[0], "log-partition function")
        self.variance = source_of(self.exact[2], "variance")

    def mean_from(self, origin: float) -> Source:
        """Return the source of the mean minus a number."""
        return source_of(self._derivative(1, origin), "mean")

    def moments(self, natural: float) -> list[float]:
        """Return A, the mean and the variance, each NaN if it has no real value."""
        return [to_float(function(natural)) for function in self.exact]

    def _derivative(self, order: int, origin: float) -> Callable[[Any], Any]:
        if self.explicit or order == 0:
            formula = Exact(self.formulas[order] - sp.Rational(origin), theta)
            # At a breakpoint, two piecewise terms may each take the branch of a different side.
            return lambda x: formula.limit_at(x) if x in self._breakpoints else formula.continued(x)
        # Central differences, with a step so short that only the raised precision notices it.
        step = sp.Dummy(positive=True)
        above, below = (self.A.xreplace({theta: theta + s}) for s in (step, -step))
        slope, bend = (above - below) / (2 * step), (above + below - 2 * self.A) / step**2
        difference = (slope if order == 1 else bend) - sp.Rational(origin)
        exact = Exact(difference, theta, step, bits=208)
        low, high = self._axis.bounds

        def value(x: Any) -> Any:
            room = min(x - low, high - x, abs(x) + self._axis.scale)
            return exact(x, context().ldexp(1, context().mag(room) - 48))

        return value

    def limit(self, order: int, side: int) -> float:
        """Return the limit of A (order 0) or the variance (2) at an end of the domain, or NaN."""
        end, sign = (self._domain.inf, self._domain.sup)[side], 2 * side - 1
        if end.is_infinite:
            points = [sign * context().ldexp(self._axis.scale, bits) for bits in (100, 200, 400)]
            return to_float(limit([self.exact[order](x) for x in points]))
        gap = sp.Dummy(positive=True)
        near = Exact(self.formulas[order].xreplace({theta: end - sign * gap}), gap)
        return to_float(limit([near(context().ldexp(1, -bits)) for bits in (200, 400, 800)]))

    def around_breakpoints(self) -> tuple[float, ...]:
        """Return points on both sides of each place where a piecewise A changes its formula."""
        return tuple(
            x + share * (abs(x) or self._axis.scale)
            for x in self._breakpoints
            for share in (-0.1, -1e-3, 1e-3, 0.1)
        )

    def special_values(self) -> list[tuple[float, float]]:
        """Return the points that the formula as given singles out, and its values there."""
        equations = self.given.atoms(sp.Eq, sp.Ne)
        points = sorted({constant(x) for e in equations for x in special_points(e, theta)})
        values = [(x, to_float(Exact(self.given, theta)(x))) for x in points]
        return [(x, value) for x, value in values if not math.isnan(value)]


def _derived(expr: sp.Expr) -> sp.Expr:
    plain = expr.diff(theta)
    return plain if is_long(plain) else shortest(tidied(plain, theta), plain)


def _without_special_values(A: sp.Expr, axis: Axis) -> sp.Expr:
    """Drop the branches that only fill in a removable singularity, whose derivatives are wrong.

    A is analytic, so one branch that matches the whole formula everywhere is the function itself.
    """
    A = A.replace(sp.Eq, lambda *_: sp.false).replace(sp.Ne, lambda *_: sp.true)
    points = axis.inside(-9, -5.3, -2.3, -0.7, 0.3, 1.1, 2.9, 5.9, 9.1)
    for choice in sorted(A.atoms(sp.Piecewise), key=sp.count_ops, reverse=True):
        whole = Exact(A, theta)
        for branch, _ in reversed(choice.args):
            single = Exact(A.xreplace({choice: branch}), theta)
            if all(math.isclose(to_float(single(x)), to_float(whole(x))) for x in points):
                A = A.xreplace({choice: branch})
                break
    # Each side of a kink keeps its own derivatives, where sign(0) = 0 would lose them.
    A = A.replace(sp.Abs, lambda x: sp.Piecewise((x, x >= 0), (-x, True)))
    A = A.replace(sp.sign, lambda x: sp.Piecewise((1, x >= 0), (-1, True)))
    return A.replace(lambda e: isinstance(e, sp.Max | sp.Min), lambda e: e.rewrite(sp.Piecewise))


class Integrated:
    """A and its derivatives as the mass and moments of the density."""

    def __init__(self, measure: BaseMeasure, axis: Axis) -> None:
        self._measure, self._axis = measure, axis
        self._moments = lru_cache(4096)(self._integrate)
        self.log_partition: Source = lambda x: self._columns(x, 0, 1)
        self.variance: Source = lambda x: self._columns(x, 5, 6)

    def mean_from(self, origin: float) -> Source:
        """Return the source of the mean minus a number."""

        def source(points: Floats) -> tuple[Floats, Floats]:
            pivot, shift = self._columns(points, 2, 3)
            error = self._columns(points, 4, 4)[0] + 2 * ROUNDING * abs(pivot - origin)
            return (pivot - origin) + shift, error

        return source

    def limit(self, order: int, side: int) -> float:
        """Return the limit of A at a finite end. Other limits are unknown, and NaN."""
        end = self._axis.bounds[side]
        if order or math.isinf(end):
            return math.nan
        moments = self._measure.quadrature.at(end)
        if moments.log_mass_error[0] < _REACH:
            return float(moments.log_mass[0])
        # A is unbounded unless the variance times the squared distance dies out as a power.
        logs = []
        for x in self._axis.inside(*(step if side else -step for step in (2, 3, 4, 6, 12, 24))):
            found = self._measure.quadrature.at(x)
            if not found.variance_error[0] < 1e-4 * found.variance[0]:
                break
            logs.append(np.log([abs(x - end), (x - end) ** 2 * found.variance[0]]))
        run, rise = logs[-1] - logs[-2] if len(logs) > 1 else (1, 1)
        return math.inf if rise / run < 0.05 else math.nan

    def _columns(self, points: Floats, first: int, second: int) -> tuple[Floats, Floats]:
        table = self._moments(tuple(points.tolist()))
        if isinstance(table, float):
            raise FamilyError(
                f"theta = {table!r} is beyond this family's reach: its total mass cannot be "
                "computed accurately in floats. A formula for A would remove the limit."
            )
        return table[first], table[second]

    def _integrate(self, points: tuple[float, ...]) -> Floats | float:
        """Return the moments as rows, or the first point that is beyond reach."""
        moments = self._measure.quadrature(np.array(points))
        good = moments.variance_error <= _REACH * moments.variance + 1e-320
        good &= moments.log_mass_error <= _REACH * (1 + abs(moments.log_mass))
        good &= np.isfinite(moments.variance_error + moments.log_mass_error)
        return np.array(moments[:7]) if good.all() else points[int(good.argmin())]
