"""A blocked test, as its user meets it."""

import math
import pickle
import warnings
from collections import Counter
from itertools import count, permutations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, chisquare

from expfam import bernoulli, gamma, gaussian, poisson
from policy import (
    Bounded,
    ModelWarning,
    ObservationError,
    Problem,
    Quantity,
    TrackAndStop,
    UnknownVariance,
    anomaly,
    best_arm,
    thresholding,
    top_k,
    versus_baseline,
)

NAMES = ["a", "b", "c"]
NORMAL, COINS = best_arm(UnknownVariance(), NAMES), best_arm(bernoulli(), NAMES)


def blocked(problem, **options):
    return TrackAndStop(problem, 0.05, blocked=True, **options)


@pytest.fixture
def seeded(monkeypatch):
    """New tests take the seeds 0, 1, 2 and so on."""
    seeds = count()
    monkeypatch.setattr("policy.run.blocks.randbits", lambda _: next(seeds))


def scores(means, items=2000, effect=30, seed=0):
    rng = np.random.default_rng(seed)
    return means + rng.normal(size=(items, len(means))) + effect * rng.normal(size=(items, 1))


def played(problem, table):
    test = blocked(problem)
    for row in table:
        item = dict(zip(problem.controls, row, strict=True))
        test.tell(test.active, [item[control] for control in test.active])
        if test.done:
            break
    return test


def formula(**hypotheses):
    return Problem(UnknownVariance(), hypotheses, NAMES)


@pytest.mark.parametrize(
    ("problem", "answer"),
    [
        (NORMAL, "a"),
        (best_arm(gaussian(), NAMES, lowest=True), "c"),
        (best_arm(UnknownVariance(), NAMES, tolerance=0.2), "a"),
        (top_k(Bounded(0, 20), NAMES, 2), {"a", "b"}),
        (versus_baseline(UnknownVariance(), NAMES, "c", margin=1.5), {"a"}),
        (versus_baseline(gaussian(), NAMES, "c", margin=0.17, relative=True), {"a"}),
        (formula(ordered="a > b > c", other="otherwise"), "ordered"),
        (formula(close="abs(a - b) < 2", apart="otherwise"), "close"),
        (formula(last="c > max(a, b)", other="otherwise"), "other"),
    ],
)
def test_any_question_made_of_comparisons_is_answered(problem, answer):
    test = played(problem, scores(np.array([11, 10, 9]), effect=1))
    assert (test.decision, test.warnings, test.active) == (answer, [], ())


def test_a_control_drops_out_and_a_baseline_stays_with_its_last_rival():
    table = scores(np.array([0, 0.3, 5]))
    counts = played(versus_baseline(UnknownVariance(), NAMES, "a"), table).counts
    assert counts[0] == counts[1] > 3 * counts[2]


def test_units_and_what_a_block_adds_to_all_change_nothing():
    table = scores(np.array([1, 0.4, 0]), effect=0)
    drift = 1e7 * np.arange(len(table))[:, None]
    counts = [played(NORMAL, each).counts for each in (table, 1e-40 * table, 1e9 + table + drift)]
    assert (np.array(counts) == counts[0]).all()


def test_a_huge_gap_and_unequal_spreads_are_decided_in_a_few_blocks():
    table = np.array([1e6, 0, -1e9]) + scores(np.zeros(3), effect=0) * [1e-3, 1, 1e6]
    test = played(NORMAL, table)
    assert (test.decision, test.counts.max() <= 15) == ("a", True)


def test_a_gap_whose_spread_is_lost_in_its_squares_is_decided_too():
    test = played(NORMAL, np.array([1e10, 0, -1e10]) + scores(np.zeros(3)))
    assert (test.decision, test.counts.max() <= 15) == ("a", True)


def test_differences_that_are_all_alike_are_waited_on():
    test = played(NORMAL, np.tile([1.0, 0, 0], (40, 1)))
    assert (test.done, test.compare("a", "b").p_value) == (False, 1)
    assert "between 'a' and 'b' are skewed or all alike" in test.waiting[0]
    assert played(NORMAL, np.tile([1.0, 0, 0], (100, 1))).decision == "a"


def test_rounding_alone_is_no_difference():
    test = blocked(NORMAL)
    for _ in range(40):
        test.tell(["a", "b"], [0.1 + 0.2, 0.3])
    assert (test.compare("a", "b").p_value, test.ruled_out) == (1, frozenset())


def test_nothing_is_bet_on_the_blocks_that_give_the_scale():
    test = blocked(NORMAL)
    test.tell(["a", "b"], [5, 5])
    test.tell_totals(["a", "b"], [1000, 1000], [9000, 1000], sd=[1, 1])
    found = test.compare("a", "b")
    assert (found.difference, found.p_value) == (pytest.approx(8000 / 1001), 1)
    test.tell_totals(["a", "b"], [1000, 1000], [9000, 1000], sd=[1, 1])
    assert test.ruled_out == {"b"}


