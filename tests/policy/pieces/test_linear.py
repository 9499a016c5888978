"""The search for a point inside rows, against linear programming."""

import numpy as np
import pytest
from scipy.optimize import linprog

from policy.pieces.linear import point_inside, slacks
from tests.policy.projection.random_problems import seeds


def widest_margin(rows):
    size = rows.shape[1] - 1
    margin = np.c_[rows[:, :-1], np.ones(len(rows))]
    bounds = [(None, None)] * size + [(None, 1)]
    return linprog(-np.eye(size + 1)[size], margin, rows[:, -1], bounds=bounds).x[size]


@pytest.mark.parametrize("seed", seeds(4, 40))
def test_a_point_is_found_just_when_there_is_one_in_any_units(seed):
    rng = np.random.default_rng(seed)
    for _ in range(25):
        size = rng.integers(1, 7)
        # Small whole numbers give many polyhedra that are flat or only just empty.
        rows = rng.integers(-2, 3, (rng.integers(3, 3 * size + 2), size + 1)).astype(float)
        rows = rows[rows[:, :-1].any(axis=1)]
        margin = widest_margin(rows)
        units, offset = 10 ** rng.uniform(-12, 12, size), rng.choice([0, 30, 1e7], size)
        moved = np.c_[rows[:, :-1] / units, rows[:, -1] + rows[:, :-1] @ offset]
        moved *= 10 ** rng.uniform(-9, 9, (len(rows), 1))
        for strict, expected in (True, margin > 1e-7), (False, margin > -1e-7):
            point = point_inside(moved, np.full(len(rows), strict), units)
            assert (point is not None) == expected
            if expected:
                assert (slacks(rows, point / units - offset) > (0 if strict else -1e-6)).all()


@pytest.mark.parametrize("wide", [1.0, 1e7, 1e15])
@pytest.mark.parametrize("narrow", [1e-2, 1e-14])
def test_a_wide_range_does_not_hide_a_narrow_one(narrow, wide):
    rows = np.array([[1, 0, narrow], [-1, 0, 0], [0, 1, 2 * wide], [0, -1, -wide]])
    assert (slacks(rows, point_inside(rows, np.full(4, True), np.ones(2))) > 0).all()
