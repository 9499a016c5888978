"""From the evidence against constraints to claims: what must never be claimed, or only rarely."""

import math
from itertools import combinations

import numpy as np
import pytest

import expfam
from policy import TrackAndStop, UnknownVariance, thresholding, top_k, versus_baseline
from policy.questions.problem import question_of
from policy.questions.score import Score


class Scored(Score):
    """Takes the evidence against each pair from a function."""

    def __init__(self, function):
        super().__init__()
        self.function = function

    def evidence(self, constraint, floor, cap):
        constraint.project()
        return self.function(constraint)


def show(evaluator, means):
    evaluator.sample.restore([(row, [1.0, float(x), 0.0, 0.0, 0.0]) for row, x in enumerate(means)])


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
    decided = 0
    for means in rng.random((runs, size)):
        top, evaluator = means >= np.sort(means)[-k], question.blank()
        evaluator.breadth = size * batch

        def score(pair, means=means, top=top):
            high, low = pair.high.row, pair.low.row
            holds = means[high] + pair.shift <= means[low]
            protected = holds and (pair.shift < 0 or (top[low] and not top[high]))
            return 2.0 * (not protected and pair.loss > 0 and rng.random() < 0.6)

        for _ in range(25):
            show(evaluator, rng.normal(means, 0.4))
            evaluator.read(Scored(score))
            evaluator.establish(1.0)
            if evaluator.is_decided():
                decided += 1
                assert set(np.flatnonzero(evaluator.leader())) in right_sets(means, k, tolerance)
                break
        out, inside = map(set, evaluator.eliminated())
        for chosen in right_sets(means, k, tolerance):
            assert inside <= chosen
            assert not out & chosen
    assert decided > runs / 2


@pytest.mark.parametrize(("size", "k"), [(2, 1), (5, 1), (5, 2)])
def test_claims_beyond_a_tolerance_share_alpha_among_all_ordered_pairs(size, k):
    """At a tie every one of those constraints is true, and a bet goes one way only."""
    question, shares = question_of(top_k(expfam.gaussian(), size, k, tolerance=0.1)), []

    def score(pair):
        if pair.shift < 0:
            shares.append(math.exp(pair.log_share) / question.constraints)
        return pair.loss

    evaluator = question.blank()
    show(evaluator, np.ones(size))
    evaluator.read(Scored(score))
    evaluator.establish(1.0)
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
    sample, found = question_of(top_k(family, 2, 1)).blank().sample, []
    pair = sample.pair(0, 1, shift, ratio)
    for each in np.array([counts, counts * [high, low]]).T.tolist():
        sample.restore([(row, [*sums, 0.0, 0.0, 0.0]) for row, sums in enumerate(each)])
        pair.project()
        found.append(pair.loss)
    assert (found <= losses.min(axis=0) * (1 + 1e-9) + 1e-9).all()


@pytest.mark.filterwarnings("ignore::policy.ModelWarning")
def test_a_streak_of_zeros_refutes_no_level_and_no_margin():
    """Revenue starts like this, until the first purchase."""
    model = UnknownVariance()
    for problem in thresholding(model, 2, 0.3), versus_baseline(model, 2, 0, margin=-0.1):
        test = TrackAndStop(problem, alpha=0.05)
        test.tell([0, 1] * 500, np.zeros(1000))
        assert (test.done, test.ruled_out, test.confirmed) == (False, frozenset(), frozenset())
