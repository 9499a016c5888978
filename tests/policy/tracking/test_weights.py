import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.stats import ks_2samp

from expfam import gaussian
from policy import CumulativeTracking, DirectTracking, TrackAndStop, best_arm, simulate, trace
from policy.tracking.following import lift
from tests.problems import EXAMPLE, reference


def lifted(weights, samples):
    floor = 0.5 / np.sqrt(len(weights) ** 2 + samples)
    return np.maximum(weights - lift(weights.tolist(), floor), floor)


@given(
    st.lists(st.sampled_from([0, 1e-3, 0.02, 0.3, 1]), min_size=2, max_size=6), st.integers(0, 9999)
)
def test_the_floor_is_a_projection_in_the_maximum_norm(raw, samples):
    weights, size = np.array([1, *raw]) / (1 + sum(raw)), len(raw) + 1
    floor = 0.5 / np.sqrt(size**2 + samples)
    found = lifted(weights, samples)
    sides = np.column_stack([np.vstack([np.eye(size), -np.eye(size)]), -np.ones(2 * size)])
    goal, bounds = np.eye(size + 1)[size], [(floor, 1)] * size + [(0, 1)]
    best = linprog(goal, sides, [*weights, *-weights], [1 - goal], [1], bounds)
    assert abs(found - weights).max() == pytest.approx(best.fun, abs=1e-9)
    assert found.sum() == pytest.approx(1)
    assert found.min() >= floor


def test_cumulative_tracking_measures_the_control_furthest_behind():
    problem, means = reference(EXAMPLE)
    rule = CumulativeTracking(refresh=0)
    record = trace(problem, mean=means, alpha=0.1, steps=80, seed=1, tracking=rule)
    assert record.choices[0, :5].tolist() == [0, 1, 2, 3, 4]
    credit = np.zeros(5)
    for step in range(80):
        if step:
            credit += lifted(record.weights[0, step], step)
        if step >= 5:
            behind = credit - record.counts[0, step - 1]
            assert behind[record.choices[0, step]] == pytest.approx(behind.max())
            optimal = problem.lower_bound(mean=record.estimates[0, step - 1])
            if optimal.rate > 1e-6:
                assert record.recommendations[0, step - 1] == optimal.answer


@pytest.mark.slow
@pytest.mark.parametrize("tracking", ["cumulative", "direct", "top_two"])
@pytest.mark.parametrize(
    "name", ["two busiest counters", "one odd counter", "lifetimes against a level", "three balls"]
)
def test_shares_approach_the_optimal_weights(name, tracking):
    problem, means = reference(name)
    record = trace(problem, mean=means, alpha=0.1, steps=30_000, runs=4, seed=0, tracking=tracking)
    shares = record.counts[:, -1].mean(axis=0) / 30_000
    assert shares == pytest.approx(problem.lower_bound(mean=means).weights, abs=0.05)


def test_uniform_tracking_is_even_and_slower():
    problem, means = reference(EXAMPLE)
    even, adaptive = (
        simulate(problem, mean=means, alpha=0.1, runs=200, seed=0, tracking=tracking)
        for tracking in ("uniform", "cumulative")
    )
    assert np.ptp(even.counts, axis=1).max() <= 1
    assert even.mean_stopping_time > 1.5 * adaptive.mean_stopping_time


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "stopping"), [(CumulativeTracking, "mixture"), (DirectTracking, "heuristic")]
)
def test_keeping_weights_for_a_while_leaves_stopping_times_as_they_are(rule, stopping):
    problem, options = best_arm(gaussian(), 4), {"alpha": 0.01, "runs": 2000, "stopping": stopping}
    lazy, eager = (
        simulate(problem, mean=[1, 0.3, 0, 0], seed=seed, tracking=rule(refresh), **options)
        for seed, refresh in enumerate([None, 0])
    )
    assert ks_2samp(lazy.stopping_times, eager.stopping_times, method="asymp").pvalue > 0.01


class Last:
    def choose(self, counts, weights, credit, samples):
        return np.full(counts.shape[1], 2)


def test_a_tracking_rule_of_your_own():
    assert TrackAndStop(best_arm(gaussian(), 3), 0.1, tracking=Last()).ask(5) == [0, 1, 2, 2, 2]
    with pytest.raises(ValueError, match="one index below 2"):
        TrackAndStop(best_arm(gaussian(), 2), 0.1, tracking=Last()).ask(5)
