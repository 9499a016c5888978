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
        self.least_steps *= patience if refresh is None else 0.0

    def aim(self, established: list[bool], steps: float) -> None:
        tolerance = min(0.1, 0.25 * sqrt(self.size / self.sample.samples))
        weights = self.rule.planner.weights(self.weights, tolerance)
        if any(self.paused) and not self.sample.estimable([0] * self.size):
            tallies = self.sample.tallies
            weights = shares(
                [weights[u] * (tallies[u].count > 0) + _GRID for u in range(self.size)]
            )
        self.weights = [(weight / _GRID + 0.5) // 1 * _GRID for weight in weights]


class Cumulative(Following):
    """The paper's control law: measure the control furthest behind the sum of its weights."""

    def aim(self, established: list[bool], steps: float) -> None:
        self._settle(min(self.total, self.refresh_at) - 1)
        Following.aim(self, established, steps)
        # Observations that nobody asked for are credited at the new weights, in stretches.
        while self.credited < self.total - 1:
            self.set_pace()
            self._settle(min(self.total - 1, self.credited + 1 + self.credited // 8))

    def _settle(self, steps: float) -> None:
        if steps > self.credited:
            self.credit, self.credited = self.targets(steps), steps

    def pace(self) -> list[float]:
        """Lift the weights to the paper's floor, which then stays until they are next set."""
        floor = 0.5 / sqrt(self.size * self.size + self.credited + 1)
        cut = lift(self.weights, floor)
        return [max(weight - cut, floor) for weight in self.weights]

    def floor(self) -> float:
        return 0.0


class Direct(Following):
    """Garivier and Kaufmann's rule: measure the control furthest behind its current weight."""

    def floor(self) -> float:
        return self.exploration()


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
