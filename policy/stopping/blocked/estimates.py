"""Differences and ratios within blocks."""

import math
from typing import Any

import numpy as np

from policy.arguments import Arrays, Floats
from policy.stopping.betting.estimates import Comparison, nearest_refuted
from policy.stopping.blocked.rule import BlockedStopper
from policy.stopping.blocked.sums import COUNT, GAP, GAP_SQUARED, VALUE, VALUE_SQUARED, moments

_ENDLESS = -math.inf, math.inf


class _PairInBlocks:
    """The bets that one run's control ``high`` has a greater mean than ``low``."""

    def __init__(self, stopper: BlockedStopper, memory: Arrays, high: int, low: int) -> None:
        models, self.bounded = stopper.question.models, stopper.bounded
        self.own, self.other = memory["pairs"][:, high, low], memory["pairs"][:, low, high]
        self.bets, self.withheld = stopper.differences, np.zeros(1)
        self.least, self.most = models.mean_low[high], models.mean_high[low]
        self.unit = self.most - self.least
        if not self.bounded:
            pilot = memory["pilot"][:, high, low]
            self.unit = np.sqrt(pilot[GAP_SQUARED] / pilot[COUNT])
            self.withheld = stopper.withheld(self.own, pilot) if stopper.waits else self.withheld

    def evidence(self, total: Floats, squares: Floats, unit: Floats) -> Floats:
        """Return the evidence in some sums of differences and their squares."""
        return self.bets.evidence(total * (total > self.withheld), squares, unit)

    def beyond(self, gap: Any) -> Floats:
        """Return the evidence that the difference is above ``gap``."""
        total, squares = moments(self.own, None, -gap)
        # Bounded bets keep their squares about 0, so that they follow a difference that moves.
        return self.evidence(total, self.own[GAP_SQUARED] if self.bounded else squares, self.unit)

    def least_difference(self, level: float) -> float:
        """Return a number that the difference is shown to exceed."""
        count, start = self.own[COUNT], self.own[GAP] / self.own[COUNT]
        spread = (
            self.unit * np.sqrt(count) if self.bounded else moments(self.own, 0, -start)[1] ** 0.5
        )
        width, end = 8 * spread / count, self.least - self.most
        return float(nearest_refuted(lambda gap: self.beyond(gap) >= level, start, width, end)[0])

    def least_ratio(self, level: float) -> float:
        """Return a number that the ratio of two positive means is shown to exceed, or 0."""

        def refuted(logs: Floats) -> Any:
            ratio = np.exp(np.minimum(-logs, 100))
            unit = self.most - ratio * self.least if self.bounded else self.unit
            found = self.evidence(*moments(self.own, self.other, 0.0, ratio), unit)
            return (found >= level) & (unit > 0)

        if not self.own[VALUE] > 0:
            return 0.0
        start = np.fmin(np.log(self.own[VALUE] / self.other[VALUE]), 20)
        return math.exp(nearest_refuted(refuted, start, np.full(1, 4.0), np.full(1, -np.inf))[0])

    def positive(self, level: float) -> bool:
        """Say whether the mean of ``high`` cannot be negative, or is shown not to be."""
        total, squares = self.own[VALUE], self.own[VALUE_SQUARED]
        return bool(self.least >= 0 or total * abs(total) > 2 * level * squares)


@np.errstate(all="ignore")
def compare_in_blocks(
    stopper: Any, memory: Arrays, rows: tuple[int, int], pairs: int
) -> Comparison:
    """Compare two controls of one run, widening the result to hold for so many pairs at once."""
    table = stopper.all_blocks(memory)[..., 0]
    own, other = table[:, *rows], table[:, *rows[::-1]]
    difference, ratio = float(own[GAP] / own[COUNT]), float(own[VALUE] / other[VALUE])
    if not memory["pairs"][COUNT, *rows]:
        return Comparison(difference, _ENDLESS, ratio, _ENDLESS, 1.0)
    up, down = _PairInBlocks(stopper, memory, *rows), _PairInBlocks(stopper, memory, *rows[::-1])
    tails = math.log(2 * pairs)
    level = tails - stopper.log_alpha
    # The estimates include the pilot and the bets do not, so an interval is widened to hold them.
    low, high = up.least_difference(level), -down.least_difference(level) + 0.0
    differences, ratios = (min(low, difference), max(high, difference)), _ENDLESS
    if up.positive(level) and down.positive(level):
        low, inverse = up.least_ratio(level), down.least_ratio(level)
        ratios = min(low, ratio), max(1 / inverse if inverse else math.inf, ratio)
    shown = max(up.beyond(0.0)[0], down.beyond(0.0)[0])
    return Comparison(difference, differences, ratio, ratios, math.exp(min(tails - shown, 0.0)))
