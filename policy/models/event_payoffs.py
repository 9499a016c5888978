"""What bets pay on events in time. ``docs/guarantees.md`` has the proofs."""

import math
from typing import Any

import numpy as np
from scipy.special import kl_div

from policy.arguments import Floats
from policy.models.payoffs import Payoffs, Region
from policy.models.stakes import region_budget
from policy.models.statistics import Summary

#: A larger stake counts as this one, since its factor would overflow.
_LARGEST = 300.0


class EventPayoffs(Payoffs):
    """Multiplying a rate r by c pays ``c**d * exp(-(c - 1) * r * E)``, for d events in exposure E.

    A stake s upward has c = 1 + sinh(s), and one downward c = 1 - tanh(s). Small stakes in opposite
    directions then move two rates equally far, and large ones multiply them by any factor. Nothing
    here has a unit of time, and each log payoff is a line in r.
    """

    kinds, unit, mean_range = np.ones(1), 1.0, (0.0, math.inf)
    linear = monotone = True

    def region(self, data: Summary, level: Any, controls: Any) -> Region:
        """Return bounds outside Chernoff's, with a share of the risk for each number of events."""
        events = data.means * data.information
        budget = region_budget(events + 1, level, 2 * controls)
        by_ratio = events * np.exp(-1 - budget / np.maximum(events, 1e-100))
        low = np.maximum(events - np.sqrt(2 * events * budget), by_ratio)
        high = events + budget + np.sqrt(budget * (budget + 2 * events))
        exposures = np.maximum(data.information, 1e-200)
        return Region(low / exposures, high / exposures)

    def exclusion(self, data: Summary, means: Floats, controls: Any) -> Floats:
        events, expected = data.means * data.information, np.maximum(means, 0) * data.information
        return kl_div(events, expected) - region_budget(events + 1, 0, 2 * controls)

    def best_stake(self, data: Summary, means: Floats) -> Floats:
        events, expected = (
            data.means * data.information,
            np.maximum(means * data.information, 1e-100),
        )
        change = events / expected - 1
        # With no event the best stake is endless, but beyond 2 it gains less than its weight loses.
        stakes = np.where(change > 0, np.arcsinh(change), np.arctanh(np.clip(-change, 0, 0.96)))
        return np.maximum(stakes, (1 + events + expected) ** -0.5)

    def log_sd(self, region: Region | None, nodes: Floats) -> tuple[Floats, Floats]:
        """A bet's size is its stake, so the likeliest change of a rate is about a twelfth."""
        logs = np.zeros(nodes[1:].shape)
        return logs, logs

    def lines(self, data: Summary, nodes: Floats, stakes: Floats, far: Any = None) -> Floats:
        sizes, up = np.minimum(abs(stakes), _LARGEST)[:, None], stakes[:, None] > 0
        change = np.where(up, np.sinh(sizes), -np.tanh(sizes))
        logs = np.where(up, np.log1p(np.sinh(sizes)), -np.log1p(np.expm1(2 * sizes) / 2))
        found = data.information * (logs * data.means - change * nodes)
        return np.array([found[:, :-1], found[:, 1:]])[:, None]

    def coordinate(self, means: Floats) -> Floats:
        return means

    def most_loss(self, data: Summary, means: Floats) -> Floats:
        return np.zeros(len(means))
