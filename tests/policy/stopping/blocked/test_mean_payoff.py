"""The sums against every matching, and the bets' mean payoff by exact enumeration."""

from itertools import combinations_with_replacement, permutations, product

import numpy as np
import pytest
from scipy.stats import binom, multinomial, poisson

from expfam import bernoulli
from policy import best_arm
from policy.geometry.blocks import CUBE, BlockedPair, BlockedSample
from policy.questions.problem import question_of
from policy.stopping.betting.blocks import BOUNDED, SYMMETRIC, evidence_from

#: Coins have no pilot, and a sample does not look at the range of what it is given.
TWO, FOUR = (question_of(best_arm(bernoulli(), size)).models for size in (2, 4))


def enter(sample, row, values):
    gaps = values - np.mean(values)
    sample.enter(row, len(gaps), np.sum(values), np.sum(gaps**2), np.sum(gaps**3))


def block(x, y):
    sample = BlockedSample(TWO)
    enter(sample, 0, x)
    enter(sample, 1, y)
    return sample


def powers(x, y, shift=0.0, ratio=1.0):
    """Return the sums of ``ratio * x + shift - y`` and of its square, in one block."""
    sample = block(x, y)
    return BlockedPair(sample, 0, 1, shift, ratio).powers(sample.staked)


def payoffs(bets, total, squares, unit):
    """Return each stake's payoff, with the stakes on the last axis."""
    stakes, penalties, _ = np.asarray(bets)
    return np.exp(stakes * total[..., None] / unit - penalties * squares[..., None] / unit**2)


def every_sample(values, chances, count):
    """Return each unordered sample of a law on some values, with its probability."""
    samples = [*combinations_with_replacement(range(len(values)), count)]
    frequencies = [np.bincount(places, minlength=len(values)) for places in samples]
    return [
        *zip(np.take(values, samples), multinomial.pmf(frequencies, count, chances), strict=True)
    ]


def mean_payoffs(firsts, seconds, unit):
    sums = np.transpose([powers(x, y) for (x, _), (y, _) in product(firsts, seconds)])
    chances = [first * second for (_, first), (_, second) in product(firsts, seconds)]
    return chances @ payoffs(SYMMETRIC, *sums, unit)


@pytest.mark.parametrize(("shift", "ratio"), [(0, 1), (0.7, 1), (-0.2, 1.3)])
def test_the_sums_are_averages_over_all_matchings(shift, ratio):
    x, y = np.array([3.0, -1, 0.5]), np.array([2.0, 7, 1, 1, -4])
    gaps = np.array([ratio * x + shift - np.array(chosen) for chosen in permutations(y, 3)])
    found = powers(x, y, shift, ratio)
    assert found == pytest.approx((gaps.sum(axis=1).mean(), (gaps**2).sum(axis=1).mean()))


def test_so_are_the_cubes():
    x, y = np.array([3.0, -1, 0.5]), np.array([2.0, 7, 1, 1, -4])
    gaps = np.array([x - np.array(chosen) for chosen in permutations(y, 3)])
    assert block(x, y).staked[CUBE, 1] == pytest.approx((gaps**3).sum(axis=1).mean())


@pytest.mark.parametrize("counts", [(1, 1), (2, 5), (9, 1), (12, 12)])
@pytest.mark.parametrize(("shift", "ratio"), [(0, 1), (0.04, 1), (-0.03, 1), (0, 0.8), (0, 1.05)])
def test_every_bet_on_coins_pays_at_most_its_share_of_the_true_difference(counts, shift, ratio):
    """So the product is bounded while the differences so far sum to at most 0."""
    wins = np.array(list(product(*(range(n + 1) for n in counts)))).T
    sizes = np.array(counts)[:, None]
    blocks = ([np.arange(n) < k for n, k in zip(counts, each, strict=True)] for each in wins.T)
    total, squares = np.transpose([powers(1.0 * x, 1.0 * y, shift, ratio) for x, y in blocks])
    unit = 1 - shift
    for rates in product([0.05, 0.5, 0.9], repeat=2):
        chances = binom.pmf(wins, sizes, np.array(rates)[:, None]).prod(axis=0)
        expected = min(counts) * (ratio * rates[0] + shift - rates[1]) / unit
        paid = chances @ payoffs(BOUNDED, total, squares, unit)
        assert (paid <= np.exp(np.asarray(BOUNDED)[0] * expected) * (1 + 1e-12)).all()


@pytest.mark.parametrize("counts", [(1, 1), (1, 3), (2, 2)])
@pytest.mark.parametrize("rates", [(0.3, 0.3), (1.5, 1.5), (1.0, 1.1)])
def test_every_bet_on_ordered_poisson_counts_pays_at_most_1(counts, rates):
    laws = (poisson.pmf(range(14), rate) / poisson.cdf(13, rate) for rate in rates)
    samples = (every_sample(range(14), *each) for each in zip(laws, counts, strict=True))
    assert mean_payoffs(*samples, 1.0).max() <= 1 + 1e-12


def test_every_bet_on_identical_skewed_controls_pays_at_most_1():
    samples = (every_sample([0, 1, 400.0], [0.8, 0.19, 0.01], count) for count in (2, 3))
    assert mean_payoffs(*samples, 3.0).max() <= 1 + 1e-12


@pytest.mark.parametrize("bets", [BOUNDED, SYMMETRIC])
def test_the_evidence_is_at_most_the_log_of_the_weighted_payoff(bets):
    rng = np.random.default_rng(0)
    squares = 10 ** rng.uniform(0, 8, 200)
    total = rng.uniform(-3, 9, 200) * np.sqrt(squares)
    weights = np.asarray(bets)[2]
    paid = np.log(np.maximum(payoffs(bets, total, squares, 2.0) @ weights, 1))
    found = np.array([evidence_from(bets, *sums, 2.0) for sums in zip(total, squares, strict=True)])
    assert weights.sum() == pytest.approx(1)
    assert (found <= paid + 1e-9).all()
    assert found[paid > 3] == pytest.approx(paid[paid > 3])


def test_adjusted_means_differ_as_a_regression_on_blocks_and_controls_does():
    rng = np.random.default_rng(0)
    present = np.array([rng.permutation(4) < 2 for _ in range(30)]).T
    values = 0.5 + 0.01 * rng.normal(size=(4, 30)) + 0.1 * rng.normal(size=30)
    controls, blocks = np.nonzero(present)
    design = np.hstack([np.eye(4)[controls], np.eye(30)[blocks]])
    effects = np.linalg.lstsq(design, values[present])[0][:4]
    sample = BlockedSample(FOUR)
    for number in range(30):
        for row in np.flatnonzero(present[:, number]):
            enter(sample, row, values[row, number, None])
        sample.end_block()
    assert np.diff(sample.shown_means()) == pytest.approx(np.diff(effects), abs=1e-8)
