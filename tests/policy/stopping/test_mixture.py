"""The mixture rule: its martingale, its quadrature and its priors."""

import math
from itertools import product

import numpy as np
import pytest
from scipy.special import betaln, logsumexp, xlogy

from expfam import bernoulli, exponential, gaussian, poisson
from policy import Box, Mixture, Problem, TrackAndStop, best_arm, simulate
from policy.models.base import model_of
from policy.models.fisher_length import ARC_LIMIT
from policy.models.tally import Tally
from policy.stopping.prior import WIDE_SHARE, Prior
from tests import oracles

PARTITION = {
    bernoulli: lambda t: np.logaddexp(0, t),
    gaussian: lambda t: t * t / 2,
    poisson: np.exp,
    exponential: lambda t: -np.log(-t),
}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


def prior_of(make, low, high, atoms=()):
    return Prior(make(), low, high, atoms, None, ARC_LIMIT)


def exact_regret(make, prior, count, mean):
    """Integrate the likelihood against the prior, on cells far narrower than either."""
    family, knots = make(), np.asarray(prior.knots)
    centre = np.clip(family.natural(mean), knots[0], knots[-1])
    width = 1 / math.sqrt(count * max(family.variance(centre), 1e-300))
    fine = np.clip(centre + width * np.linspace(-12, 12, 200), knots[0], knots[-1])
    edges = np.union1d(knots, fine)
    density = (prior.masses / np.diff(knots))[np.searchsorted(knots, edges[1:]) - 1]
    points = edges[:-1, None] + np.diff(edges)[:, None] * (NODES + 1) / 2
    masses = (density * np.diff(edges))[:, None] * WEIGHTS / 2
    atoms = prior.atoms
    points = np.append(points, atoms)
    masses = np.append(masses, [(1 - WIDE_SHARE) / max(len(atoms), 1)] * len(atoms))
    assert masses.sum() == pytest.approx(1, abs=1e-12)
    divergence = oracles.CONJUGATE[make.__name__](mean) - mean * points + PARTITION[make](points)
    return -logsumexp(-count * divergence, b=masses)


def charged(make, prior, count, mean):
    tally = Tally(model_of(make()).law, 1, 0)
    tally.count = float(count)
    tally.estimate(float(mean), tally.count)
    return prior.regret(tally)


PRIORS = [
    (bernoulli, (-np.inf, np.inf), [0, 1e-4, 0.3, 0.5, 0.98, 1]),
    (bernoulli, (-3, -1), [0, 0.04, 0.15, 0.27, 0.9]),
    (bernoulli, (-1, 1, (-1.0, 1.0)), [0, 0.27, 0.5]),
    (gaussian, (-np.inf, np.inf), [-40, 0, 0.7, 1000]),
    (gaussian, (0, 2), [-1, 0, 1, 2.01]),
    (poisson, (-np.inf, np.inf), [0, 0.01, 3, 5000]),
    (poisson, (0, np.inf), [0, 1, 30]),
    (exponential, (-np.inf, 0), [1e-6, 1, 1e6]),
]


@pytest.mark.parametrize(("make", "shape", "means"), PRIORS)
def test_the_regret_errs_on_the_safe_side_and_by_little(make, shape, means):
    prior = prior_of(make, *shape)
    for count, mean in product([1, 2, 10, 1000, 100_000], means):
        excess = charged(make, prior, count, mean) - exact_regret(make, prior, count, mean)
        assert -1e-6 <= excess <= 1.5, (count, mean)
        if count >= 1000 and mean in (0.3, 0.5, 0.7, 3, 1e-6) and np.isinf(shape[0]):
            assert excess < 0.03, (count, mean)


def test_the_default_prior_for_a_coin_is_jeffreys():
    prior = prior_of(bernoulli, -np.inf, np.inf)
    for count, total in [(1, 0), (10, 3), (500, 250), (10_000, 17)]:
        fit = xlogy(total, total / count) + xlogy(count - total, 1 - total / count)
        expected = fit - betaln(total + 0.5, count - total + 0.5) + betaln(0.5, 0.5)
        assert exact_regret(bernoulli, prior, count, total / count) == pytest.approx(
            expected, abs=2e-3
        )


