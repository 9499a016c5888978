"""Problems to bet on, and runs that hold given data."""

import math

import numpy as np
import pytest

from policy import Box, EventRate, Polyhedron, Problem
from policy.run.options import setting_for
from policy.run.step import Run
from policy.stopping.betting.options import Betting
from policy.stopping.setting import Constants
from tests.policy.stopping.betting.reference import (
    COIN,
    EXPONENTIAL,
    POISSON,
    BoundedLaw,
    EventLaw,
    NormalLaw,
    Seen,
    gaussian_law,
)
from tests.problems import ball

LEVEL = 4.0
#: A law, and the range that its true means are drawn from.
LAWS = {
    "coin": (COIN, 0.05, 0.95),
    "rare coin": (COIN, 0.001, 0.03),
    "sure coin": (COIN, 0.97, 0.999),
    "Poisson": (POISSON, 0.02, 3),
    "exponential": (EXPONENTIAL, 0.1, 4),
    "Gaussian": (gaussian_law(0.7), -1, 2),
    "wide Gaussian": (gaussian_law(3.0), -1, 2),
    "normal": (NormalLaw(0.5), -1, 2),
    "wide normal": (NormalLaw(4.0), -1, 2),
    "bounded": (BoundedLaw(-1, 3, 30), -0.5, 2.5),
    "two-point": (BoundedLaw(0, 1, 0.02), 0.01, 0.9),
    "events": (EventLaw(), 0.02, 3),
}


def trials(quick, thorough):
    return pytest.mark.parametrize(
        "seeds", [range(quick), pytest.param(range(quick, thorough), marks=pytest.mark.slow)]
    )


def observe(rng, name, count=None):
    law, low, high = LAWS[name]
    count = count or round(math.exp(rng.uniform(1, 9)))
    return Seen.of(law.draw(rng, rng.uniform(low, high), count))


def standard_error(law, seen):
    """A distance at which the evidence is moderate, even if all observations are equal."""
    return math.sqrt(seen.scatter + law.unit**2 / 4) / seen.count


def run_on(problem, seen, level=LEVEL, balanced=None, whole_pieces=True):
    """Return a run under the betting rule that holds some data, and has not judged them."""

    def setting(log_alpha):
        constants = Constants(whole_pieces=whole_pieces)
        return setting_for(problem, None, log_alpha, Betting(balanced), constants=constants)

    run = Run(setting(math.log(setting(-1).question.constraints) - level))
    hold(run, seen)
    return run


def hold(run, seen):
    """Give a run other data."""
    timed = isinstance(run.sample.models[0].stated, EventRate)
    sums = [[n, n * mean, 0, scatter, 0, *[n] * timed] for n, mean, scatter in seen]
    run.sample.restore(list(enumerate(np.array(sums, dtype=float).tolist())))


def any_controls(laws):
    """Return a problem whose controls have some laws, and whose stakes have their own units."""
    rest, middle = [None] * (len(laws) - 1), np.mean(np.clip(laws[0].model.mean_range, -9e9, 9e9))
    middle = middle if np.isfinite(laws[0].model.mean_range).all() else 1.5
    halves = (
        Box([None, *rest], [middle, *rest], "mean"),
        Box([middle, *rest], [None, *rest], "mean"),
    )
    return Problem([law.model for law in laws], dict(enumerate(halves)))


def _boxes(laws, *corners):
    boxes = {name: Box(low, high, "mean") for name, (low, high) in enumerate(corners)}
    return laws, Problem([law.model for law in laws], boxes)


def _others(laws, *pieces):
    return laws, Problem([law.model for law in laws], dict(enumerate(pieces)))


#: Each gives the laws, and a problem whose first hypothesis is one piece.
PIECES = {
    "boxes with gaps": lambda: _boxes(
        [COIN, COIN], ([0.1, 0.2], [0.4, 0.6]), ([0.5, 0.2], [0.9, 0.6]), ([0.1, 0.7], [0.9, 0.9])
    ),
    "boxes that touch": lambda: _boxes(
        [COIN, POISSON],
        ([None, None], [0.4, 0.6]),
        ([0.4, None], [None, None]),
        ([None, 0.6], [0.4, None]),
    ),
    "boxes, free variances": lambda: _boxes(
        [BoundedLaw(0, 1), NormalLaw(0.4)],
        ([0.1, None], [0.4, 0.6]),
        ([0.4, None], [None, None]),
        ([None, 0.6], [0.4, None]),
    ),
    "boxes, bounded and a coin": lambda: _boxes(
        [BoundedLaw(0, 1), COIN], ([None, 0.2], [0.4, 0.6]), ([0.4, 0.7], [None, 0.9])
    ),
    "half-planes": lambda: _others(
        [COIN, COIN], Polyhedron([[1, 1]], [0]), Polyhedron([[-1, -1]], [0])
    ),
    "balls": lambda: _others([gaussian_law(0.7), POISSON], ball([0, -1], 1), ball([2, -1], 1)),
}
