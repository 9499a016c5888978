"""The sums against every matching, and the bets' mean payoff by exact enumeration."""

from itertools import permutations, product

import numpy as np
import pytest
from scipy.stats import binom, poisson

from policy.stopping.blocked.bets import BOUNDED, SYMMETRIC
from policy.stopping.blocked.sums import GAP_CUBED, BlockData, adjusted_means, moments, pair_sums


def table(counts, means, variances):
    """Return the sums of the first of two controls against the second, and the reverse."""
    arrays = np.broadcast_arrays(*(np.array(a, dtype=float) for a in (counts, means, variances)))
    sums = pair_sums(BlockData(*arrays))
    return sums[:, 0, 1], sums[:, 1, 0]


def payoffs(bets, total, squares, unit):
    """Return each stake's payoff, with the stakes on the last axis."""
    total, squares = total[..., None] / unit, squares[..., None] / unit**2
    return np.exp(bets.stakes * total - bets.penalties * squares)


@pytest.mark.parametrize(("shift", "ratio"), [(0, 1), (0.7, 1), (-0.2, 1.3)])
def test_the_sums_are_averages_over_all_matchings(shift, ratio):
    x, y = np.array([3.0, -1, 0.5]), np.array([2.0, 7, 1, 1, -4])
    gaps = np.array([ratio * x + shift - np.array(chosen) for chosen in permutations(y, 3)])
    found = moments(*table([3, 5], [x.mean(), y.mean()], [x.var(), y.var()]), shift, ratio)
    assert found == pytest.approx((gaps.sum(axis=1).mean(), (gaps**2).sum(axis=1).mean()))


def test_so_are_the_cubes():
    x, y = np.array([3.0, -1, 0.5]), np.array([2.0, 7, 1, 1, -4])
    gaps = np.array([x - np.array(chosen) for chosen in permutations(y, 3)])
    columns = [(len(a), a.mean(), a.var(), ((a - a.mean()) ** 3).mean()) for a in (x, y)]
    found = pair_sums(BlockData(*np.array(columns).T))[GAP_CUBED, 0, 1]
    assert found == pytest.approx((gaps**3).sum(axis=1).mean())


@pytest.mark.parametrize("counts", [(1, 1), (2, 5), (9, 1), (12, 12)])
@pytest.mark.parametrize(("shift", "ratio"), [(0, 1), (0.04, 1), (-0.03, 1), (0, 0.8), (0, 1.05)])
def test_every_bet_on_coins_pays_at_most_its_share_of_the_true_difference(counts, shift, ratio):
    """So the product is bounded while the differences so far sum to at most 0."""
    wins = np.array(list(product(*(range(n + 1) for n in counts)))).T
    sizes = np.array(counts)[:, None]
    means, unit = wins / sizes, 1 - shift
    total, squares = moments(*table(sizes, means, means * (1 - means)), shift, ratio)
    for rates in product([0.05, 0.5, 0.9], repeat=2):
        chances = binom.pmf(wins, sizes, np.array(rates)[:, None]).prod(axis=0)
        expected = min(counts) * (ratio * rates[0] + shift - rates[1]) / unit
        paid = chances @ payoffs(BOUNDED, total, squares, unit)
        assert (paid <= np.exp(BOUNDED.stakes * expected) * (1 + 1e-12)).all()


@pytest.mark.parametrize("counts", [(1, 1), (1, 3), (2, 2)])
@pytest.mark.parametrize("rates", [(0.3, 0.3), (1.5, 1.5), (1.0, 1.1)])
def test_every_bet_on_ordered_poisson_counts_pays_at_most_1(counts, rates):
    values = np.array(list(product(range(14), repeat=sum(counts)))).T
    chances = poisson.pmf(values, np.repeat(rates, counts)[:, None]).prod(axis=0)
    x, y = values[: counts[0]], values[counts[0] :]
    own = table(np.array(counts)[:, None], [x.mean(0), y.mean(0)], [x.var(0), y.var(0)])
    assert (chances @ payoffs(SYMMETRIC, *moments(*own), 1.0)).max() <= 1 + 1e-12


def test_every_bet_on_identical_skewed_controls_pays_at_most_1():
    places = np.array(list(product(range(3), repeat=5))).T
    values = np.array([0, 1, 400.0])[places]
    chances = np.array([0.8, 0.19, 0.01])[places].prod(axis=0)
    x, y = values[:2], values[2:]
    own = table([[2], [3]], [x.mean(0), y.mean(0)], [x.var(0), y.var(0)])
    assert (chances @ payoffs(SYMMETRIC, *moments(*own), 3.0)).max() <= 1 + 1e-12


@pytest.mark.parametrize("bets", [BOUNDED, SYMMETRIC])
def test_the_evidence_is_at_most_the_log_of_the_weighted_payoff(bets):
    rng = np.random.default_rng(0)
    squares = 10 ** rng.uniform(0, 8, 200)
    total = rng.uniform(-3, 9, 200) * np.sqrt(squares)
    paid = np.log(np.maximum(payoffs(bets, total, squares, 2.0) @ bets.weights, 1))
    found = bets.evidence(total, squares, 2.0)
    assert bets.weights.sum() == pytest.approx(1)
    assert (found <= paid + 1e-9).all()
    assert found[paid > 3] == pytest.approx(paid[paid > 3])


def test_adjusted_means_differ_as_a_regression_on_blocks_and_controls_does():
    rng = np.random.default_rng(0)
    present = np.array([rng.permutation(4) < 2 for _ in range(30)]).T
    values = rng.normal(size=(4, 30)) + 50 * rng.normal(size=30)
    controls, blocks = np.nonzero(present)
    design = np.hstack([np.eye(4)[controls], np.eye(30)[blocks]])
    effects = np.linalg.lstsq(design, values[present])[0][:4]
    sums = pair_sums(BlockData(1.0 * present[..., None], values[..., None])).sum(axis=3)
    plain = values.mean(axis=1, where=present, keepdims=True)
    assert np.diff(adjusted_means(sums, plain)[:, 0]) == pytest.approx(np.diff(effects), abs=1e-6)
