"""The evidence that one control's mean is above another's."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from expfam import Family, FamilyError
from policy.arguments import Floats, Indices
from policy.problems.geometry import weighted
from policy.projection.roots import bracket_root

_CELLS = 256


class PairProjection(NamedTuple):
    """The cheapest way for a higher mean to fall and a lower one to rise until they swap."""

    #: A lower bound on the weighted sum of the two divergences.
    value: Floats
    #: Where the higher mean ends up.
    point: Floats
    high_divergence: Floats
    low_divergence: Floats


class Pairs:
    """Projections onto ``high mean + shift <= low mean``, for two controls of one family.

    Arguments broadcast. Without a shift, or with constant variance, the two meet at their
    weighted average. Otherwise the meeting point is a root in one dimension.
    """

    def __init__(self, family: Family, shift: float = 0.0) -> None:
        self.family = family
        self.shift = shift
        self.closed_form = shift == 0 or constant_variance(family) is not None

    def meet(self, w_high: Floats, w_low: Floats, high: Floats, low: Floats) -> PairProjection:
        """Project pairs with positive weights and ``high + shift > low``."""
        if self.closed_form:
            return self._at(self._average(w_high, w_low, high, low), w_high, w_low, high, low)
        arrays = np.broadcast_arrays(w_high, w_low, high, low)
        found = self._search(*(a.ravel() for a in arrays))
        return PairProjection(*(a.reshape(arrays[0].shape) for a in found))

    def loss(
        self, w_high: Floats, w_low: Floats, high: Floats, low: Floats, *, rough: bool = False
    ) -> Floats:
        """Return the projection's value for any pairs; with ``rough``, a quick upper bound."""
        apart = (high + self.shift > low) & (w_high > 0) & (w_low > 0)
        if not apart.all():
            result = np.zeros(apart.shape)
            parts = (np.broadcast_to(a, apart.shape)[apart] for a in (w_high, w_low, high, low))
            result[apart] = self.loss(*parts, rough=rough)
            return result
        if rough:
            return self._at(self._average(w_high, w_low, high, low), w_high, w_low, high, low).value
        return self.meet(w_high, w_low, high, low).value

    def ordered_loss(self, weights: Floats, means: Floats) -> Floats:
        """Return :meth:`loss` in fewer steps, for no shift and rows ``(high, low)`` in order."""
        high, low = means
        share = weights[0] / np.maximum(weights[0] + weights[1], 1e-300)
        point = np.minimum(low + share * (high - low), high)
        parts = weighted(weights, self.family.kl_mean(means, point))
        return parts[0] + parts[1]

    def _interval(self, high: Floats, low: Floats) -> tuple[Floats, Floats]:
        least, most = self.family.mean_range
        return (
            np.maximum(low - self.shift, max(least, least - self.shift)),
            np.minimum(high, min(most, most - self.shift)),
        )

    def _average(self, w_high: Floats, w_low: Floats, high: Floats, low: Floats) -> Floats:
        share = w_high / (w_high + w_low)
        if self.shift == 0:
            return np.minimum(low + share * (high - low), high)
        left, right = self._interval(high, low)
        return np.minimum(left + share * (right - left), right)

    def _partner(self, point: Floats) -> Floats:
        return np.clip(point + self.shift, *self.family.mean_range) if self.shift else point

    def _at(
        self, point: Floats, w_high: Floats, w_low: Floats, high: Floats, low: Floats
    ) -> PairProjection:
        ends = np.empty((2, *point.shape))
        ends[0], ends[1] = high, low
        points = np.array([point, self._partner(point)]) if self.shift else point
        fall, rise = self.family.kl_mean(ends, points)
        return PairProjection(w_high * fall + w_low * rise, point, fall, rise)

    def _search(self, w_high: Floats, w_low: Floats, high: Floats, low: Floats) -> PairProjection:
        family = self.family

        def slope(x: Floats, i: Indices) -> Floats:
            other = self._partner(x)
            pull_high = w_high[i] * family.variance_from_mean(other)
            pull_low = w_low[i] * family.variance_from_mean(x)
            total = np.maximum(pull_high + pull_low, np.finfo(float).tiny)
            return (pull_high * (x - high[i]) + pull_low * (other - low[i])) / total

        start, end = self._interval(high, low)
        left, right = bracket_root(
            slope, start, end, self._average(w_high, w_low, high, low), 1e-11
        )
        # One divergence falls along the interval and the other rises, so the value on a bracket
        # is at least the first at its right end plus the second at its left.
        floor = w_high * family.kl_mean(high, right)
        floor += w_low * family.kl_mean(low, self._partner(left))
        for i in np.flatnonzero(self._bend * (end - start) >= 4):
            edges = np.linspace(start[i], end[i], _CELLS + 1)
            cells = w_high[i] * family.kl_mean(high[i], edges[1:])
            floor[i] = (cells + w_low[i] * family.kl_mean(low[i], self._partner(edges[:-1]))).min()
        return self._at((left + right) / 2, w_high, w_low, high, low)._replace(value=floor)

    @cached_property
    def _bend(self) -> float:
        """The steepest fall of log(V(x) / V(x + |shift|)), on a grid; 0 if log V is concave.

        The stationary point is unique on an interval shorter than 4 divided by this.
        """
        least, most = self.family.mean_range
        step = abs(self.shift)
        most -= step
        steepest = 0.0
        for reach in np.array_split(np.geomspace(1e-6, 1e6, 720), 12):
            if math.isfinite(least) and math.isfinite(most):
                lines = [least + (most - least) * reach / (1 + reach)]
            else:
                lines = [least + step * reach, most - step * reach[::-1]]
                lines += [step * reach, -step * reach[::-1]]
            for line in lines:
                x = line[(line > least) & (line < most)]
                try:
                    here = self.family.variance_from_mean(x)
                    there = self.family.variance_from_mean(x + step)
                except FamilyError:
                    continue
                with np.errstate(all="ignore"):
                    slopes = -(np.diff(np.log(here / there)) + 1e-9) / np.diff(x)
                steepest = max(steepest, slopes[np.isfinite(slopes)].max(initial=0.0))
        return steepest


def constant_variance(family: Family) -> float | None:
    """Return the variance of a Gaussian location family, and ``None`` for any other."""
    variance = family.symbolic.variance
    return float(variance) if variance is not None and variance.is_number else None
