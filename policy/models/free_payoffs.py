"""What bets pay on a control whose variance is free."""

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np

from expfam import bernoulli
from policy.arguments import Floats, Mask
from policy.models.family_payoffs import FamilyPayoffs
from policy.models.payoffs import Payoffs, Region
from policy.models.rows import UNRESOLVED
from policy.models.stakes import region_budget
from policy.models.statistics import Summary, least_scatter

#: The wait for skew is a heuristic, and these numbers were chosen by simulation. On each side, a
#: normal control refutes no mean within ``_SKEW_ERRORS * skew^2 / count`` standard errors.
_SKEW_ERRORS = 350
#: Few observations can hide a skew, so ``(_FEW / count)^3`` is added to it on both sides.
_FEW = 9
#: A mean that is more than so many standard deviations away is refuted without that wait.
_CLEAR_GAP = 50
_NO_SPREAD = (
    "has shown no spread, as rare events do before the first one, so the test waits for its values "
    "to differ. If they may never differ, use Bounded."
)
_SKEWED = (
    "is skewed (skewness {skew:.2g}), so the test waits for more of its rare {tail} values before "
    "it rules out a {tail}er mean. This is a heuristic; Bounded is proved for skewed data."
)


def _quadratic(data: Summary, means: Floats, stakes: Floats, penalties: Floats) -> Floats:
    """Return stake * sum(y - mean) - penalty * sum((y - mean)^2)."""
    assert data.scatters is not None
    gaps = data.means - means
    return stakes * (data.counts * gaps) - penalties * (data.scatters + data.counts * gaps * gaps)


def _concave_lines(
    data: Summary, nodes: Floats, stakes: Floats, penalties: Floats, far: Any
) -> Floats:
    """Return the chords of :func:`_quadratic`, which is concave in the mean."""
    ends = _quadratic(data, np.array([nodes[:-1], nodes[1:]])[:, None], stakes, penalties)
    return ends if far is None else np.minimum(ends, _quadratic(data, far, stakes, penalties))


def _self_normalised_stake(data: Summary, means: Floats) -> Floats:
    gaps = abs(data.means - means)
    squares = data.scatters / data.counts + gaps * gaps  # type: ignore[operator]
    return np.maximum(gaps / squares, (squares * data.counts) ** -0.5)


def _constant(data: Summary) -> Mask:
    """Mark data whose spread is only the rounding of their mean, or of their sum of squares."""
    counts, means, scatters = data.counts, data.means, data.scatters
    unresolved = abs(scatters - UNRESOLVED * counts * means * means) <= 1e-9 * scatters
    return unresolved | (scatters <= 4 * least_scatter(counts, means))


def _skewness(data: Summary) -> Floats:
    return data.cubes / data.scatters / np.sqrt(data.scatters / data.counts)


class NormalPayoffs(Payoffs):
    """exp(stake * d - (stake * d)^2 / 2) for each deviation d from the supposed mean.

    Its mean is at most 1 for any symmetric law, since cosh(x) <= exp(x^2 / 2). So the variance
    sizes the bets and no more, and a loose bound on it costs little.
    """

    kinds = np.ones(1)
    unit, linear, monotone = 1.0, True, False
    mean_range = (-math.inf, math.inf)

    @property
    def mirror_image(self) -> Payoffs:
        return self

    def region(self, data: Summary, level: Any, controls: Any) -> Region:
        """Chernoff's bound on the scatter, and P(t > x) <= (1 + x^2/f)^(-f/2) on Student's t."""
        budget = region_budget(data.counts, level, 4 * controls)
        freedom = np.maximum(data.counts - 1, 1e-3)
        excess = 2 * budget / freedom
        # These enclose the two roots of x - 1 - log(x) = excess.
        large = 1 + excess + np.sqrt(2 * excess)
        log_small = np.fmax(-1 - excess, np.log(1 - np.sqrt(2 * excess)))
        for _ in range(3):
            log_small = np.exp(log_small) - 1 - excess
        log_variance = np.log(data.scatters / freedom)  # type: ignore[operator]
        log_sd = (log_variance - np.log(large)) / 2, (log_variance - log_small) / 2
        radius = np.sqrt(data.scatters / data.counts * np.expm1(excess))  # type: ignore[operator]
        return Region(data.means - radius, data.means + radius, log_sd)

    def exclusion(self, data: Summary, means: Floats, controls: Any) -> Floats:
        apart = data.counts * (data.means - means) ** 2 / data.scatters
        return (data.counts - 1) / 2 * np.log1p(apart) - region_budget(data.counts, 0, 4 * controls)

    def withheld(self, data: Summary, level: Any) -> Region:
        """Wait where the data look like rare large values of which too few have been seen.

        Data with no spread say nothing of how far away the mean may be. Skewed data understate
        both the mean and the spread on the side of their tail, and count / skew^2 is about the
        number of values that make up that tail.
        """
        counts, skew = data.counts, _skewness(data)
        # The bets need about 2 (level + 2.7) observations. Above an alpha of 0.05 that is fewer,
        # and the wait is shortened with it.
        scale = np.minimum((level + 2.7) / 5.7, 1)
        factor, hidden = _SKEW_ERRORS * scale**2.5 / counts**1.5, (_FEW * scale / counts) ** 3
        below, above = (factor * np.maximum(side * skew + hidden, 0) ** 2 for side in (-1, 1))
        sd = np.sqrt(data.scatters / counts)
        distances = np.where(_constant(data), np.inf, sd * np.fmin([below, above], _CLEAR_GAP))
        return Region(data.means - distances[0], data.means + distances[1])

    def waiting_for(self, data: Summary, delayed: Mask) -> list[str]:
        skews = np.where(delayed, _skewness(data), 0)
        reasons = np.where(_constant(data) & (data.counts > 1), _NO_SPREAD, "").tolist()
        for at in np.flatnonzero(~_constant(data) & (abs(skews) > (_FEW / data.counts) ** 3)):
            reasons[at] = _SKEWED.format(skew=skews[at], tail="high" if skews[at] > 0 else "low")
        return reasons

    def best_stake(self, data: Summary, means: Floats) -> Floats:
        return _self_normalised_stake(data, means)

    def log_sd(self, region: Region | None, nodes: Floats) -> tuple[Floats, Floats]:
        assert region is not None
        assert region.log_sd is not None
        return region.log_sd[0][None], region.log_sd[1][None]

    def lines(self, data: Summary, nodes: Floats, stakes: Floats, far: Any = None) -> Floats:
        stakes = stakes[:, None]
        return _concave_lines(data, nodes, stakes, stakes * stakes / 2, far)[:, None]

    def coordinate(self, means: Floats) -> Floats:
        return means

    def most_loss(self, data: Summary, means: Floats) -> Floats:
        return np.zeros(len(means))


