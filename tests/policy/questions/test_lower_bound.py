import math

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import minimize_scalar
from scipy.special import rel_entr

from expfam import bernoulli, exponential, gaussian, poisson
from policy import (
    Box,
    ConvergenceError,
    Convex,
    Polyhedron,
    Problem,
    ProblemError,
    anomaly,
    best_arm,
    thresholding,
    top_k,
)
from policy.allocation import rates
from policy.run.options import setting_for
from policy.run.step import Run
from tests.problems import EXAMPLE, FIVE_COINS, FOUR_COINS, ball, reference

a, b = sp.symbols("a b")


def coin_divergence(p, q):
    return rel_entr(p, q) + rel_entr(1 - p, 1 - q)


def test_the_papers_example():
    problem, means = reference(EXAMPLE)
    bound = problem.lower_bound(mean=means)
    assert bound.rate == pytest.approx(0.4, rel=1e-9)
    assert bound.weights[0] + bound.weights[3] == pytest.approx(0.8)
    assert bound.weights[1] + bound.weights[4] == pytest.approx(0.2)
    assert bound.samples(0.1) == pytest.approx(coin_divergence(0.1, 0.9) / 0.4)
    assert bound.samples(log_alpha=-1000) == pytest.approx(2500)
    assert bound.samples(0.5) == bound.samples(0.9) == 0


@pytest.mark.parametrize(
    ("means", "published"),
    [(FOUR_COINS, [0.417, 0.390, 0.136, 0.057]), (FIVE_COINS, [0.336, 0.251, 0.177, 0.132, 0.104])],
)
def test_weights_published_by_garivier_and_kaufmann(means, published):
    weights = best_arm(bernoulli(), len(means)).lower_bound(mean=means).weights
    assert weights == pytest.approx(published, abs=1.1e-3)


@pytest.mark.parametrize(
    ("problem", "means"),
    [
        (best_arm(bernoulli(), 3), [0.5, 0.5, 0.3]),
        (top_k(poisson(), 4, 2), [3, 2, 2, 1]),
        (thresholding(exponential(), 2, 5), [5, 9]),
        (anomaly(gaussian(), 3), [1, 1, 1]),
        (Problem(gaussian(), {0: Box([None], [0]), 1: Box([0], [None])}), [0]),
        (Problem(bernoulli(), {0: Polyhedron([1, -1], 0), 1: Polyhedron([-1, 1], 0)}), [0.3, 0.3]),
        (Problem(gaussian(), {0: ball([0, 0], 1), 1: ball([2, 0], 1)}), [1, 0]),
    ],
)
def test_a_tie_has_rate_zero(problem, means):
    bound = problem.lower_bound(mean=means)
    assert (bound.rate, bound.samples(0.1)) == (0, math.inf)
    assert bound.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("problem", "means"),
    [(reference(EXAMPLE)[0], [9, 9, 9, 9, 9]), (anomaly(gaussian(), 3), [1, 2, 3])],
)
def test_a_state_in_no_hypothesis(problem, means):
    with pytest.raises(ProblemError, match="in no hypothesis"):
        problem.lower_bound(mean=means)


def test_a_rate_that_cannot_be_bracketed_raises(monkeypatch):
    monkeypatch.setattr(rates, "_SEARCH", [(4e-7, 1)])
    problem, means = reference("three balls")
    with pytest.raises(ConvergenceError, match="could not be narrowed"):
        problem.lower_bound(mean=means)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_rates_do_not_depend_on_the_units(scale):
    def waits(unit):
        rate = 1 / unit
        pieces = {"slow": Polyhedron([[-1, -1]], [rate]), "fast": Polyhedron([[1, 1]], [-2 * rate])}
        return Problem(exponential(), pieces).lower_bound(mean=[3 * unit, 4 * unit]).rate

    assert waits(scale) == pytest.approx(waits(2.0), rel=2e-6)


@pytest.mark.parametrize("shift", [0, 1e6])
def test_gaussian_rates_do_not_depend_on_the_origin(shift):
    balls = Problem(gaussian(), {0: ball([shift, shift], 1), 1: ball([shift + 3, shift], 1)})
    assert balls.lower_bound(mean=[shift, shift]).rate == pytest.approx(2, rel=2e-6)
    assert best_arm(gaussian(), 2).lower_bound(mean=[shift + 1, shift]).rate == pytest.approx(1 / 8)


