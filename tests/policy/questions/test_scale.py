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