class BoundedPayoffs(Payoffs):
    """Two kinds of bet that hold for any law within the bounds.

    The first is exp(l x + (log(1 - l) + l) x^2) <= 1 + l x, where x >= -1 is the deviation over the
    distance to the bound behind it. The second is a coin's likelihood ratio, which is convex in y.
    """

    kinds = np.array([0.8, 0.2])
    linear, monotone = True, False

    def __init__(self, model: Any) -> None:
        self.mean_range, self.unit = model.mean_range, model.upper - model.lower
        self._coin = FamilyPayoffs(bernoulli())

    @cached_property
    def mirror_image(self) -> Payoffs:
        image = copy.copy(self)
        image.mean_range = -self.mean_range[1], -self.mean_range[0]
        return image

    def _scaled(self, means: Floats) -> Floats:
        return (means - self.mean_range[0]) / self.unit

    def region(self, data: Summary, level: Any, controls: Any) -> Region:
        """Hoeffding showed that a coin's Chernoff bound holds for every bounded law."""
        coin = data._replace(means=np.clip(self._scaled(data.means), 0, 1))
        low, high, _ = self._coin.region(coin, level, controls)
        return Region(self.mean_range[0] + self.unit * low, self.mean_range[0] + self.unit * high)

    def exclusion(self, data: Summary, means: Floats, controls: Any) -> Floats:
        return self.most_loss(data, means) - region_budget(data.counts, 0, 2 * controls)

    def best_stake(self, data: Summary, means: Floats) -> Floats:
        behind = np.where(
            data.means > means, means - self.mean_range[0], self.mean_range[1] - means
        )
        return np.minimum(_self_normalised_stake(data, means), 1.5 / np.maximum(behind, 0))

    def log_sd(self, region: Region | None, nodes: Floats) -> tuple[Floats, Floats]:
        low, high = self._coin.log_sd(None, self._scaled(nodes))
        return low + math.log(self.unit), high + math.log(self.unit)

    def lines(self, data: Summary, nodes: Floats, stakes: Floats, far: Any = None) -> Floats:
        stakes, (lower, upper) = stakes[:, None], self.mean_range
        # The penalty grows with the distance to the bound, so each cell takes its largest.
        share = np.maximum(
            np.where(stakes > 0, nodes[1:] - lower, nodes[:-1] - upper) * stakes, 1e-4
        )
        penalties = np.where(share < 1, -(np.log1p(-share) + share) / share**2, np.inf)
        narrow = _concave_lines(data, nodes, stakes, penalties * stakes * stakes, far)
        # The coin's log payoff is convex in the mean, so it lies above its tangent.
        scaled, shift = self._scaled(nodes), np.clip(stakes * self.unit, -300, 300)
        middle, half = (scaled[1:] + scaled[:-1]) / 2, (scaled[1:] - scaled[:-1]) / 2
        moment = 1 - middle + middle * np.exp(shift)
        centre = data.counts * (shift * self._scaled(data.means) - np.log(moment))
        fall = data.counts * np.expm1(shift) / moment * half
        return np.stack([narrow, np.array([centre + fall, centre - fall])], axis=1)

    def coordinate(self, means: Floats) -> Floats:
        return means

    def most_loss(self, data: Summary, means: Floats) -> Floats:
        pair = (
            np.clip(self._scaled(data.means), 0, 1),
            np.clip(self._scaled(means), 1e-300, 1 - 1e-16),
        )
        return data.counts * self._coin.family.kl_mean(*pair)
