"""Live and simulated tests within a structure."""

import json
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest

from expfam import bernoulli, exponential, gaussian, poisson
from policy import (
    ModelWarning,
    ProblemError,
    TrackAndStop,
    best_arm,
    expected_samples,
    simulate,
    thresholding,
    trace,
)
from policy.cli import main
from policy.run.options import setting_for
from policy.run.source import Source
from policy.run.step import Run
from tests import structured_problems as cases
from tests.policy.cli.experiments import GAUSSIAN, experiment

SAVED = Path(__file__).parents[1] / "saved"


def advance(test, natural, rng, steps=10**6, batch=None):
    family, rows = test.problem.families[0], {c: i for i, c in enumerate(test.problem.controls)}
    while not test.done and test.samples < steps:
        asked = test.ask(batch or 1)
        test.tell(asked, family.sample(np.take(natural, [rows[c] for c in asked]), rng=rng))
    return test


def mean_samples(case, runs):
    found = simulate(case[0], **case[1], alpha=0.05, runs=runs, seed=0, stopping="betting")
    assert found.error_interval(0.99)[0] < 0.05
    return found.mean_stopping_time, found.standard_error


@pytest.mark.parametrize("stopping", ["betting", "mixture", "concentration", "paper", "heuristic"])
@pytest.mark.parametrize(
    "tracking", [None, pytest.param("direct", marks=pytest.mark.slow), "racing"]
)
def test_every_rule_decides_an_easy_problem(stopping, tracking):
    problem = best_arm(gaussian(0.01), 9, features=cases.PARABOLA)
    rules = {"stopping": stopping, "tracking": tracking, "max_samples": 100}
    assert (
        simulate(problem, unknowns=[0, 50, -40], alpha=0.05, runs=3, seed=0, **rules).decisions
        == [5] * 3
    )


@pytest.mark.slow
@pytest.mark.parametrize("rules", [("betting", None), ("heuristic", "cumulative")])
def test_a_live_test_makes_the_choices_of_a_simulated_one(rules):
    problem, means = (
        best_arm(gaussian(0.4), 9, features=cases.PARABOLA),
        cases.PARABOLA @ [0, 5, -4],
    )
    values = np.random.default_rng(1).normal(means, 0.4, (5000, 9)).T
    stocks = [iter(row) for row in values]
    run = Run(setting_for(problem, 0.05, None, *rules, None))
    Source([lambda size, _, s=s: np.fromiter(s, float, size) for s in stocks], 0).finish(run)
    test = TrackAndStop(problem, 0.05, *rules)
    while not test.done:
        control = test.ask()
        test.tell(control, values[control, test.counts[control]])
    assert test.counts.tolist() == [tally.count for tally in run.sample.tallies]
    assert test.decision == run.answer()


def test_unknowns_and_unmeasured_controls_have_intervals():
    problem, truth = cases.items(12)
    test = TrackAndStop(problem, 0.05, "betting")
    assert np.isnan(test.unknowns["ability"][0])
    assert (test.unknowns["ability"][1:], test.intervals[0].tolist()) == ((-np.inf, np.inf), [0, 1])
    test.tell_totals("item5", 400, 270)
    estimate, low, high = test.unknowns["ability"]
    offset = truth["natural"][5] - 0.5
    assert estimate == pytest.approx(np.log(270 / 130) - offset)
    # The usual interval reaches 0.21 to each side, and one that holds at all times is wider.
    assert 0.21 < estimate - low < 0.5
    assert 0.21 < high - estimate < 0.5
    ends = bernoulli().mean(np.add.outer(np.subtract(truth["natural"], 0.5), [low, high]))
    assert test.intervals == pytest.approx(ends, abs=2e-3)
    assert test.decision == "pass"
    assert test.summary()[0]["low"] > 0.5


def test_only_what_the_data_determine_has_an_estimate():
    test = TrackAndStop(best_arm(gaussian(), 9, features=cases.PARABOLA[:, [0, 1, 2, 2]]), 0.05)
    test.tell_totals(0, 100, 1e11)
    assert test.unknowns[0][0] == pytest.approx(1e9)
    assert np.isnan(test.unknowns[1][0])
    assert test.statistic < 1e-3
    assert np.isinf(test.intervals[1:]).all()
    test.tell_totals([3, 5], [100, 100], [1e11, 1e11])
    assert test.unknowns[1][0] == pytest.approx(0, abs=1e-3)
    assert test.recommendation is not None
    assert test.unknowns[2][1:] == (-np.inf, np.inf)


