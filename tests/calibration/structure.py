"""Near ties among controls that share unknowns, or that are known to be in order."""

import numpy as np

from expfam import bernoulli, gaussian, poisson
from policy import best_arm, thresholding
from tests.calibration.cases import Case
from tests.structured_problems import items

LINE = np.c_[np.ones(3), np.arange(3)]
ABILITY = bernoulli().mean(np.array(items(5, 0.001)[1]["natural"])).tolist()


def case(question, build, means, misleading):
    return Case(question, build, means, misleading, steps=300)


def sloped(family, intercept):
    means = family.mean(LINE @ [intercept, 0.001]).tolist()
    return lambda: best_arm(family, 3, features=LINE), means, [1, 0, -1]


def rising(family, level, below):
    def build():
        return thresholding(family, list("abc"), level, given="a <= b <= c")

    return build, [below, level - 0.001, level + 0.001], [0, 1, -1]


STRUCTURE_CASES = [
    case("one ability, Bernoulli items", lambda: items(5)[0], ABILITY, [-1] * 5),
    case("a faint slope, Gaussian", *sloped(gaussian(), 0)),
    case("a faint slope, Poisson", *sloped(poisson(), 1)),
    case("rising doses near the level, Gaussian", *rising(gaussian(), 1, 0.9)),
    case("rising doses near the level, Poisson", *rising(poisson(), 3, 2.9)),
]
