"""The likelihood ratio statistic against a direct maximisation of the likelihood."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import expfam
from policy import Box, Problem, TrackAndStop, anomaly, best_arm, thresholding, top_k
from tests import oracles

NAMES = st.sampled_from(sorted(oracles.MEAN))
SEEDS = st.integers(0, 2**32)
GRIDS = {
    "gaussian": np.linspace(-5, 5, 20001),
    "bernoulli": np.linspace(0, 1, 20001),
    "poisson": np.linspace(0, 10, 20001),
    "exponential": np.geomspace(1e-4, 20, 20001),
}


def observe(names, seed):
    rng = np.random.default_rng(seed)
    return [oracles.DRAW[name](rng, rng.uniform(0.1, 0.9), rng.integers(1, 9)) for name in names]


def likelihoods(name, data, grid):
    return oracles.LOG_DENSITY[name](data[:, None], grid).sum(axis=0)


def check(problem, data, maxima):
    test = TrackAndStop(problem, 0.1)
    for control, values in enumerate(data):
        test.tell(control, values)
    *_, second, best = sorted(maxima)
    assert test.statistic == pytest.approx(best - second, abs=1e-4)


@given(st.lists(NAMES, min_size=1, max_size=3), SEEDS)
def test_unions_of_boxes(names, seed):
    data = observe(names, seed)
    lows = np.random.default_rng(seed).uniform(0.05, 0.75, (4, len(names)))
    lows[:, 0] = [0.1, 0.3, 0.5, 0.7]
    best = [
        sum(
            likelihoods(name, values, np.linspace(edge, edge + 0.2, 2001)).max()
            for name, values, edge in zip(names, data, low, strict=True)
        )
        for low in lows
    ]
    boxes = [Box(low, low + 0.2, space="mean") for low in lows]
    families = [getattr(expfam, name)() for name in names]
    problem = Problem(families, {"a": boxes[::3], "b": boxes[1], "c": boxes[2]})
    check(problem, data, [max(best[::3]), best[1], best[2]])


def table(name, size, seed):
    data = observe([name] * size, seed)
    return data, np.array([likelihoods(name, values, GRIDS[name]) for values in data])


@given(NAMES, SEEDS, st.integers(1, 3), st.booleans())
def test_rankings(name, seed, k, lowest):
    data, rows = table(name, 4, seed)
    rows = rows[:, ::-1] if lowest else rows
    below = np.maximum.accumulate(rows, axis=1)
    above = np.maximum.accumulate(rows[:, ::-1], axis=1)[:, ::-1]
    maxima = [
        np.where(np.isin(range(4), chosen)[:, None], above, below).sum(axis=0).max()
        for chosen in combinations(range(4), k)
    ]
    check(top_k(getattr(expfam, name)(), 4, k, lowest=lowest), data, maxima)


@given(NAMES, SEEDS, st.integers(3, 5))
def test_anomalies(name, seed, size):
    data, rows = table(name, size, seed)
    maxima = [rows[u].max() + np.delete(rows, u, axis=0).sum(axis=0).max() for u in range(size)]
    check(anomaly(getattr(expfam, name)(), size), data, maxima)


@given(NAMES, SEEDS)
def test_thresholding(name, seed):
    data, rows = table(name, 3, seed)
    split = np.searchsorted(GRIDS[name], 0.45)
    sides = [(row[: split + 1].max(), row[split:].max()) for row in rows]
    problem = thresholding(getattr(expfam, name)(), 3, GRIDS[name][split])
    check(problem, data, map(sum, product(*sides)))


@given(NAMES, SEEDS, st.sampled_from([0.01, 0.3]))
def test_a_tolerance(name, seed, tolerance):
    data = observe([name] * 3, seed)
    grid = GRIDS[name][GRIDS[name] <= GRIDS[name][-1] - tolerance]
    grid = np.append(grid, GRIDS[name][-1] - tolerance)
    leader, *others = sorted(data, key=lambda values: -values.mean())
    free = [likelihoods(name, values, [values.mean()])[0] for values in (leader, *others)]
    losses = []
    for other, best in zip(others, free[1:], strict=True):
        raised = np.minimum(grid + tolerance, GRIDS[name][-1])
        overtaken = likelihoods(name, leader, grid) + likelihoods(name, other, raised)
        losses.append(free[0] + best - overtaken.max())
    check(best_arm(getattr(expfam, name)(), 3, tolerance), data, [0, -min(losses)])