def test_scaled_columns_change_no_choice():
    odd = np.c_[cases.PARABOLA * [1e-6, 1e5, 3], cases.PARABOLA[:, 1]]
    problems = (best_arm(gaussian(), 9, features=each) for each in (cases.PARABOLA, odd))
    options = {"mean": cases.PARABOLA @ [0, 15, -12], "runs": 4, "seed": 0, "stopping": "betting"}
    first, second = (simulate(problem, alpha=0.05, **options).counts for problem in problems)
    assert first.tolist() == second.tolist()


@pytest.mark.parametrize("case", [lambda: cases.items(5, 0.1), cases.parabola])
def test_a_saved_test_goes_on_alike(case, tmp_path):
    problem, truth = case()
    test = advance(
        TrackAndStop(problem, 0.05, "betting"), truth["natural"], np.random.default_rng(0), 40, 10
    )
    test.save(tmp_path / "test.json")
    twin = TrackAndStop.load(tmp_path / "test.json")
    assert (twin.ask(20), twin.unknowns, twin.problem.options) == (
        test.ask(20),
        test.unknowns,
        problem.options,
    )


@pytest.mark.parametrize("name", ["features", "unknowns", "order"])
def test_the_bets_of_a_saved_file_do_not_change(name):
    expected = json.loads((SAVED / "expected-structure.json").read_text())[name]
    test = TrackAndStop.load(SAVED / f"v3-{name}.json")
    # The search may have become a little tighter.
    assert -1e-6 < test.statistic - expected["statistic"] < 0.2
    # The release found each end to about a 256th of the width.
    intervals = np.array(expected["intervals"])
    assert (abs(test.intervals - intervals) < np.diff(intervals) / 128).all()
    assert (np.diff(test.intervals) < 1.003 * np.diff(intervals)).all()


@pytest.mark.parametrize(
    ("section", "answer"),
    [
        ('kind = "best_arm"\nfeatures = { c = [1, 2], a = [1, 0], b = [1, 1] }', "c"),
        ('kind = "thresholding"\nlevel = 0.5\ngiven = "a <= b <= c"', ["b", "c"]),
        (
            'unknowns = ["x"]\ngiven = ["b == a + x", "c == b + x"]\n'
            '[problem.hypotheses]\nup = "x > 0"\ndown = "otherwise"',
            "up",
        ),
    ],
)
def test_an_experiment_file_states_what_is_known(section, answer, tmp_path, capsys):
    head = experiment(list("abc"), GAUSSIAN, section, 'stopping = "betting"')
    (tmp_path / "e.toml").write_text(head)
    (tmp_path / "t.csv").write_text("control,count,total\na,200,0\nb,200,200\n")
    assert main(["next", str(tmp_path / "e.toml"), str(tmp_path / "t.csv"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["decision"] == answer


@pytest.mark.parametrize("family", [gaussian(), bernoulli()])
def test_a_missing_interaction_is_warned_of(family):
    natural = cases.SWITCHES @ cases.EFFECTS + cases.SWITCHES[:, 1] * cases.SWITCHES[:, 2]
    test = TrackAndStop(cases.switches(family)[0], 0.05, "betting")
    totals = (400 * family.mean(natural)).round()
    with pytest.warns(ModelWarning, match="do not fit the structure.*control"):
        test.tell_totals(list(range(32)), [400] * 32, totals)
    assert "no guarantee" in test.guarantee


@pytest.mark.slow
@pytest.mark.parametrize(("interaction", "least", "most"), [(0, 0, 0), (1.5, 5, 5)])
def test_how_often_the_fit_is_warned_of(interaction, least, most):
    """With no warning in 5 runs the rate is under 0.65, at 99%. The benchmarks take more runs."""
    natural = (
        cases.SWITCHES @ cases.EFFECTS + interaction * cases.SWITCHES[:, 1] * cases.SWITCHES[:, 2]
    )
    problem, rng = cases.switches()[0], np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        tests = [
            advance(TrackAndStop(problem, 1e-100, "betting"), natural, rng, 3000, 300)
            for _ in range(5)
        ]
    assert least <= sum("structure" in "".join(test.warnings) for test in tests) <= most


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "runs", "most"),
    [
        (cases.items, 300, 180),
        (cases.switches, 16, 4200),
        (cases.near_copy, 24, 3000),
        (cases.parabola, 60, 1150),
    ],
)
def test_mean_samples_are_three_standard_errors_under_their_targets(case, runs, most):
    mean, error = mean_samples(case(), runs)
    assert mean + 3 * error < most


@pytest.mark.slow
def test_an_order_saves_more_than_two_standard_errors_where_many_doses_are_alike():
    truth, doses = {"mean": [-0.5, -0.5, -0.45, 0.45, 0.5, 0.5]}, cases.DOSES
    each = (thresholding(gaussian(), doses, 0, given=given) for given in (cases.RISING, None))
    (known, first), (plain, second) = (mean_samples((problem, truth), 40) for problem in each)
    assert known + 2 * np.hypot(first, second) < plain


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "coefficients"),
    [(poisson(), [-2, 6]), (exponential(), [-1e-4, 9e-5]), (bernoulli(), [-9, 18])],
)
def test_huge_gaps_take_few_samples(family, coefficients):
    problem = best_arm(family, 9, features=cases.PARABOLA[:, :2])
    found = simulate(
        problem, unknowns=coefficients, alpha=0.05, runs=10, seed=0, stopping="betting"
    )
    assert found.errors == 0
    assert found.mean_stopping_time < 100


