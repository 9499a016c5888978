"""What one control's bets pay, for each kind of observation model.

Arrays have one question on each entry of their last axis. A positive stake bets that the mean is
above the supposed one. If that is the true mean, each payoff is a supermartingale.
"""

import math
from functools import cached_property, lru_cache, singledispatch
from typing import Any, NamedTuple, Protocol

import numpy as np

from expfam import Family, bernoulli
from policy.arguments import Floats
from policy.models.base import Summary
from policy.models.bounded import Bounded
from policy.models.exponential_family import Estimator, Space
from policy.models.unknown_variance import UnknownVariance
from policy.projection.pairwise import constant_variance
from policy.stopping.betting.stakes import region_budget
from policy.stopping.fisher_length import arc_of

#: Trial distances to the edge of a confidence region, as multiples of a Gaussian's.
_REACHES = np.array([0.88, 1.02, 1.15, 1.4, 2, 4, 20])[:, None]


class Region(NamedTuple):
    """Bounds on a control's mean, and on the log of its standard deviation if that is free."""

    low: Floats
    high: Floats
    log_sd: tuple[Floats, Floats] | None = None


class Payoffs(Protocol):
    """The bets on one control."""

    #: The shares of the kinds of bet that each stake stands for.
    kinds: Floats
    #: A distance between means that scales with the measurements' unit, or 1.
    unit: float
    mean_range: tuple[float, float]
    #: Whether :meth:`coordinate` is linear in the mean.
    linear: bool
    #: Whether a payoff only grows as the supposed mean moves back. Otherwise it is concave.
    monotone: bool

    def region(self, data: Summary, level: Any, controls: Any) -> Region:
        """Return bounds that hold at all times, sharing the risk among so many controls."""
        ...

    def best_stake(self, data: Summary, means: Floats) -> Floats:
        """Return about the size of the stake that pays most against these means."""
        ...

    def log_sd(self, region: Region | None, nodes: Floats) -> tuple[Floats, Floats]:
        """Bound the log of the standard deviation that sizes the bets, between adjacent nodes."""
        ...

    def lines(self, data: Summary, nodes: Floats, stakes: Floats, far: Any = None) -> Floats:
        """Bound the log payoffs from below by a line on each cell between increasing nodes.

        The result holds the lines' values at the left and right ends, as ``(2, kinds, stakes,
        cells, questions)``. With ``far``, it also holds for means as far back as that.
        """
        ...

    def coordinate(self, means: Floats) -> Floats:
        """Return the increasing function of the mean in which those are lines."""
        ...

    def most_loss(self, data: Summary, means: Floats) -> Floats:
        """Return a loss that the payoffs may reach beside the one that problems see, or 0."""
        ...


