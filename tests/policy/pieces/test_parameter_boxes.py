"""Boxes whose bounds are on each family's usual parameter."""

import numpy as np
import pytest

import expfam
from policy import Box, Problem


def test_a_falling_parameter_swaps_the_bounds():
    families = [expfam.exponential(), expfam.geometric(), expfam.rayleigh()]
    stated = {
        "fast": Box([2, 0.5, None], [None, None, 1], space="parameter"),
        "slow": Box([None, 0.1, 2], [1, 0.25, 3], space="parameter"),
    }
    by_hand = {
        "fast": Box([None, None, None], [0.5, 1, 2], space="mean"),
        "slow": Box([1, 3, 8], [None, 9, 18], space="mean"),
    }
    for answer, means in (("fast", [0.3, 0.5, 1]), ("slow", [4, 5, 10])):
        bounds = [Problem(families, each).lower_bound(mean=means) for each in (stated, by_hand)]
        assert bounds[0].answer == answer
        assert bounds[0].rate == pytest.approx(bounds[1].rate, rel=1e-9)


def test_the_rate_between_two_exponential_rates():
    boxes = {rate: Box([rate], [rate], space="parameter") for rate in (1, 4)}
    bound = Problem(expfam.exponential(), boxes).lower_bound(mean=[1])
    assert (bound.answer, bound.rate) == (1, pytest.approx(3 - np.log(4)))


@pytest.mark.parametrize(
    ("family", "reason"),
    [
        (expfam.Family("y", 1, "-log(-theta)", support="(0, oo)"), "no usual parameter"),
        (expfam.bernoulli(), r"empty: no p of control 0, which ranges over \(0, 1\)"),
    ],
)
def test_refusals(family, reason):
    with pytest.raises(ValueError, match=f"'high'.*{reason}"):
        Problem(family, {"low": Box([0], [0.5], "mean"), "high": Box([2], [3], "parameter")})
