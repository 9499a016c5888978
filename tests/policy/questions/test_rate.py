"""The rate that given shares achieve."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import minimize

from expfam import bernoulli, gaussian, poisson
from policy import (
    Bounded,
    Problem,
    ProblemError,
    UnknownVariance,
    anomaly,
    best_arm,
    thresholding,
    top_k,
    versus_baseline,
)
from tests.problems import RATES, reference


@pytest.mark.parametrize("name", RATES)
def test_the_optimal_weights_achieve_the_lower_bound(name):
    problem, means = reference(name)
    for costs in (None, 1 + np.arange(len(means)) % 3):
        bound = problem.lower_bound(mean=means, costs=costs)
        found = problem.rate(bound.weights, mean=means, costs=costs)
        assert found == pytest.approx(bound.rate, rel=2e-6)


MEANS, NAMES = np.array([4.0, 3.7, 2.0, 1.5]), list("abcd")
RULE = {"quiet": "c < 1 and d < 1 or a < c", "busy": "otherwise"}


def beaten(chosen, slack):
    return [
        lambda x, i=i, j=j: [x[i] - x[j] + slack] for i in chosen for j in {0, 1, 2, 3} - {*chosen}
    ]


#: For each right answer, the boundaries of the states at which it is wrong.
QUESTIONS = {
    "best": (lambda: best_arm(poisson(), 4), [beaten([0], 0)]),
    "lowest": (lambda: best_arm(poisson(), 4, lowest=True), [beaten([3], 0)]),
    "tolerance": (lambda: best_arm(poisson(), 4, 0.5), [beaten([0], 0.5), beaten([1], 0.5)]),
    "top": (lambda: top_k(poisson(), 4, 3, 0.7), [beaten([0, 1, k], 0.7) for k in (2, 3)]),
    "level": (
        lambda: thresholding(poisson(), 4, 3),
        [[lambda x, i=i: [x[i] - 3] for i in range(4)]],
    ),
    "baseline": (
        lambda: versus_baseline(poisson(), 4, 2, 0.2, relative=True),
        [[lambda x, i=i: [x[i] - 1.2 * x[2]] for i in (0, 1, 3)]],
    ),
    "formula": (
        lambda: Problem(poisson(), RULE, NAMES),
        [[lambda x: x[2:] - 1, lambda x: [x[0] - x[2]]]],
    ),
}


def least_loss(weights, boundary, means=MEANS):
    return minimize(
        lambda x: weights @ (x - means - means * np.log(x / means)),
        means,
        bounds=[(0.01, 20)] * 4,
        constraints={"type": "eq", "fun": boundary},
        tol=1e-14,
    ).fun


@pytest.mark.parametrize("name", QUESTIONS)
def test_other_weights_agree_with_scipy(name):
    build, answers = QUESTIONS[name]
    problem, costs = build(), np.array([1, 2, 3, 5])
    for weights in [*np.random.default_rng(0).dirichlet(np.ones(4), 2), [0.02, 0.58, 0.01, 0.39]]:
        rate = max(min(least_loss(weights, each) for each in answer) for answer in answers)
        assert problem.rate(weights, mean=MEANS) == pytest.approx(rate, rel=1e-6)
        found = problem.rate(np.multiply(weights, 7), natural=np.log(MEANS), costs=costs)
        assert found == pytest.approx(rate / (weights @ costs), rel=1e-6)
    bound = problem.lower_bound(mean=MEANS, costs=costs)
    assert problem.rate(bound.weights, mean=MEANS, costs=costs) == pytest.approx(bound.rate, 2e-6)


def test_an_anomaly_agrees_with_scipy():
    weights, means = np.array([0.1, 0.2, 0.3, 0.4]), np.array([3.0, 1, 1, 1])
    rate = min(
        least_loss(weights, lambda x, i=i, j=j: x[[i, j]] - x[0], means)
        for i, j in combinations([1, 2, 3], 2)
    )
    assert anomaly(poisson(), 4).rate(weights, mean=means) == pytest.approx(rate, rel=1e-6)


def test_free_variances_labels_and_extremes():
    for model in (UnknownVariance(), Bounded(-9, 9)):
        found = best_arm(model, ["a", "b"]).rate({"b": 3, "a": 1}, mean=[1, 0], sd=[2, 3])
        assert found == pytest.approx(1 / 2 / (4 / 0.25 + 9 / 0.75))
    assert best_arm(gaussian(), 3).rate([1, 1, 0], mean=[2, 1, 0]) == 0
    assert best_arm(gaussian(), 2).rate([1, 2], mean=[1, 1]) == 0
    coins = best_arm(bernoulli(), 2)
    mirrored = coins.rate([1, 3], natural=[-40, -41])
    assert coins.rate([1, 3], natural=[40, 41]) == pytest.approx(mirrored, rel=1e-6, abs=0)


@pytest.mark.parametrize("weights", [[1], [0, 0], [2, -1], [1, np.inf]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ProblemError, match="weights"):
        best_arm(gaussian(), 2).rate(weights, mean=[1, 0])


def test_a_state_in_no_hypothesis_is_refused():
    with pytest.raises(ProblemError, match="in no hypothesis"):
        Problem(gaussian(), {"low": "a < 0", "high": "a > 1"}, ["a"]).rate([1], mean=[0.5])


@pytest.mark.parametrize("weights", [[0.2, 0.5, 0.3], [0.3, 0.7, 0]])
@pytest.mark.parametrize("tolerance", [0, 0.1])
def test_features_agree_with_the_formula_for_least_squares(weights, tolerance):
    rows = np.array([[1, 0], [0, 1], [0.9, 0.3]])
    problem, means = best_arm(gaussian(), 3, tolerance, features=rows), rows @ [1, 0.2]
    covariance = np.linalg.inv(rows.T * weights @ rows)

    def against(i, j):
        gap = rows[i] - rows[j]
        return max(means[i] - means[j] + tolerance, 0) ** 2 / 2 / (gap @ covariance @ gap)

    rate = max(min(against(i, j) for j in {0, 1, 2} - {i}) for i in range(3))
    assert problem.rate(weights, unknowns=[1, 0.2]) == pytest.approx(rate, rel=1e-6)
    bound = problem.lower_bound(mean=means)
    assert problem.rate(bound.weights, mean=means) == pytest.approx(bound.rate, rel=2e-6)
