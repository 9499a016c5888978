# cython: language_level=3
"""The numbers of many runs, as arrays ``(controls, runs)``, and back."""

from typing import Any

import numpy as np

from policy.numerics.scalars import Matrix, zeros
from policy.run.step import Run
from policy.stopping.base import Rule
from policy.tracking.base import Tracker


def counts_and_means(rules: list[Rule]) -> Any:
    """Return the counts and the estimates that some runs' stopping rules see."""
    size = rules[0].sample.size
    table: Matrix = zeros((2 * size, len(rules)))
    for run, rule in enumerate(rules):
        for row, tally in enumerate(rule.sample.tallies):
            table[row, run], table[size + row, run] = tally.count, tally.mean
    return np.asarray(table).reshape(2, size, -1)


def counts_and_aims(trackers: list[Tracker]) -> Any:
    """Return some tracking rules' planned counts, weights and targets."""
    size = trackers[0].size
    table: Matrix = zeros((3 * size, len(trackers)))
    for run, tracker in enumerate(trackers):
        ahead = tracker.total - tracker.credited
        for row in range(size):
            table[row, run], table[size + row, run] = tracker.planned[row], tracker.weights[row]
            table[2 * size + row, run] = tracker.credit[row] + ahead * tracker.paces[row]
    return np.asarray(table).reshape(3, size, -1)


def choose_each(runs: list[Run]) -> list[int]:
    """Return the next control of each of some runs."""
    return [run.choose() for run in runs]


def remember_each(runs: list[Run], memories: Any) -> None:
    """Give each run's rule its memory, and have the run look afresh if its threshold falls."""
    for number, run in enumerate(runs):
        if memories[number][1] < run.rule.memory[1]:
            run.watch.forget()
        run.rule.memory = memories[number]
