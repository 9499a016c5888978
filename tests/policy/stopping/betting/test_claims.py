"""From the evidence against constraints to claims: what must never be claimed, or only rarely."""

import math
from itertools import combinations

import numpy as np
import pytest

import expfam
from policy import TrackAndStop, UnknownVariance, thresholding, top_k, versus_baseline
from policy.models.statistics import Summary
from policy.projection.pairwise import PairProjector
from policy.questions.evaluator import Evidence, Verdict
from policy.questions.problem import question_of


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
    question = question_of(top_k(expfam.gaussian(), size, k, tolerance=tolerance))
    means = rng.random((size, runs))
    top = means >= np.sort(means, axis=0)[-k]

    def score(each):
        (high, low), shift = each.at, each.constraints.shift
        holds = means.take(high) + shift <= means.take(low)
        protected = holds & ((shift < 0) | (~top.take(high) & top.take(low)))
        return 2.0 * (~protected & (each.losses > 0) & (rng.random(each.losses.shape) < 0.6))

    established, decided = np.zeros((*question.claims.shape, runs), bool), np.zeros(runs, bool)
    for _ in range(25):
        data = Summary(np.ones(means.shape), rng.normal(means, 0.4), np.ones(means.shape))
        found = Evidence(question, data, score, established, breadth=size * batch)
        established = established | (found.reaching(1) & ~decided)
        decided = Verdict(question, established).statistic() == np.inf
    assert decided.mean() > 0.5
    leaders = Verdict(question, established).leader()
    for run in range(runs):
        right = right_sets(means[:, run], k, tolerance)
        out, inside = Verdict(question, established[:, [run]]).eliminated()
        assert not decided[run] or set(np.flatnonzero(leaders[:, run])) in right
        assert all(inside <= chosen and not out & chosen for chosen in right)


@pytest.mark.parametrize(("size", "k"), [(2, 1), (5, 1), (5, 2)])
def test_claims_beyond_a_tolerance_share_alpha_among_all_ordered_pairs(size, k):
    """At a tie every one of those constraints is true, and a bet goes one way only."""
    question, shares = question_of(top_k(expfam.gaussian(), size, k, tolerance=0.1)), []

    def score(each):
        if each.constraints.shift < 0:
            shares.append(math.exp(each.log_share) / question.constraints)
        return each.losses

    Evidence(question, Summary(*np.ones((3, size, 1))), score).reaching(1)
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
    found = PairProjector(family, shift, ratio).project(*counts, high, low).value
    assert (found <= losses.min(axis=0) * (1 + 1e-9) + 1e-9).all()


@pytest.mark.filterwarnings("ignore::policy.ModelWarning")
def test_a_streak_of_zeros_refutes_no_level_and_no_margin():
    """Revenue starts like this, until the first purchase."""
    model = UnknownVariance()
    for problem in thresholding(model, 2, 0.3), versus_baseline(model, 2, 0, margin=-0.1):
        test = TrackAndStop(problem, alpha=0.05)
        test.tell([0, 1] * 500, np.zeros(1000))
        assert (test.done, test.ruled_out, test.confirmed) == (False, frozenset(), frozenset())
