"""Data for the model checks, and the ways in which they arrive."""

import csv
from functools import cache

import numpy as np

from policy.models.base import model_of
from policy.models.rows import Rows
from policy.monitoring import ModelChecks


def checks_for(family, size=2):
    """Checks for controls of one family, or with free variance if it is None."""
    return ModelChecks(range(size), [family and model_of(family)] * size)


def singles(values, controls=None, size=2):
    values = np.asarray(values, float)
    return Rows.single(np.arange(len(values)) % size if controls is None else controls, values)


def totals(controls, counts, sums, scatters=np.nan):
    columns = np.broadcast_arrays(controls, counts, sums, scatters)
    return Rows(columns[0].ravel(), *(column.ravel().astype(float) for column in columns[1:]))


def part(rows, index):
    return rows.some(index)


def batch(checks, rows):
    """Return the warnings that a batch adds."""
    known = len(checks.warnings)
    checks.add(rows)
    checks.end_batch()
    return checks.warnings[known:]


def live(checks, rows):
    """Hand rows over when they are due, as a live test does."""
    start = 0
    while start < len(rows.counts):
        end = start + min(max(3 * start, 256), 2048)
        batch(checks, part(rows, slice(start, end)))
        start = end
    return checks.warnings


def in_batches(checks, rows, size):
    for start in range(0, len(rows.counts), size):
        batch(checks, part(rows, slice(start, start + size)))
    return checks.warnings


def kinds(warnings):
    """Name each warning by the words that come before its evidence."""
    words = ("drift", "spread", "running totals")
    return [word for text in warnings for word in words if word in text.split(":")[0]]


@cache
def column(path, name):
    with open(path, newline="") as file:
        return np.array([float(row[name]) for row in csv.DictReader(file)])


def revenue(rng, n):
    """Generated revenue per user, of whom 98% buy nothing."""
    return (rng.random(n) < 0.02) * rng.lognormal(3, 1, n)


def rounds_played(rng, n):
    """Generated counts with a mean of about 50, and a variance of about 700 times that."""
    return np.floor(rng.lognormal(2.6, 1.63, n))
