"""The bets on events in time, against sums, quadrature and brute force."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from policy.models.event_payoffs import EventPayoffs
from policy.models.stakes import LOG_RATIO, REGION_SHARE, weight
from policy.models.statistics import Summary
from policy.stopping.betting.search import Side, against_level, against_pair

PAYOFFS, STAKES = EventPayoffs(), np.exp(LOG_RATIO * np.arange(-30, 12))


def seen(events, exposure):
    events, exposure = np.broadcast_arrays(np.atleast_1d(events), 1.0 * exposure)
    return Summary(np.ones(len(events)), events / exposure, exposure)


def log_payoff(events, exposure, rate, stake):
    data = seen(events, exposure)
    nodes, stakes = np.full((2, len(data.means)), rate), np.full((1, len(data.means)), stake)
    return PAYOFFS.lines(data, nodes, stakes)[0].ravel()


@pytest.mark.parametrize("stake", [-1000, -3, -0.2, 1e-4, 0.5, 2])
def test_the_mean_payoff_is_one_for_a_count_and_for_a_censored_lifetime(stake):
    counts = np.arange(200)
    paid = log_payoff(counts, 2.5, 0.8, stake) + stats.poisson.logpmf(counts, 2)
    assert special.logsumexp(paid) == pytest.approx(0, abs=1e-12)
    failed = integrate.quad(lambda t: 0.8 * np.exp(log_payoff(1, t, 0.8, stake)[0] - 0.8 * t), 0, 3)
    assert failed[0] + np.exp(log_payoff(0, 3, 0.8, stake)[0] - 2.4) == pytest.approx(1)


def test_a_region_misses_no_more_often_than_its_share():
    """It is too low only if the next event comes late, and too high if the last came early."""
    events = np.arange(100_000)
    low, high, _ = PAYOFFS.region(seen(events, 1), 0.0, 1)
    late, early = stats.gamma.sf(high, events + 1), stats.gamma.cdf(low[1:], events[1:])
    assert late.sum() + early.sum() < REGION_SHARE
    assert (PAYOFFS.exclusion(seen(events, 1), np.array([low, high]), 1) > -1e-6)[:, 1:].all()


def all_payoffs(events, exposure, rates, sign):
    """Return every stake's log payoff at each rate, from the textbook's likelihood ratio."""
    factors = (1 + np.sinh(STAKES) if sign > 0 else 2 / (1 + np.exp(2 * STAKES)))[:, None]
    return events * np.log(factors) - (factors - 1) * rates * exposure


@np.errstate(all="ignore")
def test_brute_force_finds_no_less_evidence_against_a_level():
    rng = np.random.default_rng(0)
    for _ in range(50):
        events, exposure = rng.poisson(10 ** rng.uniform(-1, 4)), 10 ** rng.uniform(-3, 3)
        level = (events + 1) / exposure * np.exp(rng.normal() * 4 / np.sqrt(events + 4))
        sign = np.sign(events / exposure - level)
        rates = level * np.geomspace(1, 100.0**-sign, 200)
        paid = all_payoffs(events, exposure, rates, sign) + np.log(weight(np.log(STAKES)))[:, None]
        side = Side(PAYOFFS, seen(events, exposure), 1.0)
        found = against_level(side, np.array([level]), np.array(sign), 5.0)[0]
        least = special.logsumexp(paid, axis=0).min()
        assert found <= least + 1e-9
        assert least < 2 or found > least - 0.2


def pair_weights(balanced):
    """Return the weights of two stakes together, with a last row and column for no bet."""
    size, steps = len(STAKES), abs(np.subtract.outer(*[np.arange(len(STAKES))] * 2))
    table, own = np.zeros((size + 1, size + 1)), weight(np.log(STAKES))
    table[:-1, :-1] = own * (balanced * (steps == 0) + (1 - balanced) * 0.84 * 0.25 * 0.6**steps)
    table[-1, :-1] = table[:-1, -1] = own * (1 - balanced) * 0.08
    return table


@pytest.mark.parametrize(("shift", "ratio"), [(0, 1), (0.1, 1), (-0.05, 1), (0, 0.8)])
@np.errstate(all="ignore")
def test_brute_force_finds_no_less_evidence_against_a_pair(shift, ratio):
    rng, weights = np.random.default_rng(0), pair_weights(0.85)
    assert weights.sum() <= 1
    for _ in range(8):
        exposures = 10 ** rng.uniform(0.5, 2.5) * 10 ** rng.uniform(-0.5, 0.5, 2)
        events = rng.poisson(exposures * [1.5, rng.uniform(0, 0.9)])
        high, low = (
            Side(PAYOFFS, seen(*each), 1.0) for each in zip(events, exposures, strict=True)
        )
        found = against_pair(high, low, shift, ratio, 5.0, 0.85, rough=False)[0]
        upper, lower = (PAYOFFS.region(side.data, 5.0, 2) for side in (high, low))
        first, second = (
            np.linspace(upper.low[0], upper.high[0], 12),
            np.linspace(lower.low[0], lower.high[0], 150),
        )
        first = np.vstack([np.tile(first[:, None], 150), (second - shift) / ratio])
        inside = (
            (ratio * first + shift <= second + 1e-12) & (first >= upper.low) & (first <= upper.high)
        )
        if inside.any():
            states = first[inside], np.broadcast_to(second, first.shape)[inside]
            up, down = (
                np.pad(all_payoffs(*each), [(0, 1), (0, 0)])
                for each in zip(events, exposures, states, (1, -1), strict=True)
            )
            least = np.log(np.einsum("is,ij,js->s", np.exp(up), weights, np.exp(down))).min()
            assert found <= least + 1e-9
            assert not 2 < least < 5 or found > least - 0.5
