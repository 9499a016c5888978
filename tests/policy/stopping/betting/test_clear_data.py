"""Clear data decide, the evidence grows with the gap, and the outputs agree with each other."""

import json
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import expfam
from policy import (
    Bounded,
    TrackAndStop,
    UnknownVariance,
    anomaly,
    best_arm,
    thresholding,
    versus_baseline,
)
from policy.report.page import as_page

pytestmark = pytest.mark.filterwarnings("ignore::policy.ModelWarning")
ALPHA = 0.05
GAPS = np.geomspace(0.01, 1e6, 25)
#: Each gives the models, the two means and the two spreads, for a gap in units of the wider spread.
MODELS = {
    "unknown variance": lambda gap, sd: (UnknownVariance(), [3 + gap, 3], sd),
    "bounded, in the middle": lambda gap, sd: (Bounded(-6e5, 6e5), [gap / 2, -gap / 2], sd),
    "bounded, near an end": lambda gap, sd: (Bounded(0, 1.1e6), [10 + gap, 10], sd),
    "gaussian": lambda gap, sd: ([*map(expfam.gaussian, sd)], [3 + gap, 3], None),
    "poisson": lambda gap, sd: (expfam.poisson(), [4 + 2 * gap, 4], None),
    "exponential": lambda gap, sd: (expfam.exponential(), [1 + gap, 1], None),
    "bernoulli": lambda gap, sd: (expfam.bernoulli(), [1 - 1 / (2 + gap), 1 / (2 + gap)], None),
}
each_model = pytest.mark.parametrize("name", MODELS)


def seeds(quick, thorough):
    later = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, thorough))
    return pytest.mark.parametrize("seed", [*range(quick), *later])


def told(problem, counts, means, sd=None, alpha=ALPHA):
    test = TrackAndStop(problem, alpha=alpha, stopping="betting")
    totals = np.multiply(counts, means)
    if getattr(problem.families[0], "discrete", False):
        totals = totals.round()
    test.tell_totals(list(range(len(counts))), counts, totals, sd=sd)
    return test


class Design(NamedTuple):
    """Counts from 5 to a billion, and spreads in a ratio of up to 1,000 either way."""

    name: str
    counts: list[int]
    sd: list[float]

    @classmethod
    def drawn(cls, name, seed):
        rng = np.random.default_rng([seed, list(MODELS).index(name)])
        counts = rng.choice([5, 12, 30, 1000, 10**6, 10**9], 2).tolist()
        return cls(name, counts, rng.permutation([1, rng.choice([1, 0.1, 0.001])]).tolist())

    def pair(self, gap):
        models, means, sd = MODELS[self.name](gap, self.sd)
        return told(best_arm(models, 2), self.counts, means, sd)

    def level(self, gap):
        models, (mean, level), sd = MODELS[self.name](gap, self.sd)
        model = models[0] if isinstance(models, list) else models
        return told(thresholding(model, 1, level), self.counts[:1], [mean], sd and sd[:1])


@each_model
@seeds(2, 20)
@pytest.mark.parametrize("question", [Design.pair, Design.level])
def test_the_evidence_does_not_fall_as_the_gap_grows(name, seed, question):
    """Stakes lie on a grid of ratio 1.5, so what they pay has ripples, and so has the evidence.

    A ripple is 4% for a payoff that is quadratic in the stake. Within bounds the best stake can be
    the largest one allowed, where the payoff is linear in it and a ripple is up to a third.
    """
    design = Design.drawn(name, seed)
    tests = [question(design, gap) for gap in GAPS]
    evidence, decided = np.array([[test.statistic, test.done] for test in tests]).T
    ripple = 1 / 3 if "bounded" in name else 0.04
    assert (evidence >= (1 - ripple) * np.maximum.accumulate(evidence) - 0.2).all(), design
    assert (np.diff(decided) >= 0).all(), design
    # Five values within bounds could all be lucky, however far apart they are.
    assert decided[-1] or (min(design.counts) == 5 and "bounded" in name), design


