# cython: language_level=3
"""Which steps need no judging. A step that is skipped can only delay a claim.

A judgement rests on the constraints that it found standing, and those are *watched*. Each keeps the
state that was closest to the estimate. No evidence against it exceeds the loss at that state, which
takes a few operations to keep up to date. While that bound is under the threshold, nothing changes.

Past the threshold, a heuristic spares most of the costly looks: the evidence is taken to rise at
most twice as fast as the bound. It is set aside whenever the sample has grown by a small fraction.
A model whose bets are slow to work out may ask for a *rest* between looks.
"""

from math import inf
from typing import Any

from policy.geometry.base import Constraint
from policy.geometry.terms import Term
from policy.questions.score import Score
from policy.stopping.base import Rule

_LOOKS_PER_GROWTH: float = 32.0
#: In so short a run one step matters, and evidence may leap, so the heuristic is not used.
_FEW_SAMPLES: float = 48.0
_RESTS_PER_LOOK: float = 12.0
#: By about this much, the evidence falls short of the least loss.
_USUAL_COST: float = 6.0


class Lookout:
    """One control's terms in the watched constraints."""

    terms: list[Term]
    constraints: list[Constraint]

    def __init__(self) -> None:
        self.terms, self.constraints = [], []


class Watch(Score):
    """Scores constraints as a rule does, but passes over those that are not due."""

    #: The sample size at which the run is judged again, whatever the bounds say.
    next_look: float
    _rule: Rule
    _lookouts: list[Lookout]
    _watched: list[Constraint]
    _standing: list[Constraint]
    _least_threshold: float
    #: Whether this look sets the heuristic aside, and when the next one does.
    _thorough: bool
    _next_thorough: float
    _batch: bool
    #: The fraction by which the sample grows during a rest, and where the present one ends.
    _rest: float
    _rested: float

    def __init__(self, rule: Rule) -> None:
        Score.__init__(self)
        self._rule, self._watched, self._standing = rule, [], []
        self._lookouts = [Lookout() for _ in range(rule.sample.size)]
        self._rest, self._least_threshold = rule.sample.controls.rest, -inf
        self.forget()

    def forget(self) -> None:
        """Watch nothing, and judge the next step afresh."""
        self._watched, self._standing = self._watched + self._standing, []
        self._list()
        self.next_look = self._next_thorough = self._rested = 0.0

    def notice(self, row: int) -> bool:
        """Take in a change to one control's tally, and say whether some constraint is due."""
        lookout, due = self._lookouts[row], False
        for place, term in enumerate(lookout.terms):
            constraint = lookout.constraints[place]
            before = term.most_paid
            term.most_paid = term.model.most_paid(term.tally, term.natural, term.log_partition)
            constraint.bound += term.most_paid - before
            if before > 1e9 or not constraint.bound < constraint.due:
                # A term that was huge has taken the others' digits.
                constraint.bound, due = constraint.bound if before <= 1e9 else inf, True
        if due and self._rule.sample.samples < self._rested:
            self.next_look, due = self._rested, False
        return due

    def room(self) -> float:
        """Work out the bounds afresh, and return how far the nearest is from being due."""
        least = inf
        for constraint in self._watched:
            constraint.screen()
            least = min(least, constraint.due - constraint.bound)
        return least

    def start(self, batch: bool) -> None:
        """Begin a look at the data."""
        samples, before = self._rule.sample.samples, self._least_threshold
        self._least_threshold, lapse = self._rule.outlook()
        self._batch = batch or samples < _FEW_SAMPLES or self._least_threshold < before
        self._thorough, self._standing = batch or samples >= self._next_thorough, []
        if self._thorough:
            growth = max(1 / _LOOKS_PER_GROWTH, _RESTS_PER_LOOK * self._rest)
            self._next_thorough = min(samples + max(samples * growth, 1.0), lapse)
        if self._rest:
            self._rested = samples * (1 + self._rest) + self._rule.sample.size
        self.next_look = self._next_thorough

    def evidence(self, constraint: Constraint, floor: float, cap: float) -> float:
        least = self._least_threshold
        if constraint.is_quiet(least, self._thorough, self._batch):
            found = -inf
        else:
            found = self._rule.evidence(constraint, floor, cap)
            if found >= cap:
                return found
            # A rule gives minus infinity while a model waits, which may end at any step.
            constraint.due, constraint.passes = least, 0
            if found > -inf:
                # A resting model's bound may be a multiple of the least loss, and rise as fast.
                pace = constraint.bound / (max(found, 0.0) + _USUAL_COST) if self._rest else 1.0
                constraint.due = max(least, constraint.bound + (least - found) * max(pace, 1.0) / 2)
            if constraint.bound >= constraint.due:
                self.next_look = 0.0
        self._standing.append(constraint)
        constraint.watched = True
        return found

    def spans(self, level: float) -> Any:
        return self._rule.spans(level)

    def finish(self, close: bool) -> None:
        """Watch the constraints that this look found standing, or if it was close, every step."""
        if close:
            self.next_look = 0.0
        self.next_look = max(self.next_look, self._rested)
        if self._standing != self._watched:
            self._list()

    def _list(self) -> None:
        for lookout in self._lookouts:
            lookout.terms.clear()
            lookout.constraints.clear()
        for constraint in self._watched:
            constraint.watched = False
        self._watched = self._standing
        for constraint in self._watched:
            constraint.watched = True
            for term in constraint.watched_terms():
                self._lookouts[term.row].terms.append(term)
                self._lookouts[term.row].constraints.append(constraint)
