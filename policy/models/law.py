# cython: language_level=3
"""A one-parameter exponential family as functions of floats."""

from functools import lru_cache, partial
from math import inf, sqrt
from typing import Any

import numpy as np

from expfam import Family
from policy.models.fisher_length import ARC_LIMIT, arc_of
from policy.models.space import anchors_of, constant_variance
from policy.numerics.scalars import clip
from policy.numerics.table import Table

#: A difference that is under this share of its terms has fewer than nine digits.
_CANCELLED: float = 1e-4
_GAUSS_NODE: float = sqrt(0.15)


class Law:
    """The family of a Gaussian mean, whose functions are polynomials already."""

    family: Any
    mean_low: float
    mean_high: float
    natural_low: float
    natural_high: float
    #: For each end of the range of means, a mean that is about one observation away from it.
    low_anchor: float
    high_anchor: float
    #: The natural parameters that stand for the two ends. No bet goes beyond them.
    least: float
    most: float
    _origin: float
    _variance: float

    def __init__(self, family: Family) -> None:
        self.family, self.least, self.most = family, -inf, inf
        self.mean_low, self.mean_high = family.mean_range
        self.natural_low, self.natural_high = family.natural_range
        self.low_anchor, self.high_anchor = anchors_of(family)
        self._variance = constant_variance(family) or 0.0
        self._origin = float(family.mean(0.0)) if self._variance else 0.0

    def log_partition(self, natural: float) -> float:
        """Return A."""
        return natural * (self._origin + self._variance * natural / 2)

    def mean(self, natural: float) -> float:
        """Return the mean of T(y)."""
        return self._origin + self._variance * natural

    def variance(self, natural: float) -> float:
        """Return the variance of T(y)."""
        return self._variance

    def conjugate(self, mean: float) -> float:
        """Return the convex conjugate of A."""
        return (mean - self._origin) * self.natural(mean) / 2

    def natural(self, mean: float) -> float:
        """Return the natural parameter, which is ``least`` or ``most`` at an end."""
        return (mean - self._origin) / self._variance

    def divergence(self, mean: float, natural: float) -> float:
        """Return the KL divergence from the member with a mean to another, to nine digits."""
        gap = self.mean(natural) - mean
        return gap / self._variance * gap / 2

    def divergence_given(self, mean: float, conjugate: float, natural: float) -> float:
        """Return that divergence, where the conjugate at the mean is at hand."""
        return self.divergence(mean, natural)

    def excess(self, mean: float, natural: float) -> float:
        """Return the slope of that divergence in the natural parameter."""
        return self.mean(natural) - mean

    def variance_range(self, low: float, high: float) -> tuple[float, float]:
        """Return the least and the greatest variance between two natural parameters."""
        return self._variance, self._variance

    def bend(self, low: float, high: float) -> float:
        """Bound how far apart a point's shares of an interval are, in the mean and in theta."""
        least, most = self.variance_range(low, high)
        if not 0 < most < inf:
            return 1.0
        return (sqrt(most) - sqrt(least)) / (sqrt(most) + sqrt(least))


class TabulatedLaw(Law):
    """Any other family, with a table of A and one of its conjugate."""

    _partition: Table
    _conjugate: Table
    #: The natural parameters at which the variance turns, as its values along the arc show.
    _turns: list[float]

    def __init__(self, family: Family) -> None:
        super().__init__(family)
        functions = family.log_partition, family.mean, family.variance
        self._partition = Table(*family.natural_range, functions)
        inverse = family.conjugate, family.natural, partial(_precision, family)
        self._conjugate = Table(*family.mean_range, inverse)
        arc = arc_of(family, ARC_LIMIT)
        self.least, self.most = arc.natural[[0, -1]].tolist()
        self._turns = list(arc.turns)

    def log_partition(self, natural: float) -> float:
        return self._partition.value(natural)

    def mean(self, natural: float) -> float:
        return clip(self._partition.cell(natural).slope(natural), self.mean_low, self.mean_high)

    def variance(self, natural: float) -> float:
        return self._partition.cell(natural).curvature(natural)

    def conjugate(self, mean: float) -> float:
        if self.mean_low < mean < self.mean_high:
            return self._conjugate.cell(mean).value(mean)
        return _conjugate_at_end(self.family, mean > self.mean_low)

    def natural(self, mean: float) -> float:
        if self.mean_low < mean < self.mean_high:
            return self._conjugate.cell(mean).slope(mean)
        return self.least if mean <= self.mean_low else self.most

    def divergence(self, mean: float, natural: float) -> float:
        return self.divergence_given(mean, self.conjugate(mean), natural)

    def divergence_given(self, mean: float, conjugate: float, natural: float) -> float:
        partition = self._partition.value(natural)
        found = conjugate + partition - natural * mean
        if found > _CANCELLED * (abs(conjugate) + abs(partition)):
            return found
        if not self.mean_low < mean < self.mean_high and not self.least < natural < self.most:
            return 0.0
        other = self.mean(natural)
        gap = other - mean
        if abs(other) < 1e6 * min(other - self.mean_low, self.mean_high - other):
            found = conjugate - self.conjugate(other) + natural * gap
            if found > _CANCELLED * (abs(conjugate) + abs(natural * gap)):
                return found
            # The divergence is the integral of (x - mean) / variance, here by Gauss's rule.
            near = self._precision(mean + (0.5 - _GAUSS_NODE) * gap)
            far = self._precision(mean + (0.5 + _GAUSS_NODE) * gap)
            if abs(near - far) < 0.05 * far < inf:
                outer = (0.5 - _GAUSS_NODE) * near + (0.5 + _GAUSS_NODE) * far
                return gap * (5 * outer + 4 * self._precision(mean + gap / 2)) / 18 * gap
        return _exact_divergence(self.family, mean, natural)

    def _precision(self, mean: float) -> float:
        return self._conjugate.cell(mean).curvature(mean)

    def variance_range(self, low: float, high: float) -> tuple[float, float]:
        first, last = self.variance(low), self.variance(high)
        least, most = min(first, last), max(first, last)
        for turn in self._turns:
            if low < turn < high:
                least, most = min(least, self.variance(turn)), max(most, self.variance(turn))
        return least, most


def _precision(family: Family, means: Any) -> Any:
    with np.errstate(divide="ignore"):
        return 1 / family.variance_from_mean(means)


@lru_cache(maxsize=4096)
def _exact_divergence(family: Family, mean: float, natural: float) -> float:
    return float(family.kl_from_mean(mean, natural))


@lru_cache(maxsize=256)
def _conjugate_at_end(family: Family, side: bool) -> float:
    return float(family.conjugate(family.mean_range[side]))


@lru_cache(maxsize=256)
def law_of(family: Family) -> Law:
    """Return a family's law. Equal families share one, and so its tables."""
    return Law(family) if constant_variance(family) else TabulatedLaw(family)
