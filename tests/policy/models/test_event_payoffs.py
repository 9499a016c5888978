"""The bets on events in time, against sums, quadrature and brute force."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from policy import EventRate, best_arm
from policy.models.base import model_of
from policy.models.stakes import LOG_RATIO, REGION_SHARE, weight
from policy.models.tally import Tally
from policy.run.options import setting_for
from policy.run.step import Run
from policy.stopping.betting.bets import Bettor, Side
from policy.stopping.betting.pair import PairBets

MODEL, STAKES = model_of(EventRate()), np.exp(LOG_RATIO * np.arange(-30, 12))
WEIGHTS = np.array([weight(size) for size in np.log(STAKES)])


@pytest.fixture(scope="module")
def bettor():
    setting = setting_for(best_arm(EventRate(), 2), 0.05, None)
    return Bettor(setting, Run(setting).sample, 0.85)


def seen(events, exposure):
    tally = Tally(MODEL.law, 1, 1)
    tally.restore([1.0, float(events), 0.0, 0.0, 0.0, float(exposure)])
    MODEL.summarise(tally)
    return tally


def log_payoff(events, exposure, rate, stake):
    return MODEL.log_payoff(seen(events, exposure), rate, stake)


@pytest.mark.parametrize("stake", [-1000, -3, -0.2, 1e-4, 0.5, 2])
def test_the_mean_payoff_is_one_for_a_count_and_for_a_censored_lifetime(stake):
    counts = np.arange(200)
    paid = [log_payoff(count, 2.5, 0.8, stake) for count in counts] + stats.poisson.logpmf(
        counts, 2
    )
    assert special.logsumexp(paid) == pytest.approx(0, abs=1e-12)
    failed = integrate.quad(lambda t: 0.8 * np.exp(log_payoff(1, t, 0.8, stake) - 0.8 * t), 0, 3)
    assert failed[0] + np.exp(log_payoff(0, 3, 0.8, stake) - 2.4) == pytest.approx(1)


def test_a_region_misses_no_more_often_than_its_share():
    """It is too low only if the next event comes late, and too high if the last came early."""
    events = np.arange(100_000)
    tallies = [seen(count, 1) for count in events]
    regions = [MODEL.region(tally, 0.0, 1) for tally in tallies]
    low, high = np.transpose([(region.low, region.high) for region in regions])
    late, early = stats.gamma.sf(high, events + 1), stats.gamma.cdf(low[1:], events[1:])
    assert late.sum() + early.sum() < REGION_SHARE
    for tally, region in zip(tallies[1:], regions[1:], strict=True):
        assert min(MODEL.exclusion(tally, end, 1) for end in (region.low, region.high)) > -1e-6


def all_payoffs(events, exposure, rates, sign):
    """Return every stake's log payoff at each rate, from the textbook's likelihood ratio."""
    factors = (1 + np.sinh(STAKES) if sign > 0 else 2 / (1 + np.exp(2 * STAKES)))[:, None]
    return events * np.log(factors) - (factors - 1) * rates * exposure


@np.errstate(all="ignore")
def test_brute_force_finds_no_less_evidence_against_a_level(bettor):
    rng = np.random.default_rng(0)
    for _ in range(50):
        events, exposure = rng.poisson(10 ** rng.uniform(-1, 4)), 10 ** rng.uniform(-3, 3)
        level = (events + 1) / exposure * np.exp(rng.normal() * 4 / np.sqrt(events + 4))
        sign = np.sign(events / exposure - level)
        rates = level * np.geomspace(1, 100.0**-sign, 200)
        paid = all_payoffs(events, exposure, rates, sign) + np.log(WEIGHTS)[:, None]
        side = Side(MODEL, seen(events, exposure), 1.0)
        found = bettor.against_level(side, float(level), float(sign), 5.0, 1, False)
        least = special.logsumexp(paid, axis=0).min()
        assert found <= least + 1e-9
        assert least < 2 or found > least - 0.2


def pair_weights(balanced):
    """Return the weights of two stakes together, with a last row and column for no bet."""
    size, steps = len(STAKES), abs(np.subtract.outer(*[np.arange(len(STAKES))] * 2))
    table, own = np.zeros((size + 1, size + 1)), WEIGHTS
    table[:-1, :-1] = own * (balanced * (steps == 0) + (1 - balanced) * 0.84 * 0.25 * 0.6**steps)
    table[-1, :-1] = table[:-1, -1] = own * (1 - balanced) * 0.08
    return table


@pytest.mark.parametrize(("shift", "ratio"), [(0, 1), (0.1, 1), (-0.05, 1), (0, 0.8)])
@np.errstate(all="ignore")
def test_brute_force_finds_no_less_evidence_against_a_pair(bettor, shift, ratio):
    rng, weights = np.random.default_rng(0), pair_weights(0.85)
    assert weights.sum() <= 1
    for _ in range(8):
        exposures = 10 ** rng.uniform(0.5, 2.5) * 10 ** rng.uniform(-0.5, 0.5, 2)
        events = rng.poisson(exposures * [1.5, rng.uniform(0, 0.9)])
        high, low = (Side(MODEL, seen(*each), 1.0) for each in zip(events, exposures, strict=True))
        found = PairBets(bettor).against(high, low, shift, ratio, 5.0, -np.inf, np.inf)
        upper, lower = (MODEL.region(side.tally, 5.0, 2) for side in (high, low))
        first, second = (
            np.linspace(upper.low, upper.high, 12),
            np.linspace(lower.low, lower.high, 150),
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