@pytest.mark.slow
def test_planning_and_tracing_take_unknowns():
    problem, truth = (
        cases.parabola()[0],
        {"unknowns": [0, 5, -4], "alpha": 0.05, "stopping": "betting"},
    )
    assert 500 < expected_samples(problem, **truth) < 1300
    assert trace(problem, **truth, steps=50, seed=0).choices.shape[1] == 50


@pytest.mark.slow
def test_a_thousand_controls_are_not_each_measured_and_need_little_memory():
    rng = np.random.default_rng(0)
    features, coefficients = rng.normal(size=(1000, 10)), rng.normal(size=10)
    tracemalloc.start()
    test = TrackAndStop(best_arm(gaussian(), 1000, features=features), 0.05, "betting")
    advance(test, features @ coefficients, rng, 2000, 10)
    intervals, peak = test.intervals, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert test.decision == (features @ coefficients).argmax()
    assert np.count_nonzero(test.counts) < 300
    assert np.isfinite(intervals).all()
    assert peak < 2**29


@pytest.mark.parametrize("family", [gaussian(), pytest.param(bernoulli(), marks=pytest.mark.slow)])
def test_one_batch_decides_among_500_controls_with_100_features(family):
    rng = np.random.default_rng(0)
    features, coefficients = rng.normal(size=(500, 100)), rng.normal(size=100) / 20
    features[7] = 2.5 * coefficients / (coefficients @ coefficients)
    totals = (2000 * family.mean(features @ coefficients)).round()
    test = TrackAndStop(best_arm(family, 500, features=features), 0.05, "betting")
    tracemalloc.start()
    test.tell_totals(list(range(500)), [2000] * 500, totals)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (test.decision, len(test.ruled_out)) == (7, 499)
    assert peak < 2**26


def test_a_saved_formula_is_read_as_it_was_though_it_spells_a_control(tmp_path):
    """An earlier release took the 1 in this text for a number, and a new test refuses it."""
    known = {"families": gaussian(), "controls": ["a", "1"], "level": 0}
    with pytest.raises(ProblemError, match="backticks"):
        thresholding(**known, given="a <= 1")
    path = tmp_path / "test.json"
    TrackAndStop(thresholding(**known, given="a <= 2"), 0.05, "betting").save(path)
    path.write_text(path.read_text().replace("a <= 2", "a <= 1"))
    assert TrackAndStop.load(path).intervals[:, 1] == pytest.approx([1, np.inf])
