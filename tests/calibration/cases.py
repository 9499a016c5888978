"""Problems and states at which a stopping rule is most likely to err."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import expfam
from policy import Box, Polyhedron, Problem, anomaly, best_arm, thresholding, top_k
from tests.problems import ball


class Contrary:
    """A user who ignores the advice and measures the control that the policy wants least."""

    def choose(self, counts, weights, credit, samples):
        return (weights * np.sqrt(counts) + 0.01 * counts).argmin(axis=0)


class Case(NamedTuple):
    """A wrong answer is likeliest close to a boundary, where most runs go on to ``steps``."""

    question: str
    build: Callable[[], Problem]
    means: list[float]
    steps: int = 2000
    tracking: object = "cumulative"
    runs: int = 2000


def boxes():
    low, high = Box([None, None], [2, None], "mean"), Box([2, None], [None, 0.5], "mean")
    both = Box([2, 0.5], [None, None], "mean")
    return Problem([expfam.poisson(), expfam.bernoulli()], {"low": low, "high": [high, both]})


def polyhedra():
    sides = {"under": Polyhedron([[1, 1]], [-1]), "over": Polyhedron([[-1, -1]], [1])}
    return Problem([expfam.gaussian(), expfam.exponential()], sides)


def balls():
    return Problem([expfam.gaussian(), expfam.poisson()], {0: ball([0, 0], 1), 1: ball([2, 0], 1)})


def points():
    states = {"fair": [0.5, 0.5], "first": [0.6, 0.5], "second": [0.5, 0.6]}
    return Problem(expfam.bernoulli(), {k: Box(p, p, "mean") for k, p in states.items()})


def own_family():
    """The exponential tilt of a uniform variable, whose inverse mean map has no closed form."""
    return expfam.Family(T="y", h="1", A="log((exp(theta) - 1)/theta)", support="[0, 1]")


CASES = [
    Case("best arm, Bernoulli, near tie", lambda: best_arm(expfam.bernoulli(), 2), [0.501, 0.5]),
    Case("best arm, Gaussian, clear gap", lambda: best_arm(expfam.gaussian(), 3), [0.5, 0, 0]),
    Case(
        "best arm, Bernoulli, rare events",
        lambda: best_arm(expfam.bernoulli(), 3),
        [0.0021, 0.002, 0.002],
        20_000,
    ),
    Case(
        "best arm, Gaussian, just outside the tolerance",
        lambda: best_arm(expfam.gaussian(), 2, tolerance=0.5),
        [0.501, 0],
    ),
    Case(
        "best arm, Poisson, contrary user",
        lambda: best_arm(expfam.poisson(), 3),
        [1.01, 1, 0.5],
        tracking=Contrary(),
    ),
    Case("best arm, own family, near tie", lambda: best_arm(own_family(), 2), [0.401, 0.4], 500),
    Case("top 2, geometric, near tie", lambda: top_k(expfam.geometric(), 3, 2), [9, 2.01, 2]),
    Case(
        "thresholding, exponential, near the level",
        lambda: thresholding(expfam.exponential(), 2, 1),
        [1.001, 4],
    ),
    Case(
        "thresholding, Poisson, rare events",
        lambda: thresholding(expfam.poisson(), 1, 0.001),
        [0.00099],
        50_000,
    ),
    Case("anomaly, Rayleigh, faint", lambda: anomaly(expfam.rayleigh(), 3), [2.02, 2, 2]),
    Case("union of boxes, mixed, near a face", boxes, [1.999, 0.5]),
    Case("polyhedra, mixed, near a face", polyhedra, [-0.001, 1], 500),
    Case("balls, mixed, near where they touch", balls, [0.999, 1], 500),
    # Here the bound is nearly attained, so the interval must be narrow.
    Case("single points, Bernoulli", points, [0.5, 0.5], 20_000, runs=10_000),
]