class FamilyPayoffs:
    """Likelihood ratios of theta + stake against theta."""

    kinds = np.ones(1)
    monotone = True

    def __init__(self, family: Family) -> None:
        self.family, self.mean_range = family, family.mean_range
        variance = constant_variance(family)
        self.linear, self.unit = variance is not None, math.sqrt(variance or 1.0)
        self._arc = arc_of(family)
        # Bets beyond the table are dropped, which keeps them within the family's reach.
        self._reach = (-np.inf, np.inf) if self.linear else self._arc.natural[[0, -1]]

    @cached_property
    def _spread(self) -> tuple[Floats, Floats, Floats]:
        """Means, the log of the standard deviation there, and its variation up to there.

        Near an end that has mass, effects are relative changes of a rare rate, so the standard
        deviation is kept above half of its value at about one event per observation.
        """
        means, lengths = self._arc.means, self._arc.length_at_means
        steps, middle = np.diff(means), (means[1:] + means[:-1]) / 2
        sound = (steps > 1e-9 * abs(middle)) & (np.diff(lengths) > 0)
        spread = steps[sound] / np.diff(lengths)[sound]
        anchors = Estimator(Space([self.family])).anchors
        for end, anchor in zip(self.mean_range, anchors, strict=True):
            if math.isfinite(end) and math.isfinite(self.family.conjugate(end)):
                least = math.sqrt(self.family.variance_from_mean(anchor[0, 0])) / 2
                near = abs(middle[sound] - end) < abs(anchor[0, 0] - end)
                spread = np.where(near, np.maximum(spread, least), spread)
        logs = np.log(spread)
        return middle[sound], logs, np.append(0, abs(np.diff(logs)).cumsum())

    def log_sd(self, region: Region | None, nodes: Floats) -> tuple[Floats, Floats]:
        if self.linear:
            logs = np.full(nodes[1:].shape, math.log(self.unit))
            return logs, logs
        means, logs, variation = self._spread
        logs, variation = np.interp(nodes, means, logs), np.interp(nodes, means, variation)
        middle, half = (logs[1:] + logs[:-1]) / 2, (variation[1:] - variation[:-1]) / 2
        return middle - half, middle + half

    def _losses(self, data: Summary, natural: Floats) -> Floats:
        """Return N KL(estimate, theta), by its quick formula unless that would lose digits."""
        family, linear = self.family, natural * data.means
        values = family.log_partition(natural)
        if data.counts.max() * (abs(linear).max() + 1) < 1e9:
            return data.counts * (values - linear + family.conjugate(data.means))
        return data.counts * family.kl_from_mean(data.means, natural)

    def region(self, data: Summary, level: Any, controls: Any) -> Region:
        """Chernoff's bound: the means at which N KL(estimate, mean) is within the budget."""
        counts = np.maximum(data.counts, 1e-300)
        budget = region_budget(data.counts, level, 2 * controls) / counts
        if self.linear:
            radius = self.unit * np.sqrt(2 * budget)
            return Region(data.means - radius, data.means + radius)
        arc, moves = self._arc, np.array([-_REACHES, _REACHES]) * np.sqrt(2 * budget)
        centre = np.interp(self.family.natural(data.means), arc.natural, arc.length)
        trials = np.interp(centre + moves, arc.length, arc.natural)
        means = self.family.mean(trials)
        outside = self._losses(data, trials) >= budget * counts
        least, most = self.mean_range
        low = np.where(outside[0] & (means[0] < data.means), means[0], least).max(axis=0)
        high = np.where(outside[1] & (means[1] > data.means), means[1], most).min(axis=0)
        return Region(low, high)

    def best_stake(self, data: Summary, means: Floats) -> Floats:
        if self.linear:
            return np.maximum(abs(data.means - means), self.unit * data.counts**-0.5) / self.unit**2
        natural = self.family.natural(np.array([data.means, means]))
        variance = np.exp(2 * np.interp(means, *self._spread[:2]))
        gap = abs(natural[0] - natural[1])
        newton = abs(data.means - means) / variance
        return np.maximum(np.where(gap < np.inf, gap, 2 / np.sqrt(variance) + newton), 1e-250)

    def coordinate(self, means: Floats) -> Floats:
        return self.family.natural(np.clip(means, *self.mean_range))

    def lines(self, data: Summary, nodes: Floats, stakes: Floats, far: Any = None) -> Floats:
        """The log payoff is G(theta) - G(theta + stake), with G the lost log-likelihood.

        G is convex, so it lies above its tangent and below its chord. Where a cell is too wide for
        that to serve, the payoff at its worse end does.
        """
        if self.linear:
            gaps = data.means - nodes
            found = data.counts * stakes[:, None] * (gaps - stakes[:, None] * (self.unit**2 / 2))
            return np.array([found[:, :-1], found[:, 1:]])[:, None]
        family, (least, most) = self.family, self._reach
        natural = self.coordinate(nodes)
        shifted = natural + np.append(np.zeros_like(stakes[:1]), stakes, axis=0)[:, None]
        within = (shifted >= least) & (shifted <= most)
        kept = np.clip(shifted, least, most)
        losses = self._losses(data, kept)
        here = np.where(within[0], losses[0], -np.inf)
        there = np.where(within[1:], losses[1:], np.inf)
        flat = np.where(stakes[:, None] > 0, here[1:] - there[:, 1:], here[:-1] - there[:, :-1])
        if not (nodes[0] < nodes[-1]).any():
            return np.array([flat, flat])[:, None]
        middle, half = (kept[0, 1:] + kept[0, :-1]) / 2, (kept[0, 1:] - kept[0, :-1]) / 2
        centre = self._losses(data, middle)
        rise = data.counts * (family.mean(middle) - data.means) * half
        ends = np.array([centre - rise - there[:, :-1], centre + rise - there[:, 1:]])
        useful = within[0, 1:] & within[0, :-1] & (np.minimum(ends[0], ends[1]) >= flat - 0.5)
        return np.where(useful & (flat > -np.inf), ends, flat)[:, None]

    def most_loss(self, data: Summary, means: Floats) -> Floats:
        return np.zeros(len(means))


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

    def __init__(self, model: Bounded) -> None:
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


@singledispatch
def payoffs_of(model: Any) -> Payoffs:
    """Return the bets for an observation model."""
    raise TypeError(f"the betting rule has no bets for {model!r:.80}")


payoffs_of.register(Family, lru_cache(maxsize=64)(FamilyPayoffs))
payoffs_of.register(UnknownVariance, lambda model: NormalPayoffs())
payoffs_of.register(Bounded, lambda model: BoundedPayoffs(model))
