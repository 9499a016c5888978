"""The evidence that one control's mean is above another's."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from expfam import Family, FamilyError
from policy.arguments import Floats, Indices, Mask
from policy.models.space import constant_variance
from policy.projection.roots import bracket_root

_CELLS = 256
#: Where a search is checked for a second minimum, which can hide close to either end.
_GRID = 1 / (1 + np.exp(-np.sinh(np.linspace(-3.6, 3.6, 96))))[:, None]


class PairProjection(NamedTuple):
    """The cheapest way for a higher mean to fall and a lower one to rise until they swap."""

    #: A lower bound on the weighted sum of the two divergences.
    value: Floats
    #: Where the higher mean ends up.
    point: Floats
    high_divergence: Floats
    low_divergence: Floats


class PairProjector:
    """Projections onto ``ratio * high mean + shift <= low mean``, for two controls of one family.

    Arguments broadcast. For a plain order, or with constant variance, the two meet at their
    weighted average. Otherwise the meeting point is a root in one dimension.
    """

    def __init__(self, family: Family, shift: float = 0.0, ratio: float = 1.0) -> None:
        self.family, self.shift, self.ratio = family, shift, ratio
        self.plain = shift == 0 and ratio == 1
        self.closed_form = self.plain or constant_variance(family) is not None

    def meet(self, w_high: Floats, w_low: Floats, high: Floats, low: Floats) -> PairProjection:
        """Project pairs with positive weights that break the constraint."""
        if self.closed_form:
            return self._at(self._average(w_high, w_low, high, low), w_high, w_low, high, low)
        arrays = np.broadcast_arrays(w_high, w_low, high, low)
        found = self._search(*(a.ravel() for a in arrays))
        return PairProjection(*(a.reshape(arrays[0].shape) for a in found))

    def project(self, w_high: Floats, w_low: Floats, high: Floats, low: Floats) -> PairProjection:
        """Project any pairs."""
        apart = self._apart(w_high, w_low, high, low)
        if apart.all():
            return self.meet(w_high, w_low, high, low)
        result = np.zeros((4, *apart.shape))
        result[:, apart] = self.meet(*_chosen(apart, w_high, w_low, high, low))
        return PairProjection(*result)

    def bound(self, w_high: Floats, w_low: Floats, high: Floats, low: Floats) -> Floats:
        """Return a quick upper bound on the value, which is exact if there is a closed form."""
        apart = self._apart(w_high, w_low, high, low)
        if apart.all():
            return self._at(self._average(w_high, w_low, high, low), w_high, w_low, high, low).value
        result, parts = np.zeros(apart.shape), _chosen(apart, w_high, w_low, high, low)
        result[apart] = self._at(self._average(*parts), *parts).value
        return result

    def _apart(self, w_high: Floats, w_low: Floats, high: Floats, low: Floats) -> Mask:
        moved = high if self.plain else self.ratio * high + self.shift
        return (moved > low) & (np.minimum(w_high, w_low) > 0)

    def _interval(self, high: Floats, low: Floats) -> tuple[Floats, Floats]:
        least, most = self.family.mean_range
        return (
            np.maximum((low - self.shift) / self.ratio, least),
            np.minimum(high, (most - self.shift) / self.ratio),
        )

    def _average(self, w_high: Floats, w_low: Floats, high: Floats, low: Floats) -> Floats:
        if self.plain:
            return np.minimum(low + w_high / (w_high + w_low) * (high - low), high)
        share = w_high / (w_high + self.ratio**2 * w_low)
        left, right = self._interval(high, low)
        return np.minimum(left + share * (right - left), right)

    def _partner(self, point: Floats) -> Floats:
        if self.plain:
            return point
        return np.clip(self.ratio * point + self.shift, *self.family.mean_range)

    def _at(
        self, point: Floats, w_high: Floats, w_low: Floats, high: Floats, low: Floats
    ) -> PairProjection:
        ends = np.empty((2, *point.shape))
        ends[0], ends[1] = high, low
        points = point if self.plain else np.array([point, self._partner(point)])
        fall, rise = self.family.kl_mean(ends, points)
        return PairProjection(w_high * fall + w_low * rise, point, fall, rise)

    def _search(self, w_high: Floats, w_low: Floats, high: Floats, low: Floats) -> PairProjection:
        family = self.family

        def slope(x: Floats, i: Indices) -> Floats:
            other = self._partner(x)
            pull_high = w_high[i] * family.variance_from_mean(other)
            pull_low = self.ratio * w_low[i] * family.variance_from_mean(x)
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
        doubtful = np.flatnonzero(self._bend * (end - start) >= 4)
        if len(doubtful):
            grid = start[doubtful] + (end - start)[doubtful] * _GRID
            rising = slope(grid, doubtful) > 0
            doubtful = doubtful[(rising[:-1] & ~rising[1:]).any(axis=0)]
        for i in doubtful:
            edges = np.linspace(start[i], end[i], _CELLS + 1)
            cells = w_high[i] * family.kl_mean(high[i], edges[1:])
            floor[i] = (cells + w_low[i] * family.kl_mean(low[i], self._partner(edges[:-1]))).min()
        return self._at((left + right) / 2, w_high, w_low, high, low)._replace(value=floor)

    @cached_property
    def _bend(self) -> float:
        """The steepest fall in the log of the ratio of the two variances, on a grid.

        The stationary point is unique on an interval shorter than 4 divided by this.
        """
        least, most = self.family.mean_range
        ratio, shift, unit = self.ratio, self.shift, abs(self.shift) or 1.0
        least, most = max(least, (least - shift) / ratio), min(most, (most - shift) / ratio)
        steepest = 0.0
        for offset in np.array_split(np.geomspace(1e-6, 1e6, 720), 12):
            if math.isfinite(least) and math.isfinite(most):
                lines = [least + (most - least) * offset / (1 + offset)]
            else:
                lines = [least + unit * offset, most - unit * offset[::-1]]
                lines += [unit * offset, -unit * offset[::-1]]
            for line in lines:
                x = line[(line > least) & (line < most)]
                try:
                    here = self.family.variance_from_mean(x)
                    there = self.family.variance_from_mean(self._partner(x))
                except FamilyError:
                    continue
                with np.errstate(all="ignore"):
                    slopes = -(np.diff(np.log(here / there)) + 1e-9) / np.diff(x)
                steepest = max(steepest, slopes[np.isfinite(slopes)].max(initial=0.0))
        return steepest


def _chosen(mask: Mask, *arrays: Floats) -> Floats:
    """Return a row for each array, with its entries where the mask holds."""
    table = np.empty((len(arrays), *mask.shape))
    for row, array in enumerate(arrays):
        table[row] = array
    return table.reshape(len(arrays), -1).compress(mask.ravel(), axis=1)
