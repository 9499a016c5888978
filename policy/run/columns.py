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

    _runs: list[Run]
    #: The counts, the means and the totals, with a column for each run.
    _columns: Matrix
    #: The controls and the values that are held, step by step and within that run by run.
    _rows: list[int]
    _values: list[float]
    _room: float

    def follow(self, runs: list[Run]) -> None:
        """Start from some runs that have taken all their observations."""
        self._runs, self._rows, self._values = runs, [], []
        self._columns = _estimates([run.rule for run in runs])
        self._room = len(runs) * min(runs[0].sample.samples // _TAKEN_PER_HELD, _MOST_HELD)

    def deliver(self, run: Run, row: int, value: float, further: Any) -> None:
        table, size, column = self._columns, len(self._stocks), len(self._rows) % len(self._runs)
        table[row, column] += 1
        table[2 * size + row, column] += value
        table[size + row, column] = table[2 * size + row, column] / table[row, column]
        self._rows.append(row)
        self._values.append(value)

    def estimates(self) -> Any:
        """Return what :func:`counts_and_means` would if nothing were held back."""
        return np.array(self._columns).reshape(3, len(self._stocks), -1)

    def is_full(self) -> bool:
        """Say whether the runs are due to catch up."""
        return len(self._rows) > self._room

    def catch_up(self) -> list[int]:
        """Let the runs take what is held, and return the places of those that go on."""
        going, count = [], len(self._runs)
        for number, run in enumerate(self._runs):
            place = number
            while place < len(self._rows) and run.status == RUNNING:
                run.observe(self._rows[place], self._values[place], None)
                place += count
            if run.status == RUNNING:
                going.append(number)
        self._rows, self._values, self._room = [], [], 0.0
        return going


def counts_and_means(rules: list[Rule]) -> Any:
    """Return the counts, the estimates and the totals that some runs' stopping rules see."""
    return np.asarray(_estimates(rules)).reshape(3, -1, len(rules))


def _estimates(rules: list[Rule]) -> Matrix:
    size = rules[0].sample.size
    table = _table(3 * size, len(rules))
    for run, rule in enumerate(rules):
        for row, tally in enumerate(rule.sample.tallies):
            table[row, run], table[size + row, run] = tally.count, tally.mean
            table[2 * size + row, run] = tally.total
    return table


def counts_and_aims(trackers: list[Tracker]) -> Any:
    """Return some tracking rules' planned counts, weights and targets."""
    size = trackers[0].size
    table = _table(3 * size, len(trackers))
    for run, tracker in enumerate(trackers):
        ahead = tracker.total - tracker.credited
        for row in range(size):
            table[row, run], table[size + row, run] = tracker.planned[row], tracker.weights[row]
            table[2 * size + row, run] = tracker.credit[row] + ahead * tracker.paces[row]
    return np.asarray(table).reshape(3, size, -1)


def _table(rows: int, columns: int) -> Matrix:
    """Return zeros, of a type that the compiler knows."""
    return zeros((rows, columns))


def choose_each(runs: list[Run]) -> list[int]:
    """Return the next control of each of some runs."""
    return [run.choose() for run in runs]


def remember_each(runs: list[Run], memories: Any) -> None:
    """Give each run's rule its memory, and have the run look afresh if its threshold falls."""
    for number, run in enumerate(runs):
        if memories[number][1] < run.rule.memory[1]:
            run.watch.forget()
        run.rule.memory = memories[number]
