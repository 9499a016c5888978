"""A family's functions of one variable, with their limits at the ends."""

import math
from collections.abc import Callable

import numpy as np
import sympy as sp

from expfam.arrays import ROUNDING, Floats, Range
from expfam.errors import FamilyError
from expfam.numeric.high_precision import Exact
from expfam.numeric.interpolation import Source
from expfam.numeric.inverse_mean import Inversion
from expfam.numeric.log_partition import ClosedForm, LogPartition, source_of
from expfam.numeric.routed_function import RoutedFunction
from expfam.quadrature.domain import Axis
from expfam.quadrature.statistic_range import Extreme
from expfam.symbolic.derive import Symbolic
from expfam.symbols import mu, theta

_NATURAL = "natural parameter"
Limits = Callable[[int], float]


class FamilyFunctions:
    """A, the mean and the variance by natural parameter; the inverse, b and V by mean."""

    def __init__(
        self, partition: LogPartition, symbolic: Symbolic, axis: Axis, ends: tuple[Extreme, Extreme]
    ) -> None:
        self._partition, self._symbolic, self._axis, self._ends = partition, symbolic, axis, ends
        self.natural_range: Range = axis.bounds
        self.mean_range: Range = (ends[0].value, ends[1].value)
        self._centre = axis(0.3)
        self.log_partition = self._by_natural(
            partition.log_partition, self._log_partition_at, symbolic.log_partition
        )
        self.variance = self._by_natural(partition.variance, self._variance_at, symbolic.variance)
        origins = {0.0, *filter(math.isfinite, self.mean_range)}
        offsets = {origin: self._offset(origin) for origin in sorted(origins)}
        self.unclipped_mean = offsets[0.0]
        self._clips = [
            (clip, np.array(end))
            for clip, end in zip((np.maximum, np.minimum), self.mean_range, strict=True)
            if 0 < abs(end) < math.inf
        ]
        self._invert = Inversion(offsets, self.variance, axis)
        self.middle = self.unclipped_mean.at(self._centre)
        self.natural = self._by_mean("natural", self._invert, self.natural_range.__getitem__)
        self.conjugate = self._by_mean("conjugate", self._conjugate, lambda i: ends[i].conjugate)
        self.variance_from_mean = self._by_mean(
            "variance_from_mean", self._spread, self.variance.limit
        )

    def mean(self, natural: Floats) -> Floats:
        """Return the mean, which rounding never carries past an end of its range."""
        values = self.unclipped_mean(natural)
        for clip, end in self._clips:
            values = clip(values, end)
        return values

    def _by_natural(self, source: Source, limits: Limits, expr: sp.Expr | None) -> RoutedFunction:
        explicit = isinstance(self._partition, ClosedForm) and self._partition.explicit
        formula = (expr, theta, self._centre) if explicit else None
        return RoutedFunction(source, self.natural_range, limits, _NATURAL, formula)

    def _by_mean(self, name: str, numeric: Source, limits: Limits) -> RoutedFunction:
        expr = getattr(self._symbolic, name)
        if expr is None:
            return RoutedFunction(numeric, self.mean_range, limits, "mean", wide=False)
        source = source_of(Exact(expr, mu).continued, f"function {name}")
        return RoutedFunction(source, self.mean_range, limits, "mean", (expr, mu, self.middle))

    def _offset(self, origin: float) -> RoutedFunction:
        mean = self._symbolic.mean
        return self._by_natural(
            self._partition.mean_from(origin),
            lambda side: self.mean_range[side] - origin,
            None if mean is None else mean - sp.Rational(origin),
        )

    def _conjugate(self, means: Floats) -> tuple[Floats, Floats]:
        natural = self._invert(means)[0]
        A = self.log_partition(natural)
        errors = 16 * ROUNDING * (abs(means * natural) + abs(A))
        errors += self.log_partition.source(natural[:1])[1][0]
        return means * natural - A, errors

    def _spread(self, means: Floats) -> tuple[Floats, Floats]:
        natural, error = self._invert(means)
        values = self.variance(natural)
        inward = natural + np.copysign(16 * error, self._centre - natural)
        errors = abs(self.variance(inward) - values) / 16 + 16 * ROUNDING * values
        if (unresolved := errors > 4e-9 * values).any():
            raise FamilyError(
                f"The mean {float(means[unresolved][0])!r} is beyond this family's reach: its "
                "natural parameter is too close to an end of the domain for floats to resolve."
            )
        own, own_error = self.variance.source(natural[:1])
        return values, errors + values * np.nan_to_num(own_error[0] / own[0])

    def _log_partition_at(self, side: int) -> float:
        end, sign = self._ends[side], 2 * side - 1
        if math.isinf(self.natural_range[side]):
            # A(theta) - theta*end falls to the logarithm of the mass at the end, slower than theta.
            return sign * end.value * math.inf if end.value else 0.0 - end.conjugate
        return self._known(self._partition.limit(0, side), "log-partition function", side)

    def _variance_at(self, side: int) -> float:
        if math.isfinite(self.natural_range[side]):
            return math.inf
        if math.isfinite(self.mean_range[side]):
            return 0.0
        return self._known(self._partition.limit(2, side), "variance", side)

    def _known(self, value: float, what: str, side: int) -> float:
        if math.isnan(value):
            raise FamilyError(
                f"The limit of the {what} at theta = {self.natural_range[side]:.15g} is beyond "
                "this family's reach. Use a value inside the domain."
            )
        return value