@pytest.mark.parametrize("shape", [(-np.inf, np.inf), (-3, -1), (-1, 1, (-1.0, 1.0))])
def test_the_martingale_has_mean_one_over_every_path(shape):
    prior, truth, steps = prior_of(bernoulli, *shape), np.array([0.2, 0.65]), 9
    # An adaptive rule: stay with a coin after a success, and switch after a failure.
    paths = {}
    for outcomes in product([0, 1], repeat=steps):
        counts, totals, coin, chance = np.zeros(2), np.zeros(2), 0, 1.0
        for outcome in outcomes:
            counts[coin] += 1
            totals[coin] += outcome
            chance *= truth[coin] if outcome else 1 - truth[coin]
            coin = coin if outcome else 1 - coin
        key = tuple(zip(counts, totals, truth, strict=True))
        paths[key] = paths.get(key, 0) + chance

    def expectation(regret):
        def log_ratio(n, s, p):
            return n * bernoulli().kl_mean(s / n, p) - regret(n, s / n) if n else 0

        return sum(c * math.exp(sum(log_ratio(*coin) for coin in key)) for key, c in paths.items())

    assert expectation(lambda n, m: exact_regret(bernoulli, prior, n, m)) == pytest.approx(
        1, abs=1e-9
    )
    assert 0.7 < expectation(lambda n, m: charged(bernoulli, prior, n, m)) <= 1


def test_a_pair_pays_for_two_controls_and_a_union_bound():
    test = TrackAndStop(best_arm(bernoulli(), 3), 0.05, "mixture")
    test.tell_totals([0, 1, 2], [400, 300, 500], [240, 120, 50])
    ratio = sum(
        betaln(s + 0.5, n - s + 0.5) - betaln(0.5, 0.5) for n, s in [(400, 240), (300, 120)]
    )
    ratio -= xlogy(360, 360 / 700) + xlogy(340, 340 / 700)
    assert ratio - 0.05 < test.statistic < ratio + 0.002
    assert test.threshold == pytest.approx(math.log(2 / 0.05))


def test_a_piece_pays_only_for_the_controls_it_constrains():
    def statistic(size):
        rest = [None] * (size - 1)
        halves = {"low": Box([None, *rest], [0, *rest]), "high": Box([0, *rest], [None, *rest])}
        test = TrackAndStop(Problem(gaussian(), halves), 0.05, "mixture")
        test.tell_totals(range(size), [50] * size, [30.0] * size)
        return test.statistic

    assert statistic(6) == pytest.approx(statistic(1))


def test_a_plausible_range_saves_samples_and_a_wrong_one_still_decides():
    def run(rule):
        problem, means = best_arm(gaussian(), 3), [501, 500, 500]
        return simulate(problem, mean=means, alpha=0.05, runs=300, seed=0, stopping=rule)

    wide, narrow, wrong = run("mixture"), run(Mixture((498, 503))), run(Mixture((0, 1)))
    assert (
        narrow.mean_stopping_time < 0.6 * wide.mean_stopping_time < 0.6 * wrong.mean_stopping_time
    )
    assert wrong.undecided == 0
    assert max(result.error_interval(0.999)[1] for result in (wide, narrow, wrong)) < 0.05


@pytest.mark.parametrize(
    ("ranges", "reason"),
    [((1, 0), "low < high"), ((2, 3), "outside"), ([(0, 1)] * 3, "3 entries"), ("0,1", "numbers")],
)
def test_bad_ranges(ranges, reason):
    with pytest.raises((ValueError, TypeError), match=reason):
        TrackAndStop(best_arm(bernoulli(), 2), 0.1, Mixture(ranges))


@pytest.mark.parametrize("rule", ["mixture", "concentration"])
@pytest.mark.parametrize(
    ("make", "means"),
    [
        (gaussian, [1e6, 1e6 + 1, 1e6 - 0.5]),
        (gaussian, [-1e9, -1e9 + 1, -1e9]),
        (exponential, [1e-6, 2e-6, 0.7e-6]),
        (exponential, [1e12, 2e12, 0.7e12]),
        (poisson, [1e8, 1e8 + 1e4, 1e8]),
    ],
)
def test_extreme_scales_with_default_priors(make, means, rule):
    result = simulate(best_arm(make(), 3), mean=means, alpha=0.05, runs=50, seed=0, stopping=rule)
    assert result.decisions == [1] * 50
    assert result.mean_stopping_time < 2000


@pytest.mark.parametrize("rule", ["mixture", "concentration"])
def test_a_tolerance_ends_an_exact_tie(rule):
    problem = best_arm(bernoulli(), 3, tolerance=0.05)
    result = simulate(problem, mean=[0.5, 0.5, 0.3], alpha=0.05, runs=40, seed=0, stopping=rule)
    assert set(result.decisions) == {0, 1}
    assert result.error_rate == result.undecided == 0
