# cython: language_level=3
"""What the policy asks of a tracking rule, and the way of choosing that the rules share."""

from math import inf, sqrt
from typing import Any

from policy.allocation.planner import shares
from policy.geometry.sample import Sample
from policy.stopping.base import Rule


class Tracker:
    """A rule that aims now and then, and in between measures the control that is furthest behind.

    A control's *target* is its ``credit``, plus its ``pace`` for each step after ``credited``. This
    rule measures all controls equally often. Apart from ``planned`` and ``paused``, its lists
    are replaced and never changed, so that others may keep them.
    """

    rule: Rule
    sample: Sample
    size: int
    #: The counts with the pending measurements, and their sum.
    planned: list[float]
    total: float
    #: The controls that may not be measured just now, and those that are measured first.
    paused: list[int]
    first: list[int]
    #: The shares that it aims at, and the time by its clock at which it aims again.
    weights: list[float]
    refresh_at: float
    credit: list[float]
    credited: float
    pace: list[float]
    #: The fraction by which the sample grows before it aims again.
    growth: float
    #: Whatever a user's rule keeps.
    memory: Any

    def __init__(self, rule: Rule) -> None:
        self.rule, self.sample, self.size = rule, rule.sample, rule.sample.size
        self.planned, self.total, self.paused = [0.0] * self.size, 0.0, [0] * self.size
        self.first, self.memory = [*map(int, rule.sample.controls.spanning)], None
        self.weights = shares([float(each) for each in self.first])
        self.credit, self.credited, self.refresh_at = [0.0] * self.size, 0.0, sum(self.first)
        self.growth = 1 / 8 if rule.setting.question.costly else 1 / 24
        self.set_pace()

    def clock(self) -> float:
        """Return the sample size by which refreshes fall due."""
        return self.sample.samples

    def refresh(self, established: list[bool]) -> None:
        """Aim again if that is due, and every control that may be measured has an estimate."""
        clock = self.clock()
        if clock >= self.refresh_at and self.sample.estimable(self.paused):
            steps = 1 + self.steps_ahead(clock) // 1
            self.aim(established, steps)
            self.set_pace()
            self.refresh_at = clock + steps

    def steps_ahead(self, clock: float) -> float:
        """Return for about how many steps it aims."""
        return clock * self.growth

    def aim(self, established: list[bool], steps: float) -> None:
        """Choose new weights, for so many steps."""

    def after_claim(self, established: list[bool]) -> None:
        """Take note that a claim has been established."""

    def set_pace(self) -> None:
        """Work out the pace from the weights."""
        self.pace = self.weights

    def floor(self) -> float:
        """Return the count under which the least measured control goes first."""
        return inf

    def targets(self, steps: float) -> list[float]:
        """Return the counts that it aims at after so many steps."""
        ahead = steps - self.credited
        return [self.credit[row] + ahead * self.pace[row] for row in range(self.size)]

    def choose(self) -> int:
        """Return the next control."""
        ahead, chosen, most, starved, fewest = self.total - self.credited, -1, -inf, -1, inf
        for row, planned in enumerate(self.planned):
            if self.paused[row]:
                continue
            if planned == 0 and self.first[row]:
                return row
            if planned < fewest:
                starved, fewest = row, planned
            lag = self.credit[row] + ahead * self.pace[row] - planned
            if lag > most:
                chosen, most = row, lag
        return starved if fewest < self.floor() else chosen

    def plan(self, row: int, count: float) -> None:
        """Add to a control's pending measurements, or take from them."""
        self.planned[row] += count
        self.total += count

    def arrived(self, row: int) -> None:
        """Count any observations of a control that were not pending."""
        unasked = self.sample.tallies[row].count - self.planned[row]
        if unasked > 0:
            self.plan(row, unasked)

    def exploration(self) -> float:
        """Return Garivier and Kaufmann's floor on every count."""
        return sqrt(self.total) - self.size / 2
