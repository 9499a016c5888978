"""Problems made of pieces, and the rule's own view of some data."""

import math

import numpy as np

from policy import Box, Polyhedron, Problem
from policy.engine.options import engine_for
from policy.stopping.base import Constants
from tests.policy.stopping.betting.reference import (
    COIN,
    POISSON,
    BoundedLaw,
    NormalLaw,
    gaussian_law,
)
from tests.problems import ball


def bets_of(problem, level=3.0):
    def engine(log_alpha):
        return engine_for(
            problem, None, log_alpha, "betting", constants=Constants(whole_pieces=True)
        )

    return engine(math.log(engine(-1).question.constraints) - level).stopper.bets


def summary_of(bets, seen):
    counts, means, scatters = np.array(seen, dtype=float).T[..., None]
    sums = {"counts": counts, "totals": counts * means, "scatters": scatters, "cubes": 0 * counts}
    return bets.models.summarise(sums)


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
