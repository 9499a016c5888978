"""Problems and states at which a stopping rule is most likely to err."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import expfam
from policy import (
    Bounded,
    Box,
    Polyhedron,
    Problem,
    UnknownVariance,
    anomaly,
    best_arm,
    thresholding,
    top_k,
    versus_baseline,
)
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
    #: The direction in which each control's estimate must stray for a wrong answer.
    misleading: list[int]
    steps: int = 2000
    tracking: object = None
    runs: int = 1000
    sd: list[float] | None = None
    #: Gives values to draw from, in place of the model at ``means``.
    data: Callable[[], list[np.ndarray]] | None = None

    @property
    def truth(self):
        return {"data": self.data()} if self.data else {"mean": self.means, "sd": self.sd}


def boxes():
    low, high = Box([None, None], [2, None], "mean"), Box([2, None], [None, 0.5], "mean")
    both = Box([2, 0.5], [None, None], "mean")
    return Problem([expfam.poisson(), expfam.bernoulli()], {"low": low, "high": [high, both]})


def polyhedra():
    sides = {"under": Polyhedron([[1, 1]], [-1]), "over": Polyhedron([[-1, -1]], [1])}
    return Problem([expfam.gaussian(), expfam.exponential()], sides)


def formulas(model, overlap=False, **hypotheses):
    return lambda: Problem(model(), hypotheses, ["a", "b", "c"], overlap=overlap)


def balls():
    return Problem([expfam.gaussian(), expfam.poisson()], {0: ball([0, 0], 1), 1: ball([2, 0], 1)})


def points():
    states = {"fair": [0.5, 0.5], "first": [0.6, 0.5], "second": [0.5, 0.6]}
    return Problem(expfam.bernoulli(), {k: Box(p, p, "mean") for k, p in states.items()})


def own_family():
    """The exponential tilt of a uniform variable, whose inverse mean map has no closed form."""
    return expfam.Family(T="y", h="1", A="log((exp(theta) - 1)/theta)", support="[0, 1]")


FAMILY_CASES = [
    Case(
        "best arm, Bernoulli, near tie",
        lambda: best_arm(expfam.bernoulli(), 2),
        [0.501, 0.5],
        [-1, 1],
    ),
    Case(
        "best arm, Gaussian, clear gap",
        lambda: best_arm(expfam.gaussian(), 3),
        [0.5, 0, 0],
        [-1, 1, 1],
    ),
    Case(
        "best arm, Bernoulli, rare events",
        lambda: best_arm(expfam.bernoulli(), 3),
        [0.0021, 0.002, 0.002],
        [-1, 1, -1],
        20_000,
        runs=500,
    ),
    Case(
        "best arm, Gaussian, just outside the tolerance",
        lambda: best_arm(expfam.gaussian(), 2, tolerance=0.5),
        [0.501, 0],
        [-1, 1],
    ),
    Case(
        "best arm, Poisson, contrary user",
        lambda: best_arm(expfam.poisson(), 3),
        [1.01, 1, 0.5],
        [-1, 1, 0],
        tracking=Contrary(),
    ),
    Case(
        "best arm, own family, near tie",
        lambda: best_arm(own_family(), 2),
        [0.401, 0.4],
        [-1, 1],
        500,
    ),
    Case(
        "top 2, geometric, near tie",
        lambda: top_k(expfam.geometric(), 3, 2),
        [9, 2.01, 2],
        [0, -1, 1],
    ),
    Case(
        "thresholding, exponential, near the level",
        lambda: thresholding(expfam.exponential(), 2, 1),
        [1.001, 4],
        [-1, 0],
    ),
    Case(
        "thresholding, Poisson, rare events",
        lambda: thresholding(expfam.poisson(), 1, 0.001),
        [0.00099],
        [1],
        50_000,
    ),
    Case(
        "anomaly, Rayleigh, faint", lambda: anomaly(expfam.rayleigh(), 3), [2.02, 2, 2], [-1, 1, -1]
    ),
    Case("union of boxes, mixed, near a face", boxes, [1.999, 0.5], [1, 0]),
    Case("polyhedra, mixed, near a face", polyhedra, [-0.001, 1], [1, 1], 500),
    Case("balls, mixed, near where they touch", balls, [0.999, 1], [1, 0], 500),
    Case(
        'a contrast or "otherwise", Bernoulli, near tie',
        formulas(expfam.bernoulli, above="a + b > 2*c", rest="otherwise"),
        [0.3, 0.5, 0.4005],
        [1, 1, -1],
        runs=500,
    ),
    Case(
        'the lowest or "otherwise", Poisson, near the level',
        formulas(expfam.poisson, low="min(a, b, c) < 2", rest="otherwise"),
        [2.001] * 3,
        [-1] * 3,
        500,
        runs=500,
    ),
    Case(
        "any one below 0, with overlap, near the level",
        formulas(expfam.gaussian, True, a="a < 0", b="b < 0", c="c < 0", rest="otherwise"),
        [0.001] * 3,
        [-1] * 3,
    ),
    # Here the bound is nearly attained, so the interval must be narrow.
    Case(
        "single points, Bernoulli",
        points,
        [0.5, 0.5],
        [1, 1],
        5000,
        runs=8000,
    ),
    Case(
        "baseline, Bernoulli, at a margin of -0.02",
        lambda: versus_baseline(expfam.bernoulli(), 2, 0, margin=-0.02),
        [0.1, 0.07999],
        [-1, 1],
    ),
    Case(
        "baseline, exponential, at a margin of 3",
        lambda: versus_baseline(expfam.exponential(), 2, 0, margin=3),
        [0.5, 3.499],
        [-1, 1],
        500,
    ),
    Case(
        "baseline, Poisson, at a margin of 20%",
        lambda: versus_baseline(expfam.poisson(), 2, 0, margin=0.2, relative=True),
        [2, 2.401],
        [1, -1],
    ),
    Case(
        "top 2, Gaussian, just outside the tolerance",
        lambda: top_k(expfam.gaussian(2), 3, 2, tolerance=0.2),
        [3, 0.201, 0],
        [0, -1, 1],
    ),
    Case(
        "thresholding, Bernoulli, just outside the tolerance",
        lambda: thresholding(expfam.bernoulli(), 1, 0.3, tolerance=0.02),
        [0.2799],
        [1],
    ),
]

#: Only the betting rule serves these. Without ``sd``, bounded data take the two bounds as values.
FREE_VARIANCE_CASES = [
    Case(
        "best arm, unknown variance, near tie",
        lambda: best_arm(UnknownVariance(), 2),
        [0.001, 0],
        [-1, 1],
        sd=[2, 2],
    ),
    Case(
        "best arm, unknown variances 1 and 100",
        lambda: best_arm(UnknownVariance(), 2),
        [0.001, 0],
        [-1, 1],
        sd=[1, 10],
    ),
    Case(
        "best arm, unknown variance, small counts",
        lambda: best_arm(UnknownVariance(), 2),
        [0.001, 0],
        [-1, 1],
        60,
        sd=[3, 1],
        runs=4000,
    ),
    Case(
        "thresholding, unknown variance, near the level",
        lambda: thresholding(UnknownVariance(), 1, 5),
        [5.001],
        [-1],
        sd=[3],
    ),
    Case(
        "baseline, unknown variance, at a margin of 10%",
        lambda: versus_baseline(UnknownVariance(), 2, 0, margin=0.1, relative=True),
        [10, 10.999],
        [-1, 1],
        sd=[2, 3],
    ),
    Case("best arm, bounded, two-point", lambda: best_arm(Bounded(1, 5), 2), [3.001, 3], [-1, 1]),
    Case(
        "best arm, bounded, two-point and narrow",
        lambda: best_arm(Bounded(0, 1), 2),
        [0.1001, 0.1],
        [-1, 1],
        sd=[0.3, 0.01],
    ),
    Case(
        "thresholding, bounded, rare events",
        lambda: thresholding(Bounded(0, 100), 1, 0.5),
        [0.501],
        [-1],
        10_000,
    ),
    Case(
        "baseline, bounded, at a margin of -0.05",
        lambda: versus_baseline(Bounded(0, 1), 2, 0, margin=-0.05),
        [0.8, 0.7499],
        [-1, 1],
        sd=[0.2, 0.2],
    ),
]


def revenue(buyers=0.02, mean=1.0):
    """Mostly zeros, and lognormal purchases."""
    rng = np.random.default_rng(0)
    values = np.where(rng.random(10**6) < buyers, rng.lognormal(0, 1.5, 10**6), 0)
    return values * (mean / values.mean())


#: These data are not normal, so only the heuristic wait for skew holds the error down.
SKEWED_CASES = [
    *(
        Case(
            f"thresholding, skewed revenue, at {share} of its mean",
            lambda share=share: thresholding(UnknownVariance(), 1, share),
            [1],
            [-1],
            5000,
            data=lambda: [revenue()],
        )
        for share in (0.5, 0.95)
    ),
    Case(
        "best arm, skewed revenue and a less skewed rival",
        lambda: best_arm(UnknownVariance(), 2),
        [1, 0.9],
        [-1, 1],
        5000,
        data=lambda: [revenue(), revenue(0.2, 0.9)],
    ),
]

#: Two controls, for the intervals and the comparison. The second should seem the higher.
COVERAGE_CASES = [
    Case(
        name,
        lambda model=model: best_arm(model(), 2),
        means,
        [-1, 1],
        steps,
        sd=sd,
        runs=200,
    )
    for name, model, means, steps, sd in [
        ("Bernoulli", expfam.bernoulli, [0.3, 0.3], 10_000, None),
        ("Poisson, rare events", expfam.poisson, [0.01, 0.003], 50_000, None),
        ("exponential, small counts", expfam.exponential, [3, 0.5], 100, None),
        ("unknown variances 1 and 25", UnknownVariance, [10, 10], 10_000, [1, 5]),
        ("unknown variance, small counts", UnknownVariance, [8, 5], 100, [2, 1]),
        ("bounded, two-point", lambda: Bounded(1, 5), [4, 2.5], 10_000, None),
        ("bounded, rare events", lambda: Bounded(0, 100), [1, 1], 20_000, None),
    ]
]