def assert_agreement(test, alpha=ALPHA):
    found = test.compare(0, 1)
    (low, high), (least, most) = found.difference_interval, found.ratio_interval
    assert low <= found.difference <= high
    assert (found.p_value <= alpha) == (not low <= 0 <= high)
    if (least, most) != (-math.inf, math.inf):
        assert (found.p_value <= alpha) == (not least <= 1 <= most)
        assert least <= found.ratio <= most or not math.isfinite(found.ratio)
    if len(test.counts) == 2:
        # The verdict is one-sided, so it comes when the two-sided p-value is twice alpha.
        assert test.done or found.p_value > 1.5 * alpha
        assert not test.done or found.p_value < 2.5 * alpha
        assert test.decision in (None, int(found.difference < 0))
    return found


@each_model
@seeds(2, 12)
def test_the_outputs_agree(name, seed):
    """Bisection leads to the gap at which the p-value passes alpha, where they would differ."""
    design, low, high = Design.drawn(name, seed), 1e-5, 1e6
    assert_agreement(design.pair(high))
    for _ in range(10):
        gap = math.sqrt(low * high)
        apart = assert_agreement(design.pair(gap)).p_value <= ALPHA
        low, high = (low, gap) if apart else (gap, high)


@pytest.mark.parametrize(
    ("counts", "means", "sd"),
    [
        ([10**4] * 2, [10, 0], [1, 0.1]),
        ([10**4] * 2, [10, 0], [0.1, 1]),
        ([5, 5], [240, 200], [0.2, 0.2]),
        ([10, 10], [240, 200], [0.2, 0.2]),
        ([30, 30], [2000, 0], [1000, 1]),
        ([10**6, 100], [11, 0], [1000, 10]),
    ],
)
def test_clear_data_decide(counts, means, sd):
    test = told(best_arm(UnknownVariance(), 2), counts, means, sd)
    assert test.decision == 0
    assert assert_agreement(test).p_value < ALPHA


def test_five_timings_each_decide_whatever_their_skew():
    for timings in np.random.default_rng(0).normal([[240], [200]], 0.2, (100, 2, 5)):
        test = TrackAndStop(best_arm(UnknownVariance(), 2, lowest=True), alpha=ALPHA)
        test.tell([0, 1] * 5, timings.T.ravel())
        assert test.decision == 1


def test_a_small_p_value_keeps_zero_out_of_the_interval():
    means = [29.27 / 69, 37.24 / 43]
    test = told(best_arm(Bounded(0, 1), 3), [69, 43], means, [0.272, 0.198], alpha=0.001)
    found = assert_agreement(test, 0.001)
    assert found.p_value < 0.001
    assert found.difference_interval[1] < -0.001


@pytest.mark.parametrize("sign", [1, -1])
def test_a_ratio_whose_first_mean_may_be_zero(sign):
    test = told(best_arm(UnknownVariance(), 2), [400, 400], [0.2 * sign, 0.8 * sign], [1, 1])
    low, high = assert_agreement(test).ratio_interval
    assert -0.5 < low < 0.25 < high < 0.6


@pytest.mark.parametrize(
    ("model", "mirror", "counts", "means", "sd"),
    [
        (Bounded(0, 25), Bounded(-25, 0), [1000, 1000], [2.4, 2.0], [2, 2]),
        (Bounded(-1, 5), Bounded(-5, 1), [80, 300], [3.0, 1.0], [1, 0.3]),
        (UnknownVariance(), UnknownVariance(), [14, 20], [15, 10], [1, 1]),
        (UnknownVariance(), UnknownVariance(), [1200, 140], [11.5, 10], [10, 1]),
    ],
)
def test_mirrored_data_give_mirrored_results(model, mirror, counts, means, sd):
    test = told(best_arm(model, 2), counts, means, sd)
    other = told(best_arm(mirror, 2, lowest=True), counts, np.negative(means), sd)
    assert test.decision == other.decision == 0
    assert other.intervals == pytest.approx(-test.intervals[:, ::-1], rel=1e-5)
    found, mirrored = test.compare(0, 1), other.compare(0, 1)
    for ends, expected in [
        (found.difference_interval, np.negative(mirrored.difference_interval[::-1])),
        (found.ratio_interval, mirrored.ratio_interval),
    ]:
        assert ends == pytest.approx(expected, abs=1e-4 * np.ptp(ends))
    assert math.log(found.p_value) == pytest.approx(math.log(mirrored.p_value), rel=1e-4)
    assert test.statistic == pytest.approx(other.statistic, rel=1e-4)


