"""The parameter space of an experiment: one family for each control."""

import math
from collections.abc import Sequence
from functools import cached_property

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
        rows: dict[Family, list[int]] = {}
        for row, family in enumerate(self.families):
            rows.setdefault(family, []).append(row)
        self._groups = [(family, _selector(where)) for family, where in rows.items()]
        self.natural_low, self.natural_high = _columns([f.natural_range for f in self.families])
        self.mean_low, self.mean_high = _columns([f.mean_range for f in self.families])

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
        if len(self._groups) == 1:
            return getattr(self.families[0], method)(*arrays)
        result = np.empty(np.broadcast(*arrays).shape)
        for family, rows in self._groups:
            result[..., rows, :] = getattr(family, method)(*(a[..., rows, :] for a in arrays))
        return result


class Estimator:
    """Turns counts and totals into means that the statistic and the control law can use."""

    def __init__(self, space: Space, timed: bool = False) -> None:
        #: Whether the counts are exposures, in a unit of time that must not matter.
        self.timed = timed
        self.space = space
        self._bounded = bool(np.isfinite([space.mean_low, space.mean_high]).any())

    @cached_property
    def anchors(self) -> tuple[Floats, Floats]:
        """For each end of each range, a mean inside that is about one observation away from it."""
        found = {f: (_anchor(f, 0), _anchor(f, 1)) for f in set(self.space.families)}
        return _columns([found[f] for f in self.space.families])

    @cached_property
    def interior(self) -> Floats:
        """A natural parameter inside each domain."""
        return self.space.natural(self.anchors[0])

    @cached_property
    def _massless(self) -> list[Floats]:
        """The finite ends that carry no probability, with NaN in place of all others."""
        found = {
            f: tuple(e if math.isfinite(e) and f.conjugate(e) == math.inf else math.nan for e in r)
            for f in set(self.space.families)
            for r in [f.mean_range]
        }
        ends = _columns([found[f] for f in self.space.families])
        return [end for end in ends if not np.isnan(end).all()]

    def summarise(self, counts: Floats, totals: Floats) -> tuple[Floats, Floats]:
        """Return the counts that carry evidence, and the means.

        A mean at an end that has probability zero, such as a waiting time rounded to 0, has an
        unbounded likelihood and would rule out everything. It counts as no data for the moment.
        """
        means = totals / np.maximum(counts, 1)
        if self._bounded:
            means = np.minimum(np.maximum(means, self.space.mean_low), self.space.mean_high)
        silent = counts == 0
        for end in self._massless:
            silent |= means == end
        if silent.any():
            return np.where(silent, 0.0, counts), np.where(silent, self.anchors[0], means)
        return counts, means

    def inward(self, means: Floats) -> Floats:
        """Return the step from a mean at an end of its range to the anchor, and 0 for the rest."""
        if not self._bounded:
            return np.zeros_like(means)
        low, high = self.anchors
        at_low, at_high = means <= self.space.mean_low, means >= self.space.mean_high
        return at_low * (low - means) + at_high * (high - means)

    def pulled_inside(self, counts: Floats, means: Floats) -> Floats:
        """Move a mean at an end of its range inward, by less the more often it was observed."""
        if self.timed:
            return means + self.inward(means) / np.where(counts > 0, counts, 1)
        return means + self.inward(means) / (counts + 1) if self._bounded else means


def weighted(weights: Floats, divergences: Floats) -> Floats:
    """Multiply, with the convention that no weight on an infinite divergence is 0."""
    if weights.all():
        return weights * divergences
    return weights * np.where(weights > 0, divergences, 0.0)


def constant_variance(family: Family) -> float | None:
    """Return the variance of a Gaussian location family, and ``None`` for any other."""
    variance = family.symbolic.variance
    return float(variance) if variance is not None and variance.is_number else None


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


def _selector(rows: list[int]) -> slice | list[int]:
    contiguous = rows[-1] - rows[0] + 1 == len(rows)
    return slice(rows[0], rows[-1] + 1) if contiguous else rows


def _columns(pairs: Sequence[Sequence[float]]) -> tuple[Floats, Floats]:
    table = np.array(pairs, dtype=float)
    return table[:, :1].copy(), table[:, 1:].copy()