def test_a_box_of_means_equals_its_box_of_natural_parameters():
    def rate(low, high, space):
        boxes = {
            "low": Box([None] * 2, [low] * 2, space),
            "high": Box([high] * 2, [None] * 2, space),
        }
        return Problem(poisson(), boxes).lower_bound(mean=[0.5, 0.8]).rate

    expected = 0.5 * math.log(0.5 / 3) + 2.5
    assert rate(1, 3, "mean") == pytest.approx(expected)
    assert rate(0, math.log(3), "natural") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("inequalities", "expected"),
    [
        ([abs(a - 3) + abs(b) <= 1], 2),
        ([sp.Max(2 - a, b - 1) <= 0], 2),
        ([sp.sqrt((a - 3) ** 2 + b**2) <= 1], 2),
        ([a >= 2 + b**2], 2),
        ([sp.exp(b) + sp.exp(-b) <= a], 2),
        ([sp.log(a - 1) >= b**2, a >= 1.5], 2),
        ([sp.Eq(a, b), a**2 + b**2 <= 100, a >= 3], 4.5),
        (["(a - 3)^2 + b^2 <= 1"], 2),
    ],
)
def test_curved_pieces_with_a_known_distance(inequalities, expected):
    pieces = {"origin": Box([0, 0], [0, 0]), "other": Convex(inequalities, variables=[a, b])}
    bound = Problem(gaussian(), pieces).lower_bound(mean=[0, 0])
    assert bound.rate == pytest.approx(expected, rel=2e-6)


def test_a_tolerance_against_a_search_in_one_dimension():
    def evidence(share):
        def loss(x):
            return share * coin_divergence(0.3, x) + (1 - share) * coin_divergence(0.1, x + 0.05)

        return minimize_scalar(loss, bounds=(0.01, 0.5), options={"xatol": 1e-10}).fun

    best = minimize_scalar(lambda share: -evidence(share), bounds=(0, 1), options={"xatol": 1e-8})
    bound = best_arm(bernoulli(), 2, tolerance=0.05).lower_bound(mean=[0.3, 0.1])
    assert bound.rate == pytest.approx(-best.fun, rel=2e-6)


def test_a_tolerance_that_only_the_leader_can_use():
    # No coin beats 0.99 by 0.02, so it is enough to show that the first is above 0.98.
    bound = best_arm(bernoulli(), 3, tolerance=0.02).lower_bound(mean=[0.9999, 0.9998, 0.1])
    alone = coin_divergence(0.9999, 0.98)
    assert alone * (1 - 1e-6) <= bound.rate <= 1.01 * alone
    assert bound.weights[0] > 0.98


@pytest.mark.parametrize("lowest", [False, True])
@pytest.mark.parametrize("tolerance", [0, 0.02])
@pytest.mark.parametrize("family", [bernoulli(), exponential(), [*map(gaussian, [1, 5, 0.1, 1])]])
def test_the_weights_in_the_loop_are_nearly_optimal(family, tolerance, lowest):
    means = np.random.default_rng(0).beta(0.4, 0.4, (4, 12)).clip(1e-6, 1 - 1e-6)
    problem = best_arm(family, 4, tolerance, lowest=lowest)
    for column in means.T:
        run = Run(setting_for(problem, 0.05, None))
        for row, mean in enumerate(column.tolist()):
            run.sample.add(row, [1.0, mean, 0.0, 0.0, 0.0])
        weights = run.rule.planner.weights([0.25] * 4, 0.01)
        best = problem.lower_bound(mean=column).rate
        assert problem.rate(weights, mean=column) == pytest.approx(best, rel=0.01)


def test_large_rankings_are_solved_without_listing_hypotheses():
    means = np.linspace(0.9, 0.1, 1000)
    bound = best_arm(bernoulli(), 1000).lower_bound(mean=means)
    # At the optimum every challenger is equally hard to dismiss.
    first, rest = bound.weights[0], bound.weights[1:]
    pooled = (first * means[0] + rest * means[1:]) / (first + rest)
    costs = first * coin_divergence(means[0], pooled) + rest * coin_divergence(means[1:], pooled)
    assert costs.min() == pytest.approx(bound.rate, rel=1e-6)
    assert costs.max() == pytest.approx(bound.rate, rel=1e-2)
    assert top_k(bernoulli(), 100, 10).lower_bound(mean=means[::10]).answer == set(range(10))


@pytest.mark.parametrize("seed", range(12))
def test_boxes_that_are_nearly_a_degenerate_game(seed):
    problem, means = reference(EXAMPLE)
    bound = problem.lower_bound(mean=means + np.random.default_rng(seed).normal(0, 1e-4, 5))
    assert bound.rate == pytest.approx(0.4, rel=2e-3)
    assert bound.gap <= 1e-6 * bound.rate


def test_a_top_set_whose_hardest_pairs_are_not_at_the_divide():
    # By symmetry every control gets the same share, and every pair is equally hard.
    bound = top_k(gaussian(), 60, 30).lower_bound(mean=[1] * 30 + [0] * 30)
    assert (bound.rate, bound.approximate) == (pytest.approx(1 / 240, rel=1e-6), False)


def test_right_answers_are_counted_without_listing_them():
    means = [0.5] * 70 + [0.9]
    assert thresholding(bernoulli(), 71, 0.5, 0.1).lower_bound(mean=means).right_answers == 2**70
    bound = top_k(gaussian(), 5, 2, tolerance=0.25).lower_bound(mean=[1, 0.9, 0.8, 0.7, 0])
    # The pairs with the fourth leave out the first, unless they hold it.
    assert bound.right_answers == 4
