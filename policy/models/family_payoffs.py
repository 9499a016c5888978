"""What bets pay on a control that follows an exponential family."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from expfam import Family
from policy.arguments import Floats, Mask
from policy.models.fisher_length import ARC_LIMIT, arc_of
from policy.models.payoffs import Payoffs, Region
from policy.models.space import Estimator, Space, constant_variance
from policy.models.stakes import region_budget
from policy.models.statistics import Summary

#: Trial distances to the edge of a confidence region, as multiples of a Gaussian's.
_RADII = np.array([0.88, 1.02, 1.15, 1.4, 2, 4, 20])[:, None]
_OUT_OF_RANGE = (
    "has a mean of T(y) of {:.3g}, which is too extreme for this test's bets and priors, so more "
    "data may not help. Start a new test, with y centred or in other units."
)


class FamilyPayoffs(Payoffs):
    """Likelihood ratios of theta + stake against theta."""

    kinds = np.ones(1)
    monotone = True

    def __init__(self, family: Family, limit: int = ARC_LIMIT) -> None:
        self.family, self.mean_range = family, family.mean_range
        variance = constant_variance(family)
        self.linear, self.unit = variance is not None, math.sqrt(variance or 1.0)
        self._arc = arc_of(family, limit)
        # Bets beyond the table are dropped, which keeps them where the family can be evaluated.
        self._natural_range = (-np.inf, np.inf) if self.linear else self._arc.natural[[0, -1]]

    def with_limit(self, limit: int) -> "FamilyPayoffs":
        return self if limit == ARC_LIMIT else FamilyPayoffs(self.family, limit)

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
        arc, moves = self._arc, np.array([-_RADII, _RADII]) * np.sqrt(2 * budget)
        centre = np.interp(self.family.natural(data.means), arc.natural, arc.length)
        trials = np.interp(centre + moves, arc.length, arc.natural)
        means = self.family.mean(trials)
        outside = self._losses(data, trials) >= budget * counts
        least, most = self.mean_range
        low = np.where(outside[0] & (means[0] < data.means), means[0], least).max(axis=0)
        high = np.where(outside[1] & (means[1] > data.means), means[1], most).min(axis=0)
        return Region(low, high)

    def exclusion(self, data: Summary, means: Floats, controls: Any) -> Floats:
        losses = data.counts * self.family.kl_mean(data.means, np.clip(means, *self.mean_range))
        return losses - region_budget(data.counts, 0, 2 * controls)

    def waiting_for(self, data: Summary, delayed: Mask) -> list[str]:
        (least, most), (low_ends, high_ends) = self._natural_range, self._arc.finite
        natural = self.family.natural(data.means)
        beyond = ((natural < least) & (not low_ends)) | ((natural > most) & (not high_ends))
        return [
            _OUT_OF_RANGE.format(m) * out
            for m, out in zip(data.means, beyond.tolist(), strict=True)
        ]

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
        family, (least, most) = self.family, self._natural_range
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