def test_a_split_that_follows_the_trend_does_not_reverse_the_comparison():
    test = blocked(best_arm(bernoulli(), ["a", "b"]))
    with pytest.warns(UserWarning, match="80% of these observations have no partner"):
        test.tell_totals(["a", "b"], [270_000, 30_000], [16_200, 1500])
    with pytest.warns(UserWarning, match="no partner"):
        test.tell_totals(["a", "b"], [30_000, 270_000], [6300, 54_000])
    found = test.compare("a", "b")
    assert (test.decision, test.warnings) == ("a", [])
    assert found.difference == pytest.approx(0.01) == test.means[0] - test.means[1]
    assert 0 < found.difference_interval[0] < 0.01 < found.difference_interval[1] < 0.02
    assert 1 < found.ratio_interval[0] < found.ratio == pytest.approx(1.08)
    assert test.summary()[1]["difference"] == pytest.approx(-0.01)


@pytest.mark.parametrize("model", [UnknownVariance(), Bounded(0, 20)])
def test_an_interval_is_a_little_wider_than_the_paired_t_interval(model):
    table = scores(np.array([10.3, 10, 9]), effect=1)
    test = blocked(best_arm(model, NAMES))
    test.tell_table(pd.DataFrame(table, columns=NAMES))
    gaps, found = table[:, 0] - table[:, 1], test.compare("a", "b")
    errors = (np.array(found.difference_interval) - gaps.mean()) / gaps.std() * len(gaps) ** 0.5
    assert found.difference == pytest.approx(gaps.mean())
    assert 2.5 < -errors[0] < 5.5
    assert 2.5 < errors[1] < 5.5


def test_calls_and_long_and_wide_tables_give_the_same_evidence():
    wide = pd.DataFrame(scores(np.array([0.3, 0.1, 0]), 60), columns=NAMES)
    wide = wide.mask(np.arange(60)[:, None] % 7 == np.arange(3))
    long = wide.reset_index().melt("index").dropna().sort_values("index", kind="stable")
    tests = [blocked(NORMAL) for _ in range(3)]
    with warnings.catch_warnings(action="ignore"):
        tests[0].tell_table(wide)
    tests[1].tell_table(long, control="variable", value="value", block="index")
    for _, row in wide.iterrows():
        tests[2].tell(list(row.dropna().index), row.dropna())
    found = [[*test.means, *test.compare("a", "c").difference_interval] for test in tests]
    assert found[0] == pytest.approx(found[1]) == found[2]


def test_ask_shares_equally_whatever_was_measured_before():
    test = blocked(COINS)
    test.tell_totals(NAMES, [900, 600, 700], [450, 300, 70])
    assert (test.active, test.weights.tolist()) == (("a", "b"), [0.5, 0.5, 0])
    asked = [test.ask(), test.ask(), *test.ask(3), test.ask()]
    assert np.sort(np.reshape(asked, (3, 2))).tolist() == [["a", "b"]] * 3
    assert test.ask(2, among=["b", "c"]) == ["b", "b"]


@pytest.mark.parametrize("singly", [False, True])
def test_every_order_of_a_block_is_as_likely_as_any_other(singly, seeded):
    """Pearson's test of the six orders, at a level of 1%."""
    test, orders = blocked(COINS), Counter()
    for _ in range(600):
        block = [test.ask() for _ in NAMES] if singly else test.ask(3)
        test.tell(block, [1, 1, 1])
        orders[tuple(block)] += 1
    assert chisquare([orders[order] for order in permutations(NAMES)]).pvalue > 0.01


def test_each_new_test_has_orders_of_its_own():
    """Two seeds are the same with a chance of 2**-32."""
    assert blocked(COINS).ask(120) != blocked(COINS).ask(120)


@pytest.mark.parametrize("runs", [5, pytest.param(30, marks=pytest.mark.slow)])
def test_an_advantage_of_running_first_makes_no_winner(runs, seeded):
    """Each may win 5% of the runs, so more winners than this have a chance under 1%."""
    rng, winners = np.random.default_rng(0), 0
    for _ in range(runs):
        test = blocked(best_arm(UnknownVariance(), ["A", "B"], lowest=True), max_samples=600)
        while not test.done:
            test.tell(test.ask(2), rng.normal([0.99, 1], 0.02))
        winners += test.decision is not None
    assert winners <= binom.isf(0.01, runs, 0.1)


def test_ask_stops_at_max_samples():
    for test in blocked(COINS, max_samples=100), TrackAndStop(COINS, 0.05, max_samples=100):
        assert (len(test.ask(500)), test.ask(5), test.pending.sum()) == (100, [], 100)


def test_a_result_says_that_it_is_about_the_blocks_so_far():
    assert "about the blocks so far" in str(played(NORMAL, scores(np.array([5, 0, 0]))))


def test_a_block_may_be_named_na():
    frame = pd.DataFrame(
        {"region": ["NA", "NA", "EU", "EU"], "control": ["a", "b"] * 2, "value": 1}
    )
    test = blocked(COINS)
    test.tell_table(frame, block="region")
    assert test.counts.tolist() == [2, 2, 0]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda test: test.tell("a", 1), "single control"),
        (lambda test: test.tell("a", [1, 2]), "single control"),
        (lambda test: test.tell_totals(["a", "b"], [1, 0], [2, 0]), "single control"),
        (lambda test: test.tell_totals(["a", "b"], [5, 5], [2, 3]), "totals need their spread"),
        (lambda test: test.tell(["a", "b"], [1e200, 0]), "too large"),
    ],
)
def test_a_bad_block_is_refused_and_changes_nothing(call, words):
    test = blocked(best_arm(gaussian(), NAMES))
    test.tell(NAMES, [1, 2, 3])
    before = test.summary()
    with pytest.raises(ObservationError, match=words):
        call(test)
    assert repr(test.summary()) == repr(before)


