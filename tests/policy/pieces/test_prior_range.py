"""Mixture tests that the first release saved resume under the priors that they began with.

``saved/expected.json`` holds the statistic that commit 8ab9bd6 gave when it wrote each file.
"""

import json
from pathlib import Path

import pytest

from expfam import gaussian
from policy import Box, Convex, Problem, TrackAndStop
from policy.compat.prior_range import prior_range
from policy.questions.problem import question_of

SAVED = Path(__file__).parent / "saved"
EXPECTED = json.loads((SAVED / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_the_statistic_is_the_released_one(name):
    test = TrackAndStop.load(SAVED / name)
    assert test.statistic == pytest.approx(EXPECTED[name], rel=0, abs=1e-6)


def test_saving_again_keeps_the_priors(tmp_path):
    name = "v1-hyperbola-poisson.json"
    TrackAndStop.load(SAVED / name).save(tmp_path / name)
    test = TrackAndStop.load(tmp_path / name)
    assert test.statistic == pytest.approx(EXPECTED[name], rel=0, abs=1e-6)


@pytest.mark.parametrize("sigma", [1e-12, 1e12])
def test_a_piece_in_extreme_units_still_has_a_range(sigma):
    disc = Convex([f"({sigma}*a - 5)^2 + ({sigma}*b)^2 <= 1"], ["a", "b"])
    problem = Problem(gaussian(sigma), {0: Box([None, None], [0, None]), 1: disc})
    pieces = question_of(problem, True).pieces
    found = prior_range(pieces.checked[1].shape)
    low, high = sigma * (pieces.extents[:, 1] if found is None else found)
    assert (low <= [5, 0]).all()
    assert (high >= [5, 0]).all()
