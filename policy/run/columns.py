# cython: language_level=3
"""The numbers of many runs, as arrays ``(controls, runs)``."""

import numpy as np

from policy.arguments import Floats
from policy.numerics.scalars import Matrix, zeros
from policy.stopping.base import Rule


def stacked(columns: list[list[float]]) -> Floats:
    """Return lists with a number for each control as the columns of an array."""
    table = _table(len(columns[0]), len(columns))
    for run, column in enumerate(columns):
        _fill(table, run, column)
    return np.asarray(table)


def counts_and_means(rules: list[Rule]) -> Floats:
    """Return the counts and the estimates that some runs' stopping rules see."""
    size = rules[0].sample.size
    table = _table(2 * size, len(rules))
    for run, rule in enumerate(rules):
        for row, tally in enumerate(rule.sample.tallies):
            table[row, run], table[size + row, run] = tally.count, tally.mean
    return np.asarray(table).reshape(2, size, -1)


def _table(rows: int, columns: int) -> Matrix:
    return zeros((rows, columns))


def _fill(table: Matrix, run: int, column: list[float]) -> None:
    for row, value in enumerate(column):
        table[row, run] = value
