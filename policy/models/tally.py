# cython: language_level=3
"""One control's sums, and the estimate that they give."""

from math import isnan, nan
from typing import Any

from policy.models.law import Law

#: Up to this size, the terms of a log-likelihood leave it right to a millionth.
_LARGEST_TERMS: float = 1e7


class Tally:
    """Sums of a fixed size, and what a question sees of them: a mean and its information.

    The *loss* at a natural parameter is the log-likelihood that is lost by moving there from the
    estimate. It is the information times the divergence in ``law``.
    """

    count: float
    #: The sum of T(y), and what rounding took from it.
    total: float
    remainder: float
    #: The sums of the squared and cubed deviations from the average, if ``moments`` asks for them.
    scatter: float
    cube: float
    moments: int
    #: The sums of the model's further quantities, such as exposures.
    further: list[float]

    law: Law
    mean: float
    information: float
    #: The estimate of a parameter that the question is not about, if the model has one.
    nuisance: float
    #: Whatever else the model has worked out from these sums.
    fit: Any
    #: The mean that orders this control among the others.
    rank: float
    _conjugate: float
    _natural: float

    def __init__(self, law: Law, moments: int, further: int) -> None:
        self.count = self.total = self.remainder = self.scatter = self.cube = 0.0
        self.moments, self.further, self.law = moments, [0.0] * further, law
        self.nuisance, self.fit = nan, None
        self.estimate(law.low_anchor, 0.0)

    def sums(self) -> list[float]:
        """Return all the sums, in the order of ``SUMS`` and then the further ones."""
        return [self.count, self.total, self.remainder, self.scatter, self.cube, *self.further]

    def restore(self, sums: list[float]) -> None:
        """Take up such a list."""
        self.count, self.total, self.remainder = sums[0], sums[1], sums[2]
        self.scatter, self.cube, self.further = sums[3], sums[4], sums[5:]

    def add(self, count: float, total: float, scatter: float, cube: float) -> None:
        """Add the sums of more observations, by Knuth's two-sum and Pébay's formulas."""
        before = self.count
        if self.moments > 1:
            if before > 0 and count > 0:
                gap, size = total / count - self.total / before, before + count
                between = gap * (before * count / size) * gap
                within = 3 * (before * scatter - count * self.scatter)
                cube += gap * ((between * (before - count) + within) / size)
                scatter += between
            self.scatter += scatter
            self.cube += cube
        rough = self.total + total
        part = rough - self.total
        remainder = (self.total - (rough - part)) + (total - part) + self.remainder
        self.count, self.total = before + count, rough + remainder
        self.remainder = remainder - (self.total - rough)

    def estimate(self, mean: float, information: float, natural: float = nan) -> None:
        """Set the estimate. The natural parameter is for a mean that has lost its digits."""
        self.mean, self.rank, self.information = mean, mean, information
        self._conjugate, self._natural = self.law.conjugate(mean), natural

    def natural(self) -> float:
        """Return the natural parameter of the estimate."""
        if isnan(self._natural):
            self._natural = self.law.natural(self.mean)
        return self._natural

    def divergence(self, natural: float) -> float:
        """Return the divergence from the estimate to a natural parameter."""
        if natural == self._natural:
            return 0.0
        return self.law.divergence_given(self.mean, self._conjugate, natural)

    def loss(self, natural: float, log_partition: float) -> float:
        """Return the loss at a natural parameter, given A there."""
        if self.information == 0:
            return 0.0
        tilt = natural * self.mean
        if self.information * (abs(tilt) + abs(log_partition)) < _LARGEST_TERMS:
            return self.information * (self._conjugate + log_partition - tilt)
        return self.information * self.divergence(natural)

    def loss_at(self, natural: float) -> float:
        """Return the loss at a natural parameter."""
        return self.loss(natural, self.law.log_partition(natural))


#: The names that a saved file gives to the first sums.
SUMS = "counts", "totals", "remainders", "scatters", "cubes"
