# cython: language_level=3
"""The model of events in time. ``docs/guarantees.md`` has the proofs of its bets."""

from functools import partial
from math import asinh, atanh, expm1, log1p, nan, sinh, sqrt, tanh
from typing import Any

import numpy as np

from expfam import poisson
from policy.arguments import Floats
from policy.models.base import Model, Region
from policy.models.law import Law
from policy.models.rows import EXPOSURES, Rows, require_exposures
from policy.models.stakes import region_budget
from policy.models.state import Draw, Truth
from policy.models.tally import Tally
from policy.numerics.scalars import exp

#: A larger stake counts as this one, since its factor would overflow.
_LARGEST: float = 300.0


class EventModel(Model):
    """Questions see a Poisson mean, whose information is the exposure.

    Multiplying a rate r by c pays ``c**d * exp(-(c - 1) * r * E)``, for d events in exposure E. A
    stake s upward has c = 1 + sinh(s), and one downward c = 1 - tanh(s). Small stakes in opposite
    directions then move two rates equally far, and large ones multiply them by any factor. Nothing
    here has a unit of time, and each log payoff is a line in r.
    """

    def __init__(self, stated: Any) -> None:
        super().__init__(stated, poisson())
        self.further = (EXPOSURES,)

    def completed(self, rows: Rows) -> Rows:
        require_exposures(rows.other(EXPOSURES))
        return rows

    def summarise(self, tally: Tally) -> None:
        tally.estimate(tally.total / tally.further[0], tally.further[0])

    def shown_mean(self, tally: Tally) -> float:
        return tally.mean if tally.count else nan

    def inside(self, tally: Tally) -> float:
        return tally.mean if tally.mean > 0 else self.law.low_anchor / tally.information

    def precision(self, tally: Tally, pooled: float) -> float:
        return tally.information / tally.count if tally.count else 1.0

    def log_payoff(self, tally: Tally, mean: float, stake: float) -> float:
        size = min(abs(stake), _LARGEST)
        change = sinh(size) if stake > 0 else -tanh(size)
        log_factor = log1p(change) if stake > 0 else -log1p(expm1(2 * size) / 2)
        return tally.information * (log_factor * tally.mean - change * mean)

    def best_stake(self, tally: Tally, mean: float) -> float:
        expected = max(mean * tally.information, 1e-100)
        change = tally.total / expected - 1
        # With no event the best stake is endless, but beyond 2 it gains less than its weight loses.
        stake = asinh(change) if change > 0 else atanh(min(-change, 0.96))
        return max(stake, 1 / sqrt(1 + tally.total + expected))

    def log_sd(self, region: Region, low: float, high: float) -> tuple[float, float]:
        """A bet's size is its stake, so the likeliest change of a rate is about a twelfth."""
        return 0.0, 0.0

    def region(self, tally: Tally, level: float, controls: int) -> Region:
        """Return bounds outside Chernoff's, with a share of the risk for each number of events."""
        events = tally.total
        budget = region_budget(events + 1, level, 2 * controls)
        by_ratio = events * exp(-1 - budget / max(events, 1e-100))
        low = max(events - sqrt(2 * events * budget), by_ratio)
        high = events + budget + sqrt(budget * (budget + 2 * events))
        return Region(low / tally.information, high / tally.information)

    def exclusion(self, tally: Tally, mean: float, controls: int) -> float:
        loss = tally.loss_at(self.law.natural(mean))
        return loss - region_budget(tally.total + 1, 0.0, 2 * controls)

    def truth(self, way: str, value: Any, sd: Any, exposure: Any) -> Truth:
        require_exposures(np.array([exposure]))
        return Model.truth(self, way, value, sd, exposure)._replace(precision=exposure)

    def draws(self, truth: Truth) -> Draw:
        return partial(events_at, self.family, truth)

    def typical_sums(self, truth: Truth, count: float, mean: float) -> list[float]:
        exposure = count * truth.precision
        return [count, exposure * mean, 0.0, 0.0, 0.0, exposure]

    def law_at(self, truth: Truth) -> Law | None:
        return self.law


def events_at(family: Any, truth: Truth, size: int, rng: Any) -> Floats:
    """Draw numbers of events, with their exposures."""
    events = family.sample(np.log(truth.mean * truth.precision), size, rng)
    return np.array([events, np.full(size, truth.precision)])
