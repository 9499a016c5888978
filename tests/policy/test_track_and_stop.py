"""Ask and tell."""

import csv

import numpy as np
import pytest

from expfam import bernoulli, exponential, gaussian, poisson
from policy import Box, Problem, TrackAndStop, anomaly, best_arm, thresholding, top_k
from tests.problems import EXAMPLE, ball, reference


def snapshot(test):
    arrays = test.counts, test.totals, test.pending, test.weights
    return [array.tolist() for array in arrays], test.status, test.statistic


def test_recorded_caption_ratings(real_data):
    with (real_data / "captions.csv").open(encoding="utf-8") as file:
        rows = {int(row["target_id"]): row for row in csv.DictReader(file)}
    ratings = {
        caption: np.arange(int(row["count"])) < int(row["funny"]) + int(row["somewhat_funny"])
        for caption in (18, 19, 7, 17, 12, 20)
        for row in [rows[caption]]
    }
    rng = np.random.default_rng(0)
    for stopping in ("concentration", "mixture", "betting"):
        test = TrackAndStop(best_arm(bernoulli(), list(ratings)), 0.05, stopping)
        while not test.done:
            caption = test.ask()
            test.tell(caption, rng.choice(ratings[caption]))
        assert test.decision == 18


EDGES = {
    "best arm": lambda family: best_arm(family, 3),
    "tolerance": lambda family: best_arm(family, 3, tolerance=0.01),
    "top two": lambda family: top_k(family, 3, 2),
    "thresholding": lambda family: thresholding(family, 3, 0.5),
    "anomaly": lambda family: anomaly(family, 3),
    "boxes": lambda family: Problem(
        family, {"a": Box([-2] * 3, [-1] * 3), "b": Box([None] * 3, [-3] * 3)}
    ),
    "balls": lambda family: Problem(family, {"a": ball([-1] * 3, 0.5), "b": ball([-3] * 3, 1)}),
}


@pytest.mark.parametrize(
    "stopping",
    ["concentration", *(pytest.param(r, marks=pytest.mark.slow) for r in ("mixture", "betting"))],
)
@pytest.mark.parametrize(
    ("make", "value"),
    [(bernoulli, 0), (bernoulli, 1), (poisson, 0), (exponential, 0), (gaussian, 7)],
)
@pytest.mark.parametrize("name", EDGES)
def test_constant_data_give_finite_weights(name, make, value, stopping):
    test = TrackAndStop(EDGES[name](make()), 0.1, stopping)
    for _ in range(16):
        test.tell(test.ask(), value)
        assert np.isfinite(test.statistic)
        assert test.weights.min() >= 0
        assert test.weights.sum() == pytest.approx(1)
    assert not np.isnan(test.intervals).any()
    if name in ("best arm", "top two", "anomaly"):
        assert (test.statistic <= 0, test.done) == (True, False)


def test_max_samples_ends_undecided():
    test = TrackAndStop(best_arm(bernoulli(), 2), 0.01, max_samples=10)
    while not test.done:
        test.tell(control := test.ask(), control)
    assert (test.samples, test.status, test.decision, test.recommendation) == (
        10,
        "exhausted",
        None,
        1,
    )


def test_a_batch_allows_for_what_is_pending():
    test = TrackAndStop(best_arm(bernoulli(), ["a", "b", "c"]), 0.1)
    assert sorted(test.ask(6)) == list("aabbcc")
    test.cancel("b", 2)
    assert test.pending.tolist() == [2, 0, 2]
    assert test.ask(2) == ["b", "b"]
    test.tell(["c", "a", "c", "c"], [1, 0, 0, 1])
    assert (test.pending.tolist(), test.counts.tolist()) == ([1, 2, 0], [1, 0, 3])
    assert test.ask(0) == []


@pytest.mark.parametrize("tracking", ["cumulative", "direct"])
def test_a_batch_after_outside_data_follows_the_weights(tracking):
    test = TrackAndStop(best_arm(gaussian(), 3), 1e-300, tracking=tracking)
    test.tell_totals([0, 1, 2], [100, 100, 100], [100.0, 50.0, -100.0])
    planned = np.bincount(test.ask(20_000), minlength=3) + test.counts
    expected = test.problem.lower_bound(mean=[1, 0.5, -1]).weights
    assert planned / planned.sum() == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize("stopping", ["concentration", "mixture"])
