"""Rankings too large to look at every pair give what a full look gives."""

import numpy as np
import pytest

from expfam import bernoulli, gaussian
from policy import TrackAndStop, UnknownVariance, best_arm, top_k

pytestmark = pytest.mark.filterwarnings("ignore::policy.ModelWarning")


@pytest.mark.parametrize("lowest", [False, True])
def test_the_statistic_of_a_large_table_is_the_least_over_all_pairs(lowest):
    rng, size = np.random.default_rng(0), 300
    counts, means = (
        rng.integers(1, 400, size),
        np.append(rng.normal(6, 1, 150), rng.normal(-6, 1, 150)),
    )
    test = TrackAndStop(top_k(gaussian(), size, 150, lowest=lowest), 0.05)
    test.tell_totals(range(size), counts, counts * means)
    losses = np.subtract.outer(means[:150], means[150:]) ** 2 / np.add.outer(
        1 / counts[:150], 1 / counts[150:]
    )
    assert test.statistic == pytest.approx(losses.min() / 2)


@pytest.mark.parametrize("size", [400, pytest.param(10_000, marks=pytest.mark.slow)])
def test_the_top_half_takes_a_batch_and_settles_those_far_from_the_middle(size):
    means = np.linspace(0.9, 0.1, size)
    test = TrackAndStop(top_k(bernoulli(), size, size // 2), 0.05, "betting")
    test.tell_totals(range(size), [10_000] * size, np.rint(means * 10_000))
    assert set(range(size * 2 // 5)) < test.confirmed < set(range(size // 2))
    assert set(range(size * 3 // 5, size)) < test.ruled_out < set(range(size // 2, size))
    assert test.remaining() > 10**6
    assert (
        set(test.ask(20)) <= set(test.active) == set(range(size)) - test.confirmed - test.ruled_out
    )


def test_one_well_measured_control_rules_out_thousands():
    test = TrackAndStop(best_arm(UnknownVariance(), 3000), 0.05)
    counts, means = np.append([2] * 5, [400] * 2995), np.append([9, 9, 9, 9, 9, 5], np.zeros(2994))
    test.tell_totals(range(3000), counts, counts * means, sd=[1] * 3000)
    assert test.ruled_out == set(range(6, 3000))


@pytest.mark.parametrize("stopping", ["betting", "mixture", "concentration"])
@pytest.mark.parametrize("lowest", [False, True])
def test_a_poorly_measured_control_far_from_the_divide_holds_up_the_others(stopping, lowest):
    size, sign = 300, -1 if lowest else 1
    means = sign * np.append(np.linspace(3, 2, 150), np.linspace(-2, -3, 150))
    counts = np.append(np.full(size - 1, 5000), 1)
    test = TrackAndStop(top_k(gaussian(), size, 150, lowest=lowest), 1e-9, stopping)
    test.tell_totals(range(size), counts, counts * means)
    assert not test.done
    assert test.statistic <= (2 + 3) ** 2 / 2
    test.tell_totals([size - 1], [5000], [5000 * means[-1]])
    assert set(test.decision) == set(range(150))


def test_the_rates_of_a_large_ranking_count_pairs_away_from_the_divide():
    rng, size = np.random.default_rng(1), 60
    sds, means = np.exp(rng.normal(0, 1.5, size)), np.append(rng.random(30) + 3, rng.random(30))
    problem = top_k([gaussian(sd) for sd in sds], size, 30)

    def least_loss(weights):
        variances, gaps = sds**2 / weights, np.subtract.outer(means[:30], means[30:])
        return (gaps**2 / np.add.outer(variances[:30], variances[30:])).min() / 2

    state = {"mean": means}
    bound, even = problem.lower_bound(**state), np.full(size, 1 / size)
    assert not bound.approximate
    assert bound.rate == pytest.approx(least_loss(bound.weights), rel=1e-7)
    assert problem.rate(even, **state) == pytest.approx(least_loss(even))
