# cython: language_level=3
"""The tracking rules that follow the optimal weights at the estimate."""

from math import sqrt
from typing import Any

from policy.allocation.planner import shares
from policy.stopping.base import Rule
from policy.tracking.base import Tracker

#: Weights are rounded to this grid, so that rounding error cannot break ties between controls.
_GRID: float = 1 / 1073741824


class Following(Tracker):
    """It aims at the optimal weights, no more precisely than the number of samples warrants."""

    def __init__(self, rule: Rule, refresh: Any, patience: float) -> None:
        Tracker.__init__(self, rule)
        self.growth = self.growth * patience if refresh is None else refresh

    def aim(self, established: list[bool], steps: float) -> None:
        tolerance = min(0.1, 0.5 / sqrt(self.sample.samples))
        weights = self.rule.planner.weights(self.weights, tolerance)
        if any(self.paused) and not self.sample.estimable([0] * self.size):
            tallies = self.sample.tallies
            weights = shares(
                [weights[u] * (tallies[u].count > 0) + _GRID for u in range(self.size)]
            )
        self.weights = [(weight / _GRID + 0.5) // 1 * _GRID for weight in weights]


class Cumulative(Following):
    """The paper's control law: measure the control furthest behind the sum of its weights."""

    def advance(self) -> float:
        # Observations that nobody asked for are credited at the current weights, in stretches.
        while self.credited < self.total:
            steps = max(min(self.total - 1 - self.credited, self.credited // 8), 1.0)
            floor = 0.5 / sqrt(self.size * self.size + self.credited + 1)
            cut = lift(self.weights, floor)
            credit = self.credit.copy()
            for row, weight in enumerate(self.weights):
                credit[row] += steps * max(weight - cut, floor)
            self.credit, self.credited = credit, self.credited + steps
        return 0.0

    def lag(self, row: int, planned: float) -> float:
        return self.credit[row] - planned


class Direct(Following):
    """Garivier and Kaufmann's rule: measure the control furthest behind its current weight."""

    def advance(self) -> float:
        return self.exploration()

    def lag(self, row: int, planned: float) -> float:
        return self.total * self.weights[row] - planned


def lift(weights: list[float], floor: float) -> float:
    """Return the cut with which ``max(weight - cut, floor)`` sums to 1.

    That projects the weights, in the maximum norm, onto those that are all at least the floor.
    """
    cut, before = 0.0, len(weights)
    while True:
        total, kept = 0.0, 0
        for weight in weights:
            if weight - cut > floor:
                total += weight
                kept += 1
        if kept >= before:
            return cut
        cut, before = (total + floor * (len(weights) - kept) - 1) / kept, kept