@pytest.mark.filterwarnings("ignore::policy.ModelWarning")
def test_the_order_of_a_batch_is_immaterial(stopping):
    rng = np.random.default_rng(0)
    controls, values = (
        rng.integers(3, size=200),
        rng.normal(size=200) * 10.0 ** rng.integers(-8, 3, 200),
    )
    seen = []
    for order in (np.arange(200), rng.permutation(200)):
        test = TrackAndStop(best_arm(gaussian(), 3), 0.1, stopping)
        test.tell(controls[order], values[order])
        seen.append(snapshot(test))
    assert seen[0] == seen[1]


def test_totals_stand_for_their_observations():
    raw, summed = (TrackAndStop(best_arm(poisson(), 2), 0.1) for _ in range(2))
    raw.tell([0, 0, 1, 1, 1], [3, 4, 0, 1, 1])
    summed.tell_totals([0, 1], [2, 3], [7, 2])
    assert snapshot(raw) == snapshot(summed)


@pytest.mark.filterwarnings("ignore::policy.ModelWarning")
def test_late_observations_leave_the_decision():
    test = TrackAndStop(best_arm(bernoulli(), 2), 0.1)
    test.tell_totals([0, 1], [100, 100], [95, 5])
    test.tell_totals([0, 1], [1000, 1000], [0, 1000])
    assert (test.decision, test.samples) == (0, 2200)


@pytest.mark.parametrize(
    ("method", "arguments", "reason"),
    [
        ("tell", ("a", 0.5), "'a'.*support"),
        ("tell", ("a", np.nan), "NaN"),
        ("tell", ("a", np.inf), "support"),
        ("tell", ("a", "1"), "numbers"),
        ("tell", ("a", None), "numbers"),
        ("tell", ("a", [1, 0, 2]), "support"),
        ("tell", ("a", [[1, 0]]), "flat"),
        ("tell", (["a", "b"], [1, 2]), "'b'.*support"),
        ("tell", (["a", "b"], [1]), "length 2"),
        ("tell", (["a", "z"], [1, 1]), "unknown control 'z'"),
        ("tell", (0, 1), "unknown control 0"),
        ("tell_totals", ("a", 3, 4), "'a'"),
        ("tell_totals", ("a", 3, 1.5), "'a'"),
        ("tell_totals", ("a", 0, 1), "no observations"),
        ("tell_totals", ("a", -1, 0), "at least 0"),
        ("tell_totals", ("a", 2.5, 1), "whole number"),
        ("tell_totals", (["a", "b"], [3, 3], [1, -1]), "'b'"),
        ("cancel", ("a", 5), "pending"),
        ("ask", (-1,), "at least 0"),
    ],
)
def test_bad_input_leaves_the_state_unchanged(method, arguments, reason):
    test = TrackAndStop(best_arm(bernoulli(), ["a", "b"]), 0.1)
    test.tell(test.ask(5), [1, 0, 1, 1, 0])
    test.ask(2)
    before = snapshot(test)
    with pytest.raises((ValueError, TypeError), match=reason):
        getattr(test, method)(*arguments)
    assert snapshot(test) == before


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        *(({"alpha": alpha}, "alpha") for alpha in (0, 1, -0.1, np.nan, "0.1", None)),
        ({"alpha": 0.1, "log_alpha": -3}, "exactly one"),
        ({"log_alpha": 3}, "negative"),
        ({"alpha": 0.1, "stopping": "chernoff"}, "mixture"),
        ({"alpha": 0.1, "tracking": 3}, "choose"),
        ({"alpha": 0.1, "max_samples": 0}, "max_samples"),
    ],
)
def test_bad_options(options, reason):
    with pytest.raises((ValueError, TypeError), match=reason):
        TrackAndStop(reference(EXAMPLE)[0], **options)


def test_a_running_test_that_was_given_no_rule_says_what_betting_would_save():
    def advice(test):
        return [line for line in str(test).splitlines() if 'stopping="betting"' in line]

    problem = best_arm(bernoulli(), 2)
    rules = None, "concentration", "betting"
    default, chosen, betting = tests = [TrackAndStop(problem, 0.05, rule) for rule in rules]
    assert len(advice(default)) == 1
    for test in tests:
        test.tell_totals([0, 1], [100, 100], [55, 45])
    (line,) = advice(default)
    assert f"about {betting.remaining():,.0f} more" in line
    assert line.endswith(f"in place of {chosen.remaining():,.0f}.")
    default.tell_totals([0, 1], [100_000] * 2, [55_000, 45_000])
    assert advice(default) == advice(chosen) == advice(betting) == []
