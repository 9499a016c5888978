"""The parameter space of an experiment: one family for each control."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from expfam import Family
from policy.arguments import Floats


class Space:
    """The families of all controls, applied to arrays of shape ``(..., controls, runs)``.

    A piece receives one of these in :meth:`policy.Piece.project`.

    Attributes
    ----------
    families : tuple of Family
        One for each control.
    size : int
        The number of controls.
    natural_low, natural_high, mean_low, mean_high : ndarray of shape (controls, 1)
        The ends of each control's domain and of its range of means.
    """

    def __init__(self, families: Sequence[Family]) -> None:
        self.families = tuple(families)
        self.size = len(self.families)
        self._rows: dict[Family, list[int]] = {}
        for row, family in enumerate(families):
            self._rows.setdefault(family, []).append(row)
        ends = np.array([f.natural_range + f.mean_range for f in families], dtype=float).T[
            ..., None
        ]
        self.natural_low, self.natural_high, self.mean_low, self.mean_high = ends

    @cached_property
    def anchors(self) -> Floats:
        """A mean inside each range."""
        return np.array([*map(anchors_of, self.families)])[:, :1]

    @cached_property
    def interior(self) -> Floats:
        """A natural parameter inside each domain."""
        return self.natural(self.anchors)

    def mean(self, natural: Floats) -> Floats:
        """Return each control's mean of T(y)."""
        return self._apply("mean", natural)

    def variance(self, natural: Floats) -> Floats:
        """Return each control's variance of T(y)."""
        return self._apply("variance", natural)

    def variance_from_mean(self, means: Floats) -> Floats:
        """Return each control's variance of T(y), for the member with a mean."""
        return self._apply("variance_from_mean", means)

    def natural(self, means: Floats) -> Floats:
        """Return each control's natural parameter, which may be infinite at an end of its range."""
        return self._apply("natural", means)

    def log_partition(self, natural: Floats) -> Floats:
        """Return each control's A at a natural parameter."""
        return self._apply("log_partition", natural)

    def conjugate(self, means: Floats) -> Floats:
        """Return the convex conjugate of each control's A, at a mean."""
        return self._apply("conjugate", means)

    def divergence(self, means: Floats, natural: Floats) -> Floats:
        """Return each control's KL divergence from the member with a mean to another member."""
        return self._apply("kl_from_mean", means, natural)

    def divergence_of_means(self, means: Floats, others: Floats) -> Floats:
        """Return each control's KL divergence between the members with two means."""
        return self._apply("kl_mean", means, others)

    def _apply(self, method: str, *arrays: Floats) -> Floats:
        if len(self._rows) == 1:
            return getattr(self.families[0], method)(*arrays)
        result = np.empty(np.broadcast(*arrays).shape)
        for family, rows in self._rows.items():
            result[..., rows, :] = getattr(family, method)(*(a[..., rows, :] for a in arrays))
        return result


def constant_variance(family: Family) -> float | None:
    """Return the variance of a Gaussian location family, and ``None`` for any other."""
    variance = family.symbolic.variance
    return float(variance) if variance is not None and variance.is_number else None


@lru_cache(maxsize=256)
def anchors_of(family: Family) -> tuple[float, float]:
    """Return, for each end of the range of means, one that is about one observation from it."""
    return _anchor(family, 0), _anchor(family, 1)


def _anchor(family: Family, side: int) -> float:
    end, other = family.mean_range[side], family.mean_range[1 - side]
    if not math.isfinite(end):
        return _anchor(family, 1 - side) if math.isfinite(other) else 0.0
    step = (other - end) / 2 if math.isfinite(other) else math.copysign(max(1, abs(end)), other)
    if family.conjugate(end) == math.inf:
        return end + step
    while not math.isfinite(other) and family.kl_mean(end, end + step) < 0.3:
        step *= 2
    while family.kl_mean(end, end + step) > 1:
        step /= 2
    return end + step
