"""The enumeration, the quadrature and the intervals that verdicts rest on."""

import math
from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy import special, stats

from expfam import Family, bernoulli, exponential, gaussian, poisson
from policy import paper
from policy.paper.harness.case import case_of
from policy.paper.harness.integration import DensityIntegrator
from policy.paper.harness.laws import law_of
from policy.paper.harness.tails import binomial_interval
from policy.paper.harness.verdicts import RISK, Inequality
from tests.policy.paper.subjects import gamma_shape


def deviation(count, total, chance):
    return count * stats.entropy([total, count - total], [chance, 1 - chance])


def brute_force(chances, steps):
    """Follow every sequence of tosses, always tossing the coin that deviates least."""
    law = Counter()
    for tosses in product([0, 1], repeat=steps):
        counts, totals, weight = [0, 0], [0, 0], 1.0
        for step, toss in enumerate(tosses):
            coin = step if step < 2 else np.argmin([*map(deviation, counts, totals, chances)])
            counts[coin] += 1
            totals[coin] += toss
            weight *= chances[coin] if toss else 1 - chances[coin]
        law[*counts, *totals] += weight
    return law


@pytest.mark.slow
def test_the_adaptive_law_equals_a_walk_over_every_sequence():
    law = law_of(case_of(bernoulli(), [0.15, 0.6], None), 8, 2, 0, adaptive=True)
    states = map(tuple, np.vstack([law.counts, law.totals]).T.tolist())
    assert dict(zip(states, law.chances, strict=True)) == pytest.approx(brute_force([0.15, 0.6], 8))


@pytest.mark.slow
def test_the_concentration_theorem_reports_an_exact_probability():
    chances = [0.001, 0.002]
    exact = sum(
        weight
        for state, weight in brute_force(chances, 8).items()
        if sum(map(deviation, state[:2], state[2:], chances)) >= 18
    )
    check = paper.theorem4(bernoulli(), mean=chances, steps=8, beta=18)
    printed = 2 * math.exp(-18) * (18 * math.ceil(18 * math.log(8)) / 2) ** 2 * math.e**3
    assert exact > 0
    assert (check.measured, check.bound) == pytest.approx((exact, printed), rel=1e-9, abs=0)
    assert check.verdict == "holds"


def test_counts_measured_in_turn_have_poisson_totals():
    law = law_of(case_of(poisson(), [0.5, 2], None), 6, 2, 0, adaptive=False)
    assert law.runs == 0
    expected = stats.poisson.pmf(law.totals, [[1.5], [6]]).prod(axis=0)
    assert law.chances == pytest.approx(expected, rel=1e-9, abs=1e-18)


def test_a_law_too_large_to_list_is_sampled():
    law = law_of(case_of(poisson(), [1e4, 2e4], None), 10, 50, 0, adaptive=True)
    assert (law.runs, law.steps) == (50, 10)


def test_sampled_gaussian_deviations_are_half_a_chi_square():
    case = case_of(None, None, None)
    law = law_of(case, 20, 5000, 0, adaptive=False)
    sums = case.deviations(law.counts, law.totals).sum(axis=0)
    # A 99.9% Kolmogorov-Smirnov test.
    assert stats.kstest(2 * sums, stats.chi2(5).cdf).pvalue > 0.001


def pareto():
    return Family(T="log(y)", h="1", A="-log(-theta - 1)", support="[1, oo)", domain="(-oo, -1)")


@pytest.mark.parametrize(
    ("family", "natural", "entropy"),
    [
        (lambda: gaussian(1000), 0.004, stats.norm(4000, 1000).entropy),
        (exponential, -1e6, stats.expon(scale=1e-6).entropy),
        (exponential, -1e-6, stats.expon(scale=1e6).entropy),
        (gamma_shape, -0.8, stats.gamma(0.2).entropy),
        (pareto, -1.3, stats.pareto(0.3).entropy),
        (bernoulli, -9, stats.bernoulli(special.expit(-9)).entropy),
        (poisson, math.log(300), lambda: stats.entropy(stats.poisson(300).pmf(range(999)))),
    ],
)
def test_expectations_give_the_entropy(family, natural, entropy):
    value, error = DensityIntegrator(family(), natural).expect(lambda y, statistic, log_p: -log_p)
    assert value == pytest.approx(entropy(), rel=1e-8)
    assert error < 1e-7


@pytest.mark.parametrize("hits", [0, 1, 17, 100])
def test_the_interval_is_clopper_pearson(hits):
    expected = stats.binomtest(hits, 100).proportion_ci(1 - 2 * RISK)
    assert np.ravel(binomial_interval(hits, 100)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("measured", "at_most", "at_least"),
    [
        (0.8, "holds", "false"),
        (0.95, "untestable", "untestable"),
        (1.05, "untestable", "untestable"),
        (1.2, "false", "holds"),
        (math.nan, "false", "false"),
    ],
)
def test_a_verdict_needs_to_clear_the_uncertainty(measured, at_most, at_least):
    assert Inequality("", "").judge(measured, 1, 0.1, "").verdict == at_most
    assert Inequality("", "", relation=">=").judge(measured, 1, 0.1, "").verdict == at_least
