"""Events in time, from the outside."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from expfam import poisson
from policy import (
    Box,
    EventRate,
    ModelWarning,
    ObservationError,
    Problem,
    ProblemError,
    SavedFileError,
    TrackAndStop,
    anomaly,
    best_arm,
    expected_samples,
    simulate,
    thresholding,
    top_k,
    trace,
    versus_baseline,
)
from policy.cli import main
from tests.calibration.events import EVENT_CASES, censored, event_error_rate, uneven

pytestmark = pytest.mark.filterwarnings("error::policy.ModelWarning")
SAVED = Path(__file__).parents[1] / "saved" / "v3-event-rate.json"


def two(alpha=0.05, **options):
    return TrackAndStop(best_arm(EventRate(), ["a", "b"]), alpha, **options)


@pytest.mark.parametrize("level", [1e-30, 1e-3, 1e30])
def test_no_failure_shows_a_low_rate_by_seven_over_it_and_not_before_a_fixed_plan(level):
    test = TrackAndStop(thresholding(EventRate(), ["pump"], level), 0.05)
    test.tell("pump", 0, exposure=3 / level)
    assert not test.done
    test.tell("pump", 0, exposure=4 / level)
    assert test.decision == frozenset()


def test_a_huge_gap_decides_with_one_observation_of_each():
    test = two()
    test.tell(["a", "b"], [4, 0], exposure=[1e-3, 1e6])
    assert (test.decision, test.means.tolist()) == ("a", [4000, 0])


@pytest.mark.parametrize(
    ("build", "mean"),
    [
        (lambda model: best_arm(model, 3), [5, 4, 3]),
        (lambda model: best_arm(model, 2), [0.1, 0.03]),
        (lambda model: thresholding(model, 2, 2), [1.6, 2.5]),
    ],
)
@pytest.mark.slow
def test_equal_exposures_take_little_more_than_poisson_counts(build, mean):
    """With 600 runs, the ratio has a standard error under 0.035."""
    options = {"mean": mean, "alpha": 0.05, "runs": 600, "seed": 0, "stopping": "betting"}
    timed, plain = (
        simulate(build(EventRate()), exposure=1, **options),
        simulate(build(poisson()), **options),
    )
    assert timed.mean_stopping_time < 1.1 * plain.mean_stopping_time
    assert timed.error_interval(0.99)[1] < 0.05
    planned = expected_samples(build(EventRate()), mean=mean, exposure=1, alpha=0.05)
    assert planned == pytest.approx(timed.mean_stopping_time, rel=0.25)


def test_the_lower_bound_is_that_of_poisson_counts_and_allows_for_each_exposure():
    bound = best_arm(EventRate(), 3).lower_bound(mean=[0.05, 0.04, 0.03], exposure=100)
    assert bound.rate == pytest.approx(best_arm(poisson(), 3).lower_bound(mean=[5, 4, 3]).rate)
    assert not bound.approximate
    # Unequal exposures, by brute force over the shares and the common rate.
    shares, common = np.linspace(0, 1, 801)[:, None], np.linspace(1, 2, 801)
    first, second = (common - rate - rate * np.log(common / rate) for rate in (2, 1))
    rate = (shares * 3 * first + (1 - shares) * 10 * second).min(axis=1).max()
    found = best_arm(EventRate(), 2).lower_bound(mean=[2, 1], exposure=[3, 10])
    assert found.rate == pytest.approx(rate, rel=1e-5)


QUESTIONS = {
    "best": lambda unit: best_arm(EventRate(), 3, lowest=True),
    "top": lambda unit: top_k(EventRate(), 3, 2, tolerance=0.1 * unit),
    "level": lambda unit: thresholding(EventRate(), 3, 0.6 * unit),
    "baseline": lambda unit: versus_baseline(EventRate(), 3, 1, 0.1, relative=True),
    "formula": lambda unit: Problem(
        EventRate(), {"yes": f"a + b - c > {unit!r}", "no": "otherwise"}, list("abc")
    ),
    "ratio": lambda unit: Problem(EventRate(), {"yes": "a > 2*c", "no": "otherwise"}, list("abc")),
    "boxes": lambda unit: Problem(
        EventRate(),
        {
            "low": Box([None] * 3, [unit, unit, None], "mean"),
            "second": Box([None, unit, None], [unit, None, None], "mean"),
            "first": Box([unit, None, None], [None] * 3, "mean"),
        },
    ),
}


@pytest.mark.parametrize("tracking", [None, pytest.param("cumulative", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", QUESTIONS)
def test_the_unit_of_time_changes_nothing(name, tracking):
    options = {"alpha": 0.05, "runs": 10, "seed": 0, "tracking": tracking, "max_samples": 3000}
    results = [
        simulate(QUESTIONS[name](u), mean=np.array([2, 1, 0.2]) * u, exposure=0.43 / u, **options)
        for u in (1.0, 2.0**-40, 2.0**40)
    ]
    assert (results[0].errors, results[0].undecided) == (0, 0)
    assert results[0].counts.tolist() == results[1].counts.tolist() == results[2].counts.tolist()


def test_a_live_test_follows_a_traced_one():
    problem = best_arm(EventRate(), 3)
    record = trace(
        problem, mean=[0.02, 0.01, 0.002], exposure=[100, 50, 200], alpha=0.1, steps=300, seed=0
    )
    test, events = TrackAndStop(problem, 0.1), np.diff(record.totals[0].sum(axis=1), prepend=0)
    while not test.done:
        control = test.ask()
        assert control == record.choices[0, test.samples]
        test.tell(control, events[test.samples], exposure=[100, 50, 200][control])
    assert test.samples == 1 + (record.statistic[0] >= record.threshold).argmax()
    assert test.means == pytest.approx(record.means[0, test.samples - 1])


def test_observations_totals_and_tables_agree():
    frame = pd.DataFrame({"design": list("abab"), "failed": [3, 0, 4, 1], "hours": [2.5, 4, 1, 8]})
    tests = one, totals, table, rounds = [two(1e-6) for _ in range(4)]
    one.tell(frame.design, frame.failed, exposure=frame.hours)
    totals.tell_totals(["a", "b"], [2, 2], [7, 1], exposure={"b": 12, "a": 3.5})
    table.tell_table(frame, control="design", value="failed", exposure="hours")
    rounds.tell_table(frame.assign(day=1), "design", "failed", exposure="hours", round="day")
    for test in tests:
        assert test.means == pytest.approx([2, 1 / 12])
        assert test.intervals == pytest.approx(one.intervals)
        assert test.compare("a", "b").ratio == pytest.approx(24)


def test_a_saved_test_resumes_with_the_same_evidence(tmp_path):
    test = two(1e-3)
    test.tell(list("ababab"), [9, 1, 4, 0, 6, 2], exposure=[250.5, 100, 80, 40, 200, 300])
    test.save(tmp_path / "test.json")
    for loaded in map(TrackAndStop.load, (tmp_path / "test.json", SAVED)):
        # The statistic pins the bets, which must not change under a running experiment.
        # The release showed 1.975, and a tighter search may find a little more.
        assert 1.975 <= loaded.statistic == test.statistic < 2.02
        assert (loaded.intervals == test.intervals).all()
    document = json.loads(SAVED.read_text()) | {"exposures": [0, 1]}
    (tmp_path / "test.json").write_text(json.dumps(document))
    with pytest.raises(SavedFileError, match="exposures"):
        TrackAndStop.load(tmp_path / "test.json")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda t: t.tell("a", 1), "need their exposure"),
        (lambda t: t.tell_totals("a", 2, 1), "need their exposure"),
        (lambda t: t.tell("a", 1, exposure=0), "must be positive, not 0"),
        (lambda t: t.tell(["a", "b"], [1, 0], exposure=[1, -2]), "'b'.* must be positive, not -2"),
        (lambda t: t.tell("a", 1, exposure=np.inf), "1e100"),
        (lambda t: t.tell("a", 1, exposure=np.nan), "NaN"),
        (lambda t: t.tell("a", [1, 2, 3], exposure=[1, 2]), "list of 3"),
        (lambda t: t.tell("a", 2.5, exposure=1), "not a number of events"),
        (lambda t: t.tell_totals("a", 1, -1, exposure=1), "not a number of events"),
        (lambda t: t.tell_totals("a", 0, 0, exposure=5), "0 observations"),
    ],
)
def test_bad_data_are_refused_whole(call, words):
    with pytest.raises(ObservationError, match=words):
        call(test := two())
    assert test.samples == 0


def test_what_is_not_served_is_refused():
    timed, plain = best_arm(EventRate(), 2), best_arm(poisson(), 2)
    for call, words in [
        (lambda: timed.lower_bound(mean=[2, 1]), "needs exposure"),
        (lambda: timed.lower_bound(mean=[2, 1], exposure=0), "positive"),
        (lambda: plain.lower_bound(mean=[2, 1], exposure=1), "is for EventRate"),
        (lambda: simulate(timed, data=[[1], [2]], alpha=0.1), "from data"),
        (lambda: thresholding([EventRate(), poisson()], 2, 1), "all of them"),
        (lambda: anomaly(EventRate(), 3), "needs a Family"),
    ]:
        with pytest.raises(ProblemError, match=words):
            call()
    with pytest.raises(ObservationError, match="is for EventRate"):
        TrackAndStop(plain, 0.1).tell(0, 1, exposure=2)
    with pytest.raises(ValueError, match="betting"):
        two(stopping="mixture")


def lifetimes(rate, size, rng):
    return censored(rate, size, rng, limit=1e9)


def lengthening(rate, size, rng):
    exposures = np.geomspace(0.01, 1000, size)
    return rng.poisson(rate * exposures), exposures


@pytest.mark.parametrize("watch", [uneven, censored, lifetimes, lengthening])
def test_unequal_exposures_and_censoring_raise_no_warning(watch):
    rng = np.random.default_rng(0)
    for rate in (0.01, 1, 100):
        test = TrackAndStop(thresholding(EventRate(), 1, 1e9), 0.05)
        for size in 2 ** np.arange(14):
            events, exposures = watch(rate, size, rng)
            test.tell(0, events, exposure=exposures)


def test_a_frequency_table_raises_no_warning():
    frame = pd.DataFrame({"control": "a", "value": range(5), "n": [109, 65, 22, 3, 1], "years": 1})
    two().tell_table(frame, "control", "value", "n", exposure="years")


def test_clustered_events_raise_a_warning_that_outlasts_saving(tmp_path):
    rng, test = np.random.default_rng(0), two()
    events, exposures = uneven(2, 400, rng)
    test.tell("b", 4 * events[:2], exposure=exposures[:2])
    test.save(tmp_path / "test.json")
    test = TrackAndStop.load(tmp_path / "test.json")
    with pytest.warns(ModelWarning, match="too much spread.*'b'"):
        test.tell("b", 4 * events[2:], exposure=exposures[2:])
    assert "no guarantee" in test.guarantee


@pytest.mark.parametrize("adversary", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", EVENT_CASES, ids=lambda case: case.question)
def test_the_error_rate_is_under_alpha(case, adversary):
    """It is judged by the exact 99% binomial interval."""
    found = event_error_rate(case._replace(steps=400), "betting", 0.3, 250, 0, adversary)
    assert found.interval.high <= 0.3


@pytest.mark.slow
def test_intervals_and_comparisons_cover_under_censoring():
    """At alpha 0.3, over 20 misses in 40 has a chance under 0.003."""
    rng, misses = np.random.default_rng(0), np.zeros(2)
    for _ in range(40):
        test, missed = two(0.3), np.zeros(2, dtype=bool)
        for size in (3, 30, 300):
            for control, watch, rate in (("a", censored, 2), ("b", uneven, 1)):
                events, exposures = watch(rate, size, rng)
                test.tell(control, events, exposure=exposures)
            found = test.compare("a", "b")
            low, high = np.array(
                [*test.intervals, found.difference_interval, found.ratio_interval]
            ).T
            missed |= ((low > [2, 1, 1, 2]) | (high < [2, 1, 1, 2])).reshape(2, 2).any(axis=1)
        misses += missed
    assert misses.max() <= 20


@pytest.fixture
def command(tmp_path, capsys):
    (path := tmp_path / "trial.toml").write_text(
        'alpha = 0.05\ncontrols = ["0", "1"]\n[family]\nname = "event_rate"\n'
        '[problem]\nkind = "best_arm"\nlowest = true\n'
    )

    def run(name, *words):
        assert main([name, str(path), *map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_the_command_line_plans_and_simulates(command):
    state = "--mean", 0.025, 0.115, "--exposure", 10
    bound = best_arm(poisson(), 2).lower_bound(mean=[0.25, 1.15])
    assert command("plan", *state)["rate"] == pytest.approx(bound.rate)
    assert command("simulate", *state, 20, "--runs", 20)["errors"] == 0


def test_the_treated_group_has_the_lowest_rate_of_relapse(command, real_data):
    columns = "--control", "Rx", "--value", "status", "--exposure", "t"
    found = command("next", real_data / "remission.txt", *columns)
    assert (found["decision"], found["warnings"]) == ("0", [])
    assert found["means"] == pytest.approx({"0": 9 / 359, "1": 21 / 182})
