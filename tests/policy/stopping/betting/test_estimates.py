"""No bet pays more than the likelihood ratio, which bounds how narrow an interval can be."""

import math

import numpy as np
import pytest

import expfam
from policy import TrackAndStop, best_arm
from policy.stopping.betting.estimates import compare
from tests.policy.stopping.betting.cases import run_on

LOG_ALPHA = math.log(0.05)
#: Means at the ends of the range, close to them, and of extreme sizes.
MEANS = {
    "bernoulli": (expfam.bernoulli, [0, 1e-9, 0.02, 0.5, 1 - 1e-9, 1]),
    "binomial": (lambda: expfam.binomial(10**6), [0, 0.3, 5e5, 1e6 - 1, 1e6]),
    "poisson": (expfam.poisson, [0, 1e-9, 0.4, 1e9]),
    "geometric": (expfam.geometric, [1, 1 + 1e-6, 3, 1e9]),
    "exponential": (expfam.exponential, [1e-40, 1e-9, 2, 1e12, 1e40]),
    "gaussian": (lambda: expfam.gaussian(1e-3), [-1e3, 0, 1e-3, 1e3]),
}


def least_loss(family, counts, means, slope, offset):
    """Return about the least loss at which the first mean is slope * second + offset."""
    ends = means[1], (means[0] - offset) / slope
    low, high = np.sort(np.clip(ends, *family.mean_range))
    steps = 1 / (1 + np.exp(np.linspace(-40, 40, 2001)))
    second = np.concatenate([low + (high - low) * steps, high - (high - low) * steps])
    states = np.array([slope * second + offset, second])
    states = states[:, ((states >= family.mean_range[0]) & (states <= family.mean_range[1])).all(0)]
    return (
        (counts[:, None] * family.kl_mean(means[:, None], states)).sum(axis=0).min(initial=np.inf)
    )


@pytest.mark.parametrize(
    ("name", "trials"),
    [(name, 3) for name in MEANS] + [pytest.param(n, 24, marks=pytest.mark.slow) for n in MEANS],
)
def test_every_end_of_an_interval_has_lost_enough_likelihood(name, trials):
    family, rng = MEANS[name][0](), np.random.default_rng(trials)
    problem, tail = best_arm(family, 2), math.log(2) - LOG_ALPHA
    for _ in range(trials):
        counts, means = rng.choice([1, 2, 30, 1e4, 1e9], 2), rng.choice(MEANS[name][1], 2)
        run = run_on(problem, np.column_stack([counts, means, [0, 0]]), -LOG_ALPHA)
        case, means = (counts, means), np.array([tally.mean for tally in run.sample.tallies])
        for count, mean, ends in zip(counts, means, map(run.rule.interval, (0, 1)), strict=True):
            assert ends[0] <= mean <= ends[1], case
            for end in set(ends) - set(family.mean_range):
                assert count * family.kl_mean(mean, end) >= tail + math.log(2), case
        found = compare(run.rule.bettor, 0, 1, 1)
        assert found.difference_interval[0] <= found.difference <= found.difference_interval[1], (
            case
        )
        lines = [
            (1, end) for end in found.difference_interval if abs(end) < np.ptp(family.mean_range)
        ]
        if means[1] > 0:
            assert found.ratio_interval[0] <= found.ratio <= found.ratio_interval[1], case
            lines += [(end, 0) for end in found.ratio_interval if 0 < end < np.inf]
        for line in lines:
            assert least_loss(family, counts, means, *line) >= tail, (case, line)
        assert (
            1 >= found.p_value >= min(2 * math.exp(-least_loss(family, counts, means, 1, 0)), 1)
        ), case


def test_a_ratio_whose_search_runs_to_the_end_of_the_floats():
    test = TrackAndStop(best_arm(expfam.poisson(), 2), alpha=0.05, stopping="betting")
    test.tell_totals([0, 1], [2, 10**9], [1, 1])
    low, high = test.compare(0, 1).ratio_interval
    assert 1 < low < 5e8 < high
