"""Rates on random problems, against a general conic solver."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import expfam
from policy import Problem, anomaly, best_arm, thresholding, top_k
from tests import oracles
from tests.policy.projection.random_problems import random_problem, seeds
from tests.problems import RATES, piece, reference

NAMES = st.sampled_from(sorted(oracles.MEAN))
SEEDS = st.integers(0, 2**32)
# A smaller seed is no simpler a problem, so shrinking would only waste time.
UNSHRUNK = settings(phases=[Phase.explicit, Phase.generate])


def check_bound(bound, names, means, rivals):
    assert bound.rate == pytest.approx(oracles.best_rate(names, means, rivals), rel=2e-5, abs=1e-7)
    achieved = min(oracles.projection(names, bound.weights, means, spec) for spec in rivals)
    assert achieved == pytest.approx(bound.rate, rel=2e-5, abs=1e-7)
    assert 0 <= bound.gap <= 1e-6 * bound.rate
    assert bound.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("seed", seeds(5, 40))
def test_rates_of_random_regions(seed):
    problem, names, unions, means, _ = random_problem([seed, 7])
    bound = problem.lower_bound(mean=means)
    assert bound.answer == "true"
    check_bound(bound, names, means, unions["one"] + unions["two"])


def spread_means(name, size, rng):
    return oracles.MEAN[name](-0.3 - rng.permutation(rng.uniform(0.1, 0.6, size).cumsum()))


@settings(UNSHRUNK, max_examples=20)
@given(NAMES, st.integers(2, 5), SEEDS, st.booleans())
def test_rates_of_rankings(name, size, seed, lowest):
    rng = np.random.default_rng(seed)
    means, k = spread_means(name, size, rng), int(rng.integers(1, size))
    order = np.argsort(means if lowest else -means).tolist()
    bound = top_k(getattr(expfam, name)(), size, k, lowest=lowest).lower_bound(mean=means)
    assert bound.answer == frozenset(order[:k])
    pairs = [pair[:: -1 if lowest else 1] for pair in product(order[:k], order[k:])]
    check_bound(bound, [name] * size, means, [oracles.swap(size, *pair) for pair in pairs])


@settings(UNSHRUNK, max_examples=15)
@given(NAMES, st.integers(3, 5), SEEDS)
def test_rates_of_anomalies(name, size, seed):
    usual, odd = spread_means(name, 2, np.random.default_rng(seed))
    means = np.array([odd] + [usual] * (size - 1))
    rivals = []
    for other in range(1, size):
        rest = [u for u in range(size) if u != other]
        rows = np.vstack([oracles.swap(size, rest[0], u)["A_ub"] for u in rest[1:]])
        rivals.append({"A_eq": rows, "b_eq": np.zeros(len(rows))})
    bound = anomaly(getattr(expfam, name)(), size).lower_bound(mean=means)
    assert bound.answer == 0
    check_bound(bound, [name] * size, means, rivals)


def test_rate_of_thresholding_over_mixed_families():
    names, means = ["gaussian", "bernoulli", "poisson", "exponential"], [1.0, 0.2, 0.9, 0.3]
    at_level = [0.5, 0.0, np.log(0.5), -2.0]
    rivals = [{"A_eq": np.eye(4)[[u]], "b_eq": [at_level[u]]} for u in range(4)]
    bound = thresholding([getattr(expfam, n)() for n in names], 4, 0.5).lower_bound(mean=means)
    assert bound.answer == {0, 2}
    check_bound(bound, names, means, rivals)


@pytest.mark.parametrize("tolerance", [0.0, 0.1])
def test_rate_of_gaussians_with_unequal_variances(tolerance):
    sigmas, means = np.array([1, 3, 0.5, 2]), np.array([1.0, 0.2, 0.6, -1.0])
    rivals = [
        {"A_ub": oracles.swap(4, 0, u)["A_ub"] * sigmas, "b_ub": [-tolerance]} for u in (1, 2, 3)
    ]
    problem = best_arm([expfam.gaussian(sigma) for sigma in sigmas], 4, tolerance)
    check_bound(problem.lower_bound(mean=means), ["gaussian"] * 4, means / sigmas, rivals)


def test_known_distributions_give_chernoffs_rate():
    points = [[0.0, 1.0, -1.0], [1.0, 1.0, 0.0], [0.0, -0.5, -1.2], [0.3, 0.0, 0.0]]
    specs = [{"lower": point, "upper": point} for point in points]
    problem = Problem(expfam.bernoulli(), dict(enumerate(map(piece, specs))))
    means = oracles.MEAN["bernoulli"](np.array(points[0]))
    flats = [{"A_eq": np.eye(3), "b_eq": point} for point in points[1:]]
    check_bound(problem.lower_bound(natural=points[0]), ["bernoulli"] * 3, means, flats)


def test_top_k_equals_its_hypotheses_written_out():
    means, unions = [2.0, 0.7, 1.4, 1.0], {}
    for chosen in combinations(range(4), 2):
        rest = set(range(4)) - set(chosen)
        rows = np.vstack([oracles.swap(4, b, a)["A_ub"] for a, b in product(chosen, rest)])
        unions[frozenset(chosen)] = piece({"A_ub": rows, "b_ub": np.zeros(4)})
    listed = Problem(expfam.poisson(), unions).lower_bound(mean=means)
    preset = top_k(expfam.poisson(), 4, 2).lower_bound(mean=means)
    assert (listed.answer, listed.rate) == (preset.answer, pytest.approx(preset.rate, rel=2e-6))


@pytest.mark.parametrize("name", RATES)
def test_reference_rates(name):
    problem, means = reference(name)
    bound = problem.lower_bound(mean=means)
    assert bound.rate == pytest.approx(RATES[name]["rate"], rel=1e-5)
    assert bound.gap <= 1e-6 * bound.rate
    if "hypotheses" in RATES[name]:
        row = RATES[name]
        rivals = [s for key, u in row["hypotheses"].items() if key != row["answer"] for s in u]
        assert bound.answer == row["answer"]
        check_bound(bound, row["families"], means, rivals)