@pytest.mark.parametrize("role", ["block", "round"])
def test_a_block_that_was_told_before_is_refused(role):
    frame = pd.DataFrame({"day": [1, 1, 2, 2, 3, 3], "control": ["a", "b"] * 3, "value": 1})
    test = blocked(COINS)
    test.tell_table(frame[2:4], **{role: "day"})
    with pytest.raises(ObservationError, match="block '2' was told before"):
        test.tell_table(frame, **{role: "day"})
    test.tell_table(frame[:2], **{role: "day"})
    assert test.samples == 4


def test_epochs_on_one_item_are_warned_of_until_they_are_a_unit():
    rng, problem = np.random.default_rng(0), best_arm(Bounded(0, 1), ["a", "b"])
    item, model, _ = np.indices((200, 2, 5)).reshape(3, -1)

    def tell(chances, **unit):
        right, test = rng.random(len(item)) < chances, blocked(problem)
        frame = pd.DataFrame({"item": item, "control": np.take(NAMES, model), "value": right})
        with warnings.catch_warnings(action="error"):
            test.tell_table(frame, block="item", **unit)
        return test.samples

    own = rng.beta(0.5, 0.5, (200, 2))
    with pytest.raises(UserWarning, match="give its column as unit="):
        tell(own[item, model])
    assert (tell(own[item, model], unit="item"), tell(own[item, 0])) == (400, 2000)


def test_running_totals_are_still_noticed():
    rng, test = np.random.default_rng(0), blocked(COINS)
    totals = rng.binomial(1000, 0.3, (15, 3)).cumsum(axis=0)

    def tell():
        for day, row in enumerate(totals, 1):
            test.tell_totals(NAMES, [1000 * day] * 3, row)

    with pytest.warns(ModelWarning, match="running totals"):
        tell()


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (thresholding(bernoulli(), NAMES, 0.5), {}, "only compares"),
        (anomaly(bernoulli(), NAMES), {}, "only compares"),
        (formula(yes="a > b and c > 0", no="otherwise"), {}, "only compares"),
        (formula(yes="a + b > 2 * c", no="otherwise"), {}, "only compares"),
        (Problem(gaussian(), {"x": "a > b and a**2 + b**2 < 1", "y": "a < b"}, NAMES), {}, "only"),
        (best_arm(poisson(), NAMES, tolerance=0.1), {}, "no proof"),
        (best_arm([Bounded(0, 1), UnknownVariance()], 2), {}, "or on none"),
        (best_arm(bernoulli(), 201), {}, "at most 200 controls"),
        (COINS, {"stopping": "mixture"}, "needs stopping='betting'"),
        (COINS, {"tracking": "top_two"}, "equally often"),
        (COINS, {"costs": [1, 2, 3]}, "no costs"),
    ],
)
def test_what_is_not_served_is_refused_when_the_test_is_built(problem, options, words):
    with pytest.raises(ValueError, match=words):
        blocked(problem, **options)


@pytest.mark.parametrize("known", [{"features": [[1, 0], [1, 1], [1, 2]]}, {"given": "a <= b"}])
def test_a_structure_is_refused(known):
    with pytest.raises(ValueError, match="no given"):
        blocked(best_arm(gaussian(), NAMES, **known))


@pytest.mark.slow
def test_a_quantity_that_is_no_mean_of_observations_is_refused():
    with pytest.raises(ValueError, match="needs a family, Bounded or UnknownVariance"):
        blocked(best_arm(Quantity(gamma(), "shape"), NAMES))


@pytest.mark.slow
def test_memory_does_not_grow_with_the_blocks():
    test, sizes = blocked(best_arm(Bounded(0, 1), NAMES)), []
    for start in range(3):
        items = np.arange(3000 * start, 3000 * (start + 1))
        frame = pd.DataFrame({"item": items // 3, "control": NAMES * 1000, "value": 0.5})
        test.tell_table(frame, block="item")
        for _ in range(160):
            test.tell(NAMES, [0.5] * 3)
            # Each batch of totals adds a point, so these fill the history.
            test.tell_totals(NAMES, [1] * 3, [0.5] * 3)
        sizes.append(len(pickle.dumps(test)))
    assert sizes[2] < 1.01 * sizes[1]


def test_remaining_is_right_if_later_blocks_repeat_the_first():
    table = scores(np.array([0.3, 0, -0.3]), 20)
    test, whole = played(NORMAL, table), played(NORMAL, np.tile(table, (50, 1)))
    assert test.remaining() == pytest.approx(whole.samples - test.samples, rel=0.3)
    assert blocked(NORMAL).remaining() == math.inf
