"""What bets pay on a control whose variance is free."""

import math
from typing import Any

import numpy as np

from expfam import bernoulli
from policy.arguments import Floats
from policy.models.family_payoffs import FamilyPayoffs
from policy.models.payoffs import Region
from policy.models.stakes import region_budget
from policy.models.statistics import Summary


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


class NormalPayoffs:
    """exp(stake * d - (stake * d)^2 / 2) for each deviation d from the supposed mean.

    Its mean is at most 1 for any symmetric law, since cosh(x) <= exp(x^2 / 2). So the variance
    sizes the bets and no more, and a loose bound on it costs little.
    """

    kinds = np.ones(1)
    unit, linear, monotone = 1.0, True, False
    mean_range = (-math.inf, math.inf)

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


class BoundedPayoffs:
    """Two kinds of bet that hold for any law within the bounds.

    The first is exp(l x + (log(1 - l) + l) x^2) <= 1 + l x, where x >= -1 is the deviation over the
    distance to the bound behind it. The second is a coin's likelihood ratio, which is convex in y.
    """

    kinds = np.array([0.8, 0.2])
    linear, monotone = True, False

    def __init__(self, model: Any) -> None:
        self.mean_range, self.unit = model.mean_range, model.upper - model.lower
        self._coin = FamilyPayoffs(bernoulli())

    def _scaled(self, means: Floats) -> Floats:
        return (means - self.mean_range[0]) / self.unit

    def region(self, data: Summary, level: Any, controls: Any) -> Region:
        """Hoeffding showed that a coin's Chernoff bound holds for every bounded law."""
        coin = data._replace(means=np.clip(self._scaled(data.means), 0, 1))
        low, high, _ = self._coin.region(coin, level, controls)
        return Region(self.mean_range[0] + self.unit * low, self.mean_range[0] + self.unit * high)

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
