# cython: language_level=3
"""What the policy asks of a tracking rule, and the way of choosing that the rules share."""

from math import inf, sqrt
from typing import Any

from policy.allocation.planner import shares
from policy.geometry.sample import Sample
from policy.numerics.scalars import Vector, zeros
from policy.stopping.base import Rule

#: A pace under this only keeps the weights positive.
_NO_PACE: float = 1e-9
#: Aiming projects each term of the question. Past so many, that work is spread over more steps.
_FREE_TERMS: float = 25.0
_TERMS_PER_STEP: float = 2.0


class Tracker:
    """A rule that aims now and then, and in between measures the control that is furthest behind.

    A control's *target* is its ``credit``, plus its *pace* for each step after ``credited``. This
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
    #: For the inner loop: the pace, the credit less the planned counts, and no more than any count.
    paces: Vector
    _lags: Vector
    _fewest: float
    #: The fraction by which the sample grows before it aims again.
    growth: float
    #: In a large question, aiming takes enough work that it should serve so many steps.
    least_steps: float
    #: Whatever a user's rule keeps.
    memory: Any

    def __init__(self, rule: Rule) -> None:
        self.rule, self.sample, self.size = rule, rule.sample, rule.sample.size
        self.planned, self.total, self.paused = [0.0] * self.size, 0.0, [0] * self.size
        self.first, self.memory = [*map(int, rule.sample.controls.spanning)], None
        self.weights = shares([float(each) for each in self.first])
        self.credit, self.credited, self.refresh_at = [0.0] * self.size, 0.0, sum(self.first)
        self.growth = 1 / 8 if rule.setting.question.costly else 1 / 24
        self.least_steps = (rule.setting.question.terms - _FREE_TERMS) / _TERMS_PER_STEP
        self.paces, self._lags = zeros(self.size), zeros(self.size)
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
        return max(clock * self.growth, min(self.least_steps, clock / 2))

    def aim(self, established: list[bool], steps: float) -> None:
        """Choose new weights, for so many steps."""

    def after_claim(self, established: list[bool]) -> None:
        """Take note that a claim has been established."""

    def pace(self) -> list[float]:
        """Return the pace that goes with the weights."""
        return self.weights

    def set_pace(self) -> None:
        """Take up new weights, credit or planned counts."""
        self._fewest = 0.0
        for row, pace in enumerate(self.pace()):
            self.paces[row], self._lags[row] = pace, self.credit[row] - self.planned[row]

    def floor(self) -> float:
        """Return the count under which the least measured control goes first."""
        return inf

    def targets(self, steps: float) -> list[float]:
        """Return the counts that it aims at after so many steps."""
        ahead = steps - self.credited
        return [self.credit[row] + ahead * self.paces[row] for row in range(self.size)]

    def choose(self) -> int:
        """Return the next control."""
        floor = self.floor()
        chosen = self._starved(floor) if self._fewest < max(floor, 1.0) else -1
        if chosen >= 0:
            return chosen
        ahead, most = self.total - self.credited, -inf
        for row in range(self.size):
            lag = self._lags[row] + ahead * self.paces[row]
            # While a control is paused, all others get ahead, which is no call for a settled one.
            if lag > most and (lag > 0 or self.paces[row] > _NO_PACE) and not self.paused[row]:
                chosen, most = row, lag
        return chosen if chosen >= 0 else self._starved(inf)

    def _starved(self, floor: float) -> int:
        """Return a control that has yet to be measured first, or is under the floor, or else -1."""
        chosen, least, fewest = -1, floor, inf
        for row, planned in enumerate(self.planned):
            fewest = min(fewest, planned)
            count = -inf if planned == 0 and self.first[row] else planned
            if count < least and not self.paused[row]:
                chosen, least = row, count
        self._fewest = fewest
        return chosen

    def plan(self, row: int, count: float) -> None:
        """Add to a control's pending measurements, or take from them."""
        planned = self.planned[row] + count
        self.planned[row], self.total = planned, self.total + count
        self._lags[row], self._fewest = self.credit[row] - planned, min(self._fewest, planned)

    def arrived(self, row: int) -> None:
        """Count any observations of a control that were not pending."""
        unasked = self.sample.tallies[row].count - self.planned[row]
        if unasked > 0:
            self.plan(row, unasked)

    def exploration(self) -> float:
        """Return Garivier and Kaufmann's floor on every count."""
        return sqrt(self.total) - self.size / 2
