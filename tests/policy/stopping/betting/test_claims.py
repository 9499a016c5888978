"""From the evidence against constraints to claims: what must never be claimed, or only rarely."""

import math
from itertools import combinations

import numpy as np
import pytest

import expfam
from policy import TrackAndStop, UnknownVariance, thresholding, top_k, versus_baseline
from policy.models.base import Sums
from policy.problems.problem import geometry_of
from policy.projection.pairwise import Pairs


def right_sets(means, k, tolerance):
    everyone = set(range(len(means)))
    return [
        set(chosen)
        for chosen in combinations(everyone, k)
        if means[list(chosen)].min() + tolerance >= means[list(everyone - set(chosen))].max()
    ]


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("tolerance", [0.0, 0.15])
@pytest.mark.parametrize("k", [1, 2, 4])
def test_top_k_is_right_unless_a_constraint_in_the_union_bound_is_refuted(k, tolerance, batch):
    """The data are noise, and any constraint outside the union bound may be refuted by them."""
    rng, runs, size = np.random.default_rng(k), 150, 5
    geometry = geometry_of(top_k(expfam.gaussian(), size, k, tolerance=tolerance))
    means = rng.random((size, runs))
    top = means >= np.sort(means, axis=0)[-k]

    def score(each):
        holds = means.take(each.high) + each.shift <= means.take(each.low)
        protected = holds & ((each.shift < 0) | (~top.take(each.high) & top.take(each.low)))
        return 2.0 * (~protected & (each.losses > 0) & (rng.random(each.losses.shape) < 0.6))

    established, decided = geometry.nothing_established(runs), np.zeros(runs, dtype=bool)
    for _ in range(25):
        data = geometry.models.summarise(Sums(np.ones(means.shape), rng.normal(means, 0.4)))
        found = geometry.progress(data, score, established, enough=1.0 if batch else None)
        established |= (found.evidence >= 1) & ~decided
        decided = geometry.verdict(established).done
    assert decided.mean() > 0.5
    leaders = geometry.verdict(established).leader
    for run in range(runs):
        right = right_sets(means[:, run], k, tolerance)
        out, inside = geometry.eliminated(established[:, [run]])
        assert not decided[run] or set(leaders[:, run]) in right
        assert all(inside <= chosen and not out & chosen for chosen in right)


@pytest.mark.parametrize(("size", "k"), [(2, 1), (5, 1), (5, 2)])
def test_claims_beyond_a_tolerance_share_alpha_among_all_ordered_pairs(size, k):
    """At a tie every one of those constraints is true, and a bet goes one way only."""
    geometry, shares = geometry_of(top_k(expfam.gaussian(), size, k, tolerance=0.1)), []

    def score(each):
        if each.shift < 0:
            shares.append(math.exp(each.log_share) / geometry.constraints)
        return each.losses

    data = geometry.models.summarise(Sums(np.ones((size, 1)), np.zeros((size, 1))))
    geometry.progress(data, score, geometry.nothing_established(1))
    assert max(shares) * size * (size - 1) <= 1 + 1e-12


@pytest.mark.parametrize(("shift", "ratio"), [(-3, 1), (-0.3, 1), (3, 1), (0, 0.5), (0, 2)])
@pytest.mark.parametrize("family", [expfam.exponential, expfam.geometric, expfam.poisson])
def test_the_loss_behind_the_prior_s_evidence_is_never_overstated(family, shift, ratio):
    family, rng = family(), np.random.default_rng(0)
    high, low = family.mean_range[0] + np.exp(rng.normal(0, 2.5, (2, 600)))
    apart = ratio * high + shift > low
    high, low, counts = high[apart], low[apart], np.exp(rng.uniform(0, 6, (2, apart.sum())))
    start = np.maximum((low - shift) / ratio, family.mean_range[0])
    points = start + (high - start) / (1 + np.exp(np.linspace(-14, 14, 400)))[:, None]
    losses = counts[0] * family.kl_mean(high, points)
    losses += counts[1] * family.kl_mean(low, ratio * points + shift)
    found = Pairs(family, shift, ratio).project(*counts, high, low).value
    assert (found <= losses.min(axis=0) * (1 + 1e-9) + 1e-9).all()


@pytest.mark.filterwarnings("ignore::policy.ModelWarning")
def test_a_streak_of_zeros_refutes_no_level_and_no_margin():
    """Revenue starts like this, until the first purchase."""
    model = UnknownVariance()
    for problem in thresholding(model, 2, 0.3), versus_baseline(model, 2, 0, margin=-0.1):
        test = TrackAndStop(problem, alpha=0.05)
        test.tell([0, 1] * 500, np.zeros(1000))
        assert (test.done, test.ruled_out, test.confirmed) == (False, frozenset(), frozenset())
