"""Coins so nearly certain that their means round to 1, against their mirror images near 0."""

import numpy as np
import pytest

from expfam import bernoulli, binomial
from policy import (
    Box,
    Polyhedron,
    Problem,
    ProblemError,
    anomaly,
    best_arm,
    thresholding,
    top_k,
    versus_baseline,
)

COIN = bernoulli()
TINY = 2.0**-40


def halves(sign):
    return Problem(
        COIN, {i: Polyhedron([[sign * s, -sign * s]], [0]) for i, s in enumerate((1, -1))}
    )


def margin(sign):
    rows = {i: ([[sign * s, -sign * s]], [s * 1e-15]) for i, s in enumerate((1, -1))}
    return Problem(COIN, {i: Polyhedron(*row, space="mean") for i, row in rows.items()})


def levels(sign):
    level = 1 - TINY if sign > 0 else TINY
    low, high = Box([None], [level], "mean"), Box([level], [None], "mean")
    return Problem(COIN, dict(enumerate([low, high][::sign])))


@pytest.mark.parametrize(
    ("build", "natural"),
    [
        (lambda s: best_arm(COIN, 3, lowest=s < 0), [20, 21, 25]),
        (lambda s: best_arm(COIN, 3, lowest=s < 0), [45, 44, 0]),
        (lambda s: best_arm(binomial(4), 2, lowest=s < 0, space="parameter"), [300, 301]),
        (lambda s: top_k(COIN, 3, 2, lowest=s < 0), [40, 50, 41]),
        (lambda s: anomaly(COIN, 3), [40, 40, 42]),
        (lambda s: versus_baseline(COIN, 2, 0, 1e-15, lowest=s < 0), [30, 40]),
        (halves, [40, 42]),
        (margin, [30, 32]),
        (levels, [30]),
    ],
)
def test_the_rate_is_that_of_the_mirror_image(build, natural):
    near_one = build(1).lower_bound(natural=natural)
    near_zero = build(-1).lower_bound(natural=-np.array(natural))
    assert near_one.answer == near_zero.answer
    assert near_one.rate == pytest.approx(near_zero.rate, rel=2e-6, abs=0)
    assert near_one.rate > 0


def test_a_level_near_one():
    bound = thresholding(COIN, 1, 1 - TINY).lower_bound(natural=[30])
    expected = COIN.kl(-30, COIN.natural(TINY))
    assert (bound.answer, bound.rate) == ({0}, pytest.approx(expected, rel=1e-6, abs=0))


def test_coins_at_both_ends():
    # Either coin is log(2) from a fair one, and the best rate is that Chernoff information.
    assert best_arm(COIN, 2).lower_bound(natural=[40, -40]).rate == pytest.approx(np.log(2))


def test_a_rate_that_rounding_does_move_is_refused():
    with pytest.raises(ProblemError, match="too small for a float"):
        versus_baseline(COIN, 2, 0, 1e-18, relative=True).lower_bound(natural=[40, 42])
