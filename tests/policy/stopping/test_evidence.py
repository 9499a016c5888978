"""What a test reports on the way: intervals, what is ruled out, and that nothing fits."""

import numpy as np
import pytest
from scipy.stats import binomtest

import expfam
from expfam import bernoulli, gaussian, poisson
from policy import Box, Problem, TrackAndStop, anomaly, best_arm, thresholding, top_k
from tests import oracles
from tests.problems import EXAMPLE, reference

RULES = pytest.mark.parametrize("rule", ["mixture", "concentration", "betting"])


def told(problem, rule, count, means):
    test = TrackAndStop(problem, 0.05, rule)
    test.tell_totals(problem.controls, [count] * len(means), [round(count * m) for m in means])
    return test


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "runs"), [("mixture", 80), ("concentration", 10)], ids=["mixture", "concentration"]
)
@pytest.mark.parametrize("name", sorted(oracles.DRAW))
def test_intervals_cover_at_all_times(name, rule, runs):
    rng, truth, alpha, misses = np.random.default_rng(0), np.array([0.3, 0.6]), 0.5, 0
    problem = best_arm(getattr(expfam, name)(), 2)
    for _ in range(runs):
        test, missed = TrackAndStop(problem, alpha, rule), False
        for size in (1, 1, 1, 2, 4, 10, 40, 400):
            # Chasing the control that looks better is what biases an ordinary interval.
            control = int(np.argmax(np.nan_to_num(test.means, nan=np.inf)))
            test.tell(control, oracles.DRAW[name](rng, truth[control], size))
            low, high = test.intervals.T
            missed |= not ((low <= truth) & (truth <= high)).all()
        misses += missed
    assert binomtest(misses, runs).proportion_ci(0.99).high < alpha


@RULES
def test_a_gaussian_interval_has_its_closed_form(rule):
    test = TrackAndStop(best_arm(gaussian(2), 3), 0.05, rule)
    test.tell_totals([0, 1], [100, 400], [50.0, -40.0])
    low, high = test.intervals.T
    assert (low[:2] + high[:2]) / 2 == pytest.approx([0.5, -0.1])
    assert (low[2], high[2]) == (-np.inf, np.inf)
    widths = (high - low)[:2] / 2
    if rule == "concentration":
        assert widths == pytest.approx(np.sqrt(8 * test.threshold / np.array([100, 400])))
    else:
        # Between the fixed-sample 95% interval, and two and a half times that.
        assert widths / (1.96 * 2 / np.sqrt([100, 400])) == pytest.approx(1.75, abs=0.75)


@RULES
def test_intervals_at_the_ends_of_the_range(rule):
    (zero, above), (below, one) = told(best_arm(bernoulli(), 2), rule, 1000, [0, 1]).intervals
    assert (zero, one) == (0, 1)
    assert 0.003 < above < 0.05
    assert below == pytest.approx(1 - above, rel=1e-3)


@RULES
@pytest.mark.parametrize(
    ("problem", "means", "out", "confirmed"),
    [
        (best_arm(bernoulli(), list("abc")), [0.5, 0.5, 0.1], {"c"}, set()),
        (best_arm(bernoulli(), 3, lowest=True), [0.5, 0.1, 0.1], {0}, set()),
        (best_arm(bernoulli(), 3, tolerance=0.3), [0.8, 0.55, 0.1], {2}, set()),
        (top_k(poisson(), 4, 2), [9, 5, 5, 1], {3}, {0}),
        (thresholding(poisson(), 3, 5), [9, 5, 1], {2}, {0}),
        (anomaly(poisson(), 4), [5, 5, 9, 5], {0, 1, 3}, {2}),
        (reference(EXAMPLE)[0], [0, 3, 2, 4, 5], {"H2", "H3"}, set()),
    ],
)
def test_what_is_ruled_out(problem, means, out, confirmed, rule):
    assert TrackAndStop(problem, 0.05, rule).ruled_out == set()
    test = told(problem, rule, 2000, means)
    assert (test.ruled_out, test.confirmed) == (out, confirmed)


@RULES
@pytest.mark.parametrize(
    ("problem", "means"),
    [
        (reference(EXAMPLE)[0], [30, 30, 30, 30, 30]),
        (reference("three balls")[0], [-6, 0.05]),
        (anomaly(gaussian(), 4), [0, 1, 2, 3]),
        (Problem(bernoulli(), {0: Box([-2], [-2]), 1: Box([2], [2])}), [0.55]),
    ],
)
def test_data_that_fit_no_hypothesis(problem, means, rule):
    test = told(problem, rule, 1000, means)
    assert (test.done, test.status, test.decision) == (True, "no_fit", None)
