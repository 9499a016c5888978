"""The evidence within a structure, against sums over fine grids of bets and of states."""

import numpy as np
import pytest
from scipy.special import logsumexp

from expfam import bernoulli, exponential, gaussian, poisson
from policy import Problem, TrackAndStop, thresholding
from policy.models.stakes import BETS_SHARE, LOG_RATIO
from policy.models.stakes import weight as weight_of_one
from policy.questions.problem import question_of

FAMILIES = {
    "gaussian": gaussian(2),
    "bernoulli": bernoulli(),
    "poisson": poisson(),
    "exponential": exponential(),
}
SCALES = 2 * LOG_RATIO * np.arange(-9, 7)
weight = np.vectorize(weight_of_one)


class Grid:
    """The loss of some data on a grid of the free coordinates, and mixtures over that grid."""

    def __init__(self, test, estimate, points):
        self.structure = structure = question_of(test.problem).models.structure
        self.family, self.counts, self.totals = test.problem.families[0], test.counts, test.totals
        centre = self.coordinates(estimate)
        curvature = (
            structure.slopes.T * (self.counts * self.family.variance(estimate)) @ structure.slopes
        )
        axes = np.linalg.cholesky(np.linalg.inv(curvature))
        steps = np.linspace(-9, 9, points)
        self.points = (
            centre + np.reshape(np.meshgrid(*[steps] * len(centre)), (len(centre), -1)).T @ axes.T
        )
        self.log_cell = np.log(np.linalg.det(axes) * (steps[1] - steps[0]) ** len(centre))
        self.points = self.points[self.loss(self.points) < np.inf]
        self.losses = self.loss(self.points)

    def coordinates(self, natural):
        return np.linalg.lstsq(self.structure.slopes, natural - self.structure.offset)[0]

    def natural(self, points):
        return self.structure.offset + points @ self.structure.slopes.T

    def loss(self, points):
        natural = self.natural(points)
        inside = (natural < self.family.natural_range[1]).all(axis=1)
        natural = np.where(inside[:, None], natural, -1)
        values = self.family.log_partition(natural) @ self.counts - natural @ self.totals
        return np.where(inside, values, np.inf)

    def mixed(self, centre, log_size):
        """Return the log of the likelihood's mean under round Gaussians of every scale."""
        squares, free = ((self.points - centre) ** 2).sum(axis=1), len(centre)
        logs = -squares / 2 * np.exp(-2 * SCALES[:, None]) - free * (
            SCALES[:, None] + np.log(2 * np.pi) / 2
        )
        # The grid cannot resolve the narrowest, so each is given the mass that it should have.
        logs -= np.maximum(logsumexp(logs, axis=1, keepdims=True) + self.log_cell, 0)
        weights = np.log(1.999 * weight(SCALES + log_size))[:, None]
        return logsumexp(weights + logs - self.losses) + self.log_cell

    def log_size(self, state):
        variances = self.family.variance(self.natural(state[None])[0])
        return np.log((variances / self.structure.spreads[:, 0] ** 2).mean()) / 2

    def prior(self, state):
        return self.loss(state[None])[0] + self.mixed(self.structure.inside, np.log(0.08))

    def bets(self, state):
        return self.loss(state[None])[0] + self.mixed(state, self.log_size(state))


def told(problem, rule, natural, counts):
    test, family = TrackAndStop(problem, 1e-5, rule), problem.families[0]
    totals = counts * family.mean(natural)
    test.tell_totals(list(problem.controls), counts, totals.round() if family.discrete else totals)
    return test


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["betting", "mixture"])
@pytest.mark.parametrize("counts", [[300, 200, 250], [30, 4, 60], [900, 0, 15]])
@pytest.mark.parametrize("name", FAMILIES)
def test_in_two_dimensions_no_state_has_less_evidence(name, counts, rule):
    features, counts, family = (
        np.array([[1, 0], [1, 1], [1, 2.0]]),
        np.array(counts),
        FAMILIES[name],
    )
    hypotheses = {"up": "slope > 0", "down": "slope < 0"}
    problem = Problem(family, hypotheses, 3, features=features, unknowns=["level", "slope"])
    z, variance = 4.6, family.variance(-1.0)
    slope = min(
        z / 2 * np.sqrt((1 / counts[0] + 1 / counts[2]) / variance),
        0.45 if name == "exponential" else 1.5,
    )
    natural = features @ [-1 - slope, slope]
    test = told(problem, rule, natural, counts)
    grid = Grid(test, natural, 55)
    levels = -1 - slope + np.linspace(-0.9, 0.9, 25)
    rivals = [(level, 0) for level in levels] + [(level, -0.1) for level in levels[::4]]
    states = [grid.coordinates(features @ rival) for rival in rivals]
    if rule == "mixture":
        least = min(map(grid.prior, states))
    elif name == "gaussian":
        least = min(map(grid.bets, states))
    else:
        least = min(
            max(grid.bets(x) + np.log(BETS_SHARE), grid.prior(x) + np.log(1 - BETS_SHARE))
            for x in states
        )
    assert test.statistic <= max(least, 0) + 0.01
    if counts.min() > 100:
        assert test.statistic >= least - 2.5


@pytest.mark.parametrize("counts", [[300, 200], [5, 0], [12, 40]])
@pytest.mark.parametrize("name", FAMILIES)
def test_on_a_line_no_state_has_less_evidence(name, counts):
    family, counts = FAMILIES[name], np.array(counts)
    given = ["natural(a) == x - 2", "natural(b) == 2*x - 3"]
    problem = Problem(
        family, {"up": "x > 0", "down": "x < 0"}, ["a", "b"], unknowns=["x"], given=given
    )
    x = min(2.5 / np.sqrt(counts.sum() * family.variance(-2.0)), 1.2)
    natural = np.array([x - 2, 2 * x - 3])
    test = told(problem, "betting", natural, counts)
    grid, stakes = Grid(test, natural, 801), LOG_RATIO * np.arange(-40, 12)
    edge = grid.coordinates(np.array([-2.0, -3]))
    up = np.sign(grid.structure.slopes[0, 0])
    size = (
        np.log((family.variance(np.array([-2.0, -3])) * grid.structure.slopes[:, 0] ** 2).mean())
        / 2
    )

    def evidence(state):
        paid = grid.loss(state[None]) - grid.loss(state + up * np.exp(stakes)[:, None])
        bets = logsumexp(paid, b=weight(stakes + size)) + np.log(BETS_SHARE)
        return max(bets, grid.prior(state) + np.log(1 - BETS_SHARE))

    with np.errstate(over="ignore"):
        least = min(evidence(edge - up * back) for back in np.linspace(0, 2, 21))
    assert min(least, test.threshold) - 0.3 <= test.statistic <= max(least, 0) + 1e-6


def test_a_dose_is_settled_by_a_lower_one_without_being_measured():
    problem = thresholding(bernoulli(), list("abcd"), 0.3, given="a <= b <= c <= d")
    for rule in ("betting", "mixture", "concentration"):
        test = TrackAndStop(problem, 0.05, rule)
        test.tell_totals(["b", "c"], [2000, 2000], [200, 1200])
        assert test.decision == {"c", "d"}
        assert test.intervals[0, 1] < 0.3 < test.intervals[3, 0]
