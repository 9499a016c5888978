# cython: language_level=3
"""The numbers of many runs, as arrays ``(controls, runs)``, and back."""

from typing import Any

import numpy as np

from policy.numerics.scalars import Matrix, zeros
from policy.run.source import Source
from policy.run.step import Run
from policy.stopping.base import RUNNING, Rule
from policy.tracking.base import Tracker

#: A backlog holds at most so many steps, and at most one for every so many that were taken.
_MOST_HELD: int = 64
_TAKEN_PER_HELD: int = 4


class Backlog(Source):
    """Holds back the observations of many runs, and keeps only their counts and means up to date.

    A thousand runs do not fit the processor's cache, so each takes many steps while it is there.
    A run that ends among them takes no more, and the user's choices for it are then wasted.
    """

    #: What passes the observations on. The runs of a recording go on after their ends.
    _outlet: Source
    _endless: bool
    _runs: list[Run]
    #: The counts, the means and the totals, with a column for each run.
    _columns: Matrix
    _aims: Any
    #: The control, T(y) and the threshold, step by step and within that run by run.
    _held: Matrix
    _further: dict[int, Any]
    #: How many observations are drawn, are in the runs' samples, and have been judged.
    _drawn: int
    _added: int
    _judged: int
    #: The steps that are complete, with their thresholds, and the most that may be held.
    _steps: int
    _room: float

    def __init__(self, draws: Any, seed: Any, recording: Source | None = None) -> None:
        Source.__init__(self, draws, seed)
        self._outlet, self._endless = recording or Source([], 0), recording is not None

    def follow(self, runs: list[Run]) -> None:
        """Start from some runs that have taken all their observations."""
        samples = runs[0].sample.samples
        self._room = min(samples // _TAKEN_PER_HELD + 1, _MOST_HELD)
        for run in runs:
            self._room = min(self._room, run.tracker.refresh_at - samples)
        self._runs, self._further, self._aims = runs, {}, None
        self._columns = counts_and_means([run.rule for run in runs])
        self._held = zeros((len(runs) * int(max(self._room, 0.0) + 1), 3))
        self._drawn = self._added = self._judged = self._steps = 0

    def draw(self, rows: Any) -> None:
        """Draw an observation for each run, of the given control or else of its own choice."""
        for number, run in enumerate(self._runs):
            self.feed(run, run.choose() if rows is None else rows[number])

    def deliver(self, run: Run, row: int, value: float, further: Any) -> None:
        table, size, column = self._columns, len(self._stocks), self._drawn % len(self._runs)
        table[row, column] += 1
        table[2 * size + row, column] += value
        table[size + row, column] = table[2 * size + row, column] / table[row, column]
        self._held[self._drawn, 0], self._held[self._drawn, 1] = row, value
        if further is not None:
            self._further[self._drawn] = further
        self._drawn += 1

    def complete(self, thresholds: Any) -> bool:
        """End a step, with a user's thresholds or ``None``. Say whether to catch up now."""
        first: int = self._steps * len(self._runs)
        np.asarray(self._held)[first : self._drawn, 2] = thresholds
        self._steps += 1
        return self._steps >= self._room

    def estimates(self) -> Matrix:
        """Return what :func:`counts_and_means` would if nothing were held back."""
        if self._further:
            # With further quantities, only the model knows the estimate.
            self.catch_up()
            self._columns = counts_and_means([run.rule for run in self._runs])
        return self._columns

    def aims(self) -> Any:
        """Return the counts, the weights and the targets of runs that have not caught up."""
        if self._aims is None:
            self._aims = counts_and_aims([run.tracker for run in self._runs])
        _, weights, targets, paces = self._aims
        counts = np.array(self._columns[: len(self._stocks)])
        return counts, weights.copy(), targets + self._steps * paces

    def catch_up(self) -> list[int]:
        """Let the runs take what is held and aim again. Return the places of those that go on."""
        going, count = [], len(self._runs)
        complete: int = self._steps * count
        for number, run in enumerate(self._runs):
            place: int = self._judged + number
            while place < self._drawn and (run.status == RUNNING or self._endless):
                row: int = int(self._held[place, 0])
                if place >= self._added:
                    further = self._further[place] if self._further else None
                    self._outlet.deliver(run, row, self._held[place, 1], further)
                if place < complete:
                    _review(run, row, self._held[place, 2])
                place += count
            if run.status == RUNNING or self._endless:
                going.append(number)
                if complete == self._drawn:
                    run.tracker.refresh(run.evaluator.established)
        self._added, self._judged = self._drawn, complete
        return going


def _review(run: Run, row: int, threshold: float) -> None:
    """Test a run after a step, at a user's threshold unless that is NaN."""
    if threshold == threshold:
        if threshold < run.rule.memory[1]:
            run.watch.forget()
        run.rule.memory = run.sample.samples, threshold, None
    run.review(row)


def counts_and_means(rules: list[Rule]) -> Matrix:
    """Return the counts, the estimates and the totals that some rules see, one over the other."""
    size = rules[0].sample.size
    table = _table(3 * size, len(rules))
    for run, rule in enumerate(rules):
        for row, tally in enumerate(rule.sample.tallies):
            table[row, run], table[size + row, run] = tally.count, tally.mean
            table[2 * size + row, run] = tally.total
    return table


def counts_and_aims(trackers: list[Tracker]) -> Any:
    """Return some tracking rules' planned counts, weights, targets and paces."""
    size = trackers[0].size
    table = _table(4 * size, len(trackers))
    for run, tracker in enumerate(trackers):
        ahead = tracker.total - tracker.credited
        for row in range(size):
            table[row, run], table[size + row, run] = tracker.planned[row], tracker.weights[row]
            table[2 * size + row, run] = tracker.credit[row] + ahead * tracker.paces[row]
            table[3 * size + row, run] = tracker.paces[row]
    return np.asarray(table).reshape(4, size, -1)


def _table(rows: int, columns: int) -> Matrix:
    """Return zeros, of a type that the compiler knows."""
    return zeros((rows, columns))
