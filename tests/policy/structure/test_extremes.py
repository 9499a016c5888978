"""Data whose best fit lies at infinity, or at the edge of a family's domain."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logit

from expfam import bernoulli, exponential, poisson
from policy import TrackAndStop, best_arm, thresholding

LINE = np.c_[np.ones(4), np.arange(4)]
RISING = {"features": LINE, "unknowns": ["base", "slope"], "given": "slope >= 0"}


def told(problem, rule, counts, totals):
    test = TrackAndStop(problem, 0.05, rule)
    test.tell_totals(list(problem.controls), counts, totals)
    return test


@pytest.mark.parametrize("known", [{"features": LINE}, RISING], ids=["line", "rising line"])
@pytest.mark.parametrize(
    ("family", "each", "loss"),
    [(bernoulli(), 0, -np.log(0.7)), (bernoulli(), 1, -np.log(0.3)), (poisson(), 0, 0.3)],
)
def test_doses_that_all_give_the_same_extreme_result_decide(known, family, each, loss):
    """A steep line puts one outer dose at the level, and costs the others nothing."""
    problem, data = thresholding(family, 4, 0.3, **known), ([200] * 4, [200 * each] * 4)
    assert told(problem, "concentration", *data).statistic == pytest.approx(200 * loss, abs=0.01)
    for rule in ("betting", "mixture"):
        test = told(problem, rule, *data)
        assert test.decision == frozenset(range(4 * each))
        assert abs(test.intervals - each).max() < 0.1


def test_an_interval_is_found_where_a_wider_one_would_leave_the_domain():
    test = told(best_arm(exponential(), 3, features=LINE[:3]), "betting", [50] * 3, [50, 99, 5000])
    assert test.decision == 2
    for (estimate, low, high), truth in zip(test.unknowns.values(), (-1, 0.495), strict=True):
        assert estimate == pytest.approx(truth, rel=0.01)
        assert 0.2 < min(low / truth, high / truth) < 1 < max(low / truth, high / truth) < 3


def test_the_statistic_is_a_likelihood_ratio_when_only_the_unsmoothed_fit_breaks_the_order():
    counts, totals = np.array([1, 50, 0, 1]), np.array([0, 10, 0, 0])

    def least(*constraints):
        def loss(x):
            return counts @ np.logaddexp(0, LINE @ x) - totals @ LINE @ x

        bounds = [(None, None), (0, None)]
        return minimize(loss, [0, 1], bounds=bounds, constraints=constraints, tol=1e-12).fun

    expected = least({"type": "ineq", "fun": lambda x: LINE[3] @ x - logit(0.3)}) - least()
    test = told(thresholding(bernoulli(), 4, 0.3, **RISING), "concentration", counts, totals)
    assert test.statistic == pytest.approx(expected, abs=1e-3)


def test_a_single_zero_that_breaks_the_order_is_no_evidence_about_another_control():
    problem = thresholding(poisson(), list("abc"), 1, given="a <= b <= c")
    test = told(problem, "concentration", [50, 1, 5000], [11, 0, 4990])
    assert test.statistic == pytest.approx(4990 * np.log(0.998) + 10, abs=1e-3)


def test_a_fit_that_starts_far_away_is_not_held_back_by_unmeasured_controls():
    features = np.column_stack([np.ones(9), np.linspace(0, 1, 9)])
    test = TrackAndStop(best_arm(exponential(), 9, features=features), 0.05, "heuristic")
    test.tell_totals([0, 8], [80, 40], [80e4, 40e5])
    # Two controls fix the line, so the closest rival is the state with equal means.
    common = (80e4 + 40e5) / 120
    loss = 80 * np.log(common / 1e4) + 40 * np.log(common / 1e5)
    assert test.statistic == pytest.approx(loss, rel=1e-6)