def test_the_interval_of_a_coin_moves_evenly_with_its_successes():
    problem = best_arm(expfam.bernoulli(), 2)
    ends = np.array([told(problem, [300] * 2, [k / 300, 0.5]).intervals[0] for k in range(1, 14)])
    assert (np.diff(ends, axis=0) > 0).all()
    assert (np.diff(ends[:, 0]) < 1 / 300).all()
    mirrored = told(problem, [300] * 2, [292 / 300, 0.5]).intervals[0]
    assert 1 - mirrored[::-1] == pytest.approx(ends[7], rel=1e-3)


def test_a_verdict_that_rests_on_the_prior_has_a_small_p_value():
    """With one observation each, the mixture's prior refutes equal means before the bets do."""
    tests = [
        told(best_arm(expfam.exponential(), 2), [1, 1], [gap, 1])
        for gap in 10.0 ** np.arange(4, 10)
    ]
    assert tests[-1].done
    for test in tests:
        assert_agreement(test)


def gumbel():
    return expfam.Family(T="exp(-y)", h="exp(-y)", A="-log(-theta)", support="(-oo, oo)")


@pytest.mark.parametrize("stopping", ["betting", "mixture"])
@pytest.mark.parametrize(
    ("family", "draw"),
    [
        (lambda: expfam.weibull(15), lambda rng: [[255], [345]] * rng.weibull(15, (2, 200))),
        (lambda: expfam.weibull(15), lambda rng: [[2e-8], [3e-8]] * rng.weibull(15, (2, 200))),
        (gumbel, lambda rng: rng.gumbel([[151], [150]], 1, (2, 200))),
    ],
)
def test_the_size_of_the_statistic_does_not_matter(family, draw, stopping):
    test = TrackAndStop(best_arm(family(), 2), alpha=ALPHA, stopping=stopping)
    test.tell([0, 1] * 200, draw(np.random.default_rng(0)).T.ravel())
    assert test.decision == 1
    assert test.compare(0, 1).p_value < ALPHA


@pytest.mark.parametrize("stopping", ["betting", "mixture"])
def test_a_statistic_too_small_for_any_bet_is_reported(stopping):
    test = TrackAndStop(best_arm(gumbel(), 2), alpha=ALPHA, stopping=stopping)
    test.tell([0, 1] * 200, np.random.default_rng(0).gumbel([401, 400], 1, (200, 2)).ravel())
    assert not test.done
    assert "with y centred" in test.waiting[0]


def test_an_old_file_keeps_its_bets_when_it_is_saved_again(tmp_path):
    old = TrackAndStop.load(Path(__file__).parents[2] / "saved" / "v2-unknown.json")
    old.save(tmp_path / "test.json")
    constants = json.loads((tmp_path / "test.json").read_text())["constants"]
    assert (constants["arc_limit"], constants["mirror"]) == (70, False)
    assert TrackAndStop.load(tmp_path / "test.json").statistic == old.statistic


def test_a_verdict_beside_an_interval_that_holds_the_line_is_explained():
    problem = versus_baseline(expfam.bernoulli(), 2, 0)
    test = told(problem, [10_000] * 2, [0.05, 0.0605])
    assert test.confirmed == {1}
    assert "A verdict is one-sided" in as_page(test)
    level = thresholding(UnknownVariance(), 1, 0)
    test = next(t for m in np.arange(0.1, 1, 0.01) if (t := told(level, [100], [m], [1])).done)
    assert test.intervals[0, 0] < 0
    assert "A verdict is one-sided" in str(test)


@pytest.mark.parametrize("rounds", [1, 2])
def test_an_anomaly_waits_for_a_third_control_however_far_apart_the_first_two_are(rounds):
    test = TrackAndStop(anomaly(expfam.gaussian(), 4), 0.3, "betting")
    for control, value in [(0, -100.0), (1, 100.0)] * rounds:
        test.tell(control, value)
    assert (test.status, test.ruled_out) == ("running", {2, 3})
    test.tell(2, 100.0)
    assert test.decision == 0
