"""Rates per unit of cost, against a general conic solver that knows only the rival sets."""

from functools import partial
from itertools import product

import cvxpy as cp
import numpy as np
import pytest

from policy import anomaly, best_arm, thresholding, top_k, versus_baseline
from tests import oracles
from tests.oracles import _minimum as minimum
from tests.policy.pieces.mean_oracles import LAWS, divergences, of_means
from tests.problems import RATES, reference

COSTS = np.array([1.0, 9.0, 0.3, 2.5])
MEANS = np.array([0.5, 0.8, 0.2, 0.35])
ONE = np.eye(4)


def check(bound, costs, loads_of):
    """Each of ``loads_of`` gives the divergences to one rival set, times a share."""
    mix = cp.Variable(len(loads_of), nonneg=True)
    constraints = [cp.sum(mix) == 1]
    loads = sum(each(mix[j], constraints) for j, each in enumerate(loads_of))
    assert bound.rate == pytest.approx(minimum(cp.max(loads / costs), constraints), rel=1e-4)
    achieved = []
    for each in loads_of:
        constraints = []
        achieved.append(minimum(bound.weights @ each(cp.Constant(1.0), constraints), constraints))
    assert min(achieved) / (bound.weights @ costs) == pytest.approx(bound.rate, rel=1e-4)


def test_mixed_sensors():
    (problem, means), row = reference("mixed sensors"), RATES["mixed sensors"]
    rivals = row["hypotheses"]["drift"] + row["hypotheses"]["stuck"]
    loads = [partial(oracles._divergences, row["families"], means, spec) for spec in rivals]
    check(problem.lower_bound(mean=means, costs=COSTS[:3]), COSTS[:3], loads)


def at_most(row, bound=0.0):
    return of_means([row], [bound])


def sides(slope, margin, tolerance=0.0):
    """Control 1 is above the line and the others are below it; these make that wrong."""
    (low, high), gap = slope, (margin - tolerance, margin + tolerance)
    return [at_most(ONE[1] - low * ONE[0], gap[0])] + [
        at_most(high * ONE[0] - ONE[u], -gap[1]) for u in (2, 3)
    ]


CASES = {
    "best_arm": (
        lambda f: best_arm(f, 4, 0.05),
        [at_most(ONE[1] - ONE[u], -0.05) for u in (0, 2, 3)],
    ),
    "top_k": (
        lambda f: top_k(f, 4, 2),
        [at_most(ONE[a] - ONE[b]) for a, b in product((0, 1), (2, 3))],
    ),
    "top_k with a tolerance": (
        lambda f: top_k(f, 4, 2, tolerance=0.05),
        [at_most(ONE[a] - ONE[b], -0.05) for a, b in product((0, 1), (2, 3))],
    ),
    "thresholding": (
        lambda f: thresholding(f, 4, 0.42),
        [at_most(s * ONE[u], s * 0.42) for u, s in enumerate((1, 1, -1, -1))],
    ),
    "margin": (lambda f: versus_baseline(f, 4, 0, 0.1), sides((1, 1), 0.1)),
    "margin with a tolerance": (
        lambda f: versus_baseline(f, 4, 0, 0.1, tolerance=0.05),
        sides((1, 1), 0.1, 0.05),
    ),
    "relative margin": (lambda f: versus_baseline(f, 4, 0, -0.1, True), sides((0.9, 0.9), 0)),
    "relative margin with a tolerance": (
        lambda f: versus_baseline(f, 4, 0, 0.2, True, 0.1),
        sides((1.1, 1.3), 0),
    ),
}


@pytest.mark.parametrize(
    "name",
    ["bernoulli", *(pytest.param(n, marks=pytest.mark.slow) for n in ("gaussian", "poisson"))],
)
@pytest.mark.parametrize("case", [*CASES, "anomaly"])
def test_presets(case, name):
    if case == "anomaly":
        means = np.array([0.3, 0.7, 0.3, 0.3])
        groups = (np.delete(ONE, other, axis=0) for other in (0, 2, 3))
        rivals = [of_means(np.zeros((1, 4)), [1], g[1:] - g[0], [0, 0]) for g in groups]
        problem = anomaly(LAWS[name][0], 4)
    else:
        means, rivals, problem = MEANS, CASES[case][1], CASES[case][0](LAWS[name][0])
    loads = [partial(divergences, [name] * 4, means, rival) for rival in rivals]
    check(problem.lower_bound(mean=means, costs=COSTS), COSTS, loads)
