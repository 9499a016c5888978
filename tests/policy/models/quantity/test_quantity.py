"""Questions about one quantity of a two-parameter family, as users ask them."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize, minimize_scalar

from expfam import FamilyError, beta, categorical, gamma, gaussian, normal, von_mises
from policy import (
    Box,
    ObservationError,
    Problem,
    ProblemError,
    Quantity,
    TrackAndStop,
    UnknownVariance,
    best_arm,
    expected_samples,
    simulate,
    thresholding,
    top_k,
    trace,
    versus_baseline,
)
from tests.policy.models.quantity.cases import CASES, law, parameters, quantity

pytestmark = pytest.mark.filterwarnings("ignore::policy.ModelWarning")
SAMPLE = Path(__file__).parents[2] / "saved" / "v3-quantity.json"
slow = pytest.mark.slow


def gamma_mean():
    return quantity("gamma mean")


def waits(count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.gamma(2, 0.7, count), rng.gamma(4, 0.25, count)


def told(problem, *samples):
    test = TrackAndStop(problem, alpha=0.05)
    test.tell(np.repeat(problem.controls, [*map(len, samples)]).tolist(), np.concatenate(samples))
    return test


@pytest.mark.parametrize(
    ("build", "truth", "expected"),
    [
        (lambda: thresholding(quantity("normal mean"), 1, 0), [1, 1], 2.88539),
        (lambda: thresholding(quantity("normal mean"), 1, 0), [[2, 1]], 1.24267),
        (lambda: best_arm(gamma_mean(), ["a", "b"]), {"b": [4, 0.25], "a": [2, 1]}, 6.71139),
    ],
)
def test_known_lower_bounds(build, truth, expected):
    bound = build().lower_bound(parameter=truth)
    assert 1 / bound.rate == pytest.approx(expected, abs=1e-5)
    assert not bound.approximate
    assert build().rate(bound.weights, parameter=truth) == pytest.approx(bound.rate)


@slow
@pytest.mark.parametrize("name", CASES)
def test_the_rate_is_the_least_divergence_over_the_other_parameter(name):
    family, truth = quantity(name).family, parameters(name, 0.5, 0.3)
    found = minimize_scalar(
        lambda x: family.kl_parameter(truth, parameters(name, 0.3, x)), bounds=(-5, 5)
    )
    bound = thresholding(quantity(name), 1, 0.3).lower_bound(parameter=[truth])
    assert bound.rate == pytest.approx(found.fun, rel=1e-7)


@slow
@pytest.mark.parametrize(
    ("build", "rivals"),
    [
        (lambda q: top_k(q, 3, 2), [(0, 2, 1), (1, 2, 1)]),
        (lambda q: best_arm(q, 3, lowest=True), [(0, 2, 1), (1, 2, 1)]),
        (lambda q: versus_baseline(q, 3, 2, 0.2, relative=True), [(0, 2, 1.2), (1, 2, 1.2)]),
    ],
)
def test_the_weights_achieve_the_rate_of_several_comparisons(build, rivals):
    truth, costs = [[2, 40], [0.5, 6], [9, 0.1]], np.array([1, 2, 4])
    bound = build(gamma_mean()).lower_bound(parameter=truth, costs=costs)
    shares = bound.weights / bound.cost_per_sample

    def least(high, low, ratio):
        def lost(x):
            mean, first, second = np.exp(x)
            states = [first, ratio * mean / first], [second, mean / second]
            return shares[[high, low]] @ gamma().kl_parameter([truth[high], truth[low]], states)

        starts = ([start, 0, 0] for start in (0, 1, 4))
        return min(minimize(lost, x, bounds=[(-8, 8)] * 3).fun for x in starts)

    assert [least(*rival) for rival in rivals] == pytest.approx([bound.rate] * 2, rel=1e-3)


@slow
def test_boxes_are_exact_and_what_is_not_is_flagged():
    sides = {
        "low": Box([None, None], [1, None], "mean"),
        "high": Box([1, None], [None, None], "mean"),
    }
    boxes = Problem([quantity("normal mean"), gaussian()], sides).lower_bound(parameter=[[2, 1], 0])
    assert (boxes.rate, boxes.approximate) == (pytest.approx(np.log(2) / 2), False)
    total = Problem(gamma_mean(), {"low": "a + b < 2", "high": "otherwise"}, ["a", "b"])
    assert total.lower_bound(parameter=[[2, 1], [4, 0.25]]).approximate
    assert told(total, *waits(800)).decision == "high"
    assert best_arm(gamma_mean(), 2).lower_bound(parameter=[[2, 1], [4, 0.5]]).rate == 0


@slow
def test_raw_values_totals_and_tables_agree():
    problem, samples = best_arm(gamma_mean(), ["a", "b"]), waits(300)
    raw, sums, table = told(problem, *samples), *(TrackAndStop(problem, 0.05) for _ in range(2))
    totals = [[np.log(values).sum(), values.sum()] for values in samples]
    sums.tell_totals(["a", "b"], [300, 300], totals)
    table.tell_table(pd.DataFrame(dict(zip("ab", samples, strict=True))))
    for test in (raw, sums, table):
        assert (test.decision, test.statistic) == ("a", pytest.approx(raw.statistic))
        assert test.totals == pytest.approx(np.array(totals))
        assert test.means == pytest.approx(np.mean(samples, axis=1))
    (low, high), found = raw.intervals.T, raw.compare("a", "b")
    assert ((low < [1.4, 1]) & (high > [1.4, 1]) & (high < 1.6 * low)).all()
    assert 0 < found.difference_interval[0] < 0.4 < found.difference_interval[1] < 1
    assert 1 < found.ratio_interval[0] < 1.4 < found.ratio_interval[1] < 2.1


@slow
@pytest.mark.parametrize("name", CASES)
def test_a_huge_gap_decides_and_five_close_observations_do_not(name):
    problem, gap = best_arm(quantity(name), 2), (0.9, 0.1) if "beta" in name else (500, 0.5)
    clear = [law(name, value, 1.0).rvs(60, random_state=seed) for seed, value in enumerate(gap)]
    assert told(problem, *clear).decision == 0
    few = told(problem, *law(name, 0.5, 0.3).rvs((2, 5), random_state=0))
    assert not few.done
    assert ((few.intervals[:, 0] < 0.5) & (few.intervals[:, 1] > 0.5)).all()


@pytest.mark.parametrize("unit", [1.5**-40, 1.5**40])
def test_units_hardly_matter(unit):
    problem, samples = best_arm(gamma_mean(), 2), waits(150)
    plain, scaled = told(problem, *samples), told(problem, *(unit * x for x in samples))
    assert scaled.means == pytest.approx(unit * plain.means)
    assert scaled.statistic == pytest.approx(plain.statistic, rel=0.1)


@pytest.mark.parametrize("values", [[3.0] * 50, 1e9 + np.arange(50) % 3])
def test_sums_that_show_no_spread_give_no_estimate_and_say_so(values):
    test = told(thresholding(quantity("normal sd"), 1, 100), values)
    assert (test.done, np.isnan(test.means[0]), test.remaining()) == (False, True, np.inf)
    assert test.intervals.tolist() == [[0, np.inf]]
    assert "subtract a baseline" in test.waiting[0]


@slow
def test_a_live_run_follows_a_traced_one_and_resumes(tmp_path):
    problem, truth = best_arm(gamma_mean(), 2), [[2, 1], [4, 0.25]]
    run = trace(problem, parameter=truth, alpha=0.05, steps=120, seed=0)
    choices, test = run.choices[0], TrackAndStop(problem, 0.05)
    values = np.diff(run.totals[0].sum(axis=-1), prepend=0)
    while not test.done:
        assert test.ask() == choices[test.samples]
        test.tell(int(choices[test.samples]), values[test.samples])
        if test.samples == 30:
            test.save(tmp_path / "test.json")
            test = pickle.loads(pickle.dumps(TrackAndStop.load(tmp_path / "test.json")))
    assert test.decision == 0
    # The run rests between looks, so it may stop a little after the evidence first suffices.
    first = 1 + (run.statistic[0] >= run.threshold).argmax()
    assert first <= test.samples <= first * 65 / 64 + 3
    assert run.means[0, test.samples - 1] == pytest.approx(test.means)


@slow
@pytest.mark.parametrize("name", ["gamma scale", "beta mean"])
def test_the_estimate_finds_the_member_behind_any_sums(name):
    family, test = quantity(name).family, TrackAndStop(thresholding(quantity(name), 400, 0.5), 0.05)
    a, b = truths = np.exp(np.random.default_rng(0).uniform(-6, 6, (2, 400)))
    test.tell_totals(range(400), [3] * 400, 3 * family.mean(family.to_natural(truths.T)))
    assert test.means == pytest.approx(b if "gamma" in name else a / (a + b), rel=1e-4)


def test_the_estimate_follows_from_the_sums_alone(tmp_path):
    test = TrackAndStop(best_arm(gamma_mean(), 2), 0.05)
    for values in zip(*waits(40), strict=True):
        for control, value in enumerate(values):
            test.tell(control, value)
    test.save(tmp_path / "test.json")
    loaded = TrackAndStop.load(tmp_path / "test.json")
    assert loaded.means.tolist() == test.means.tolist()
    assert loaded.statistic == test.statistic


def test_draws_that_round_to_an_end_of_the_support_keep_the_error_under_alpha():
    """A sixth of these draws round to 1. With their rounded statistics, every run errs."""
    problem = thresholding(Quantity(beta(), "b"), 1, 0.053)
    result = simulate(problem, parameter=[[2, 0.05]], alpha=0.05, runs=20, seed=0)
    assert result.undecided == 0
    assert result.errors <= 0.05 * 20


def test_a_saved_file_keeps_its_evidence():
    test = TrackAndStop.load(SAMPLE)
    assert json.loads(SAMPLE.read_text())["version"] == 3
    assert test.problem.families[0] == gamma_mean()
    # The release showed 1.729. A tighter search may find a little more.
    assert 1.729 <= test.statistic < 1.729 + 0.3


@slow
@pytest.mark.parametrize(("shape", "mean"), [(2, 1.15), (0.5, 1.5)])
def test_an_unknown_shape_is_not_shown_to_cost_over_half_as_much_again(shape, mean):
    """The bound is the lower end of a one-sided 99% interval for the mean."""
    options, truth = {"alpha": 0.05, "seed": 0}, [[shape, mean / shape], [shape, 1 / shape]]
    known = best_arm(gamma().fix(shape=shape), 2)
    known = simulate(known, mean=[mean, 1], runs=1000, stopping="betting", **options)
    times = simulate(best_arm(gamma_mean(), 2), parameter=truth, runs=50, **options).stopping_times
    assert times.mean() - 2.33 * times.std() / 50**0.5 < 1.5 * known.mean_stopping_time


@slow
def test_plans_and_simulations_of_mixed_models_and_of_data():
    problem = best_arm([gamma_mean(), UnknownVariance()], 2)
    state = {"parameter": [[2, 1], 1], "sd": 0.5, "alpha": 0.05}
    found = simulate(problem, runs=10, seed=0, **state)
    assert found.errors == 0
    assert 0.5 < expected_samples(problem, **state) / found.mean_stopping_time < 2
    spreads = best_arm(quantity("normal sd"), 2)
    data = [np.linspace(100, 101, 50), np.linspace(0, 3, 50)]
    found = simulate(spreads, data=data, alpha=0.05, runs=4, seed=0)
    assert (found.errors, set(found.decisions)) == (0, {1})
    assert 50 < told(best_arm(gamma_mean(), 2), *waits(30)).remaining() < 1000


@pytest.mark.parametrize(
    ("family", "formula", "words"),
    [
        (gamma, "shape * scale^2", "not lines"),
        (gamma, "(shape - 1) * scale", "at a slant"),
        (normal, "(mu - 1000)^2", "several lines"),
        (normal, "3", "constant"),
        (normal, "mean", "mean"),
        (beta, "__import__('os')", "the quantity"),
        pytest.param(von_mises, "mu", "meet inside", marks=slow),
        pytest.param(lambda: categorical(4), "p1", "two parameters", marks=slow),
    ],
)
def test_a_quantity_that_cannot_be_served_is_refused(family, formula, words):
    with pytest.raises(FamilyError, match=words):
        Quantity(family(), formula)


def test_bad_input_is_refused_with_its_cause():
    problem = best_arm(gamma_mean(), ["a", "b"])
    test = TrackAndStop(problem, 0.05)
    for total, words in [
        (12.0, "two sums"),
        ([12.0, 1.0], "in that order"),
        ([0, np.nan], "total"),
    ]:
        with pytest.raises(ObservationError, match=words):
            test.tell_totals("a", 10, total)
    with pytest.raises(ObservationError, match="support"):
        test.tell("a", -1)
    with pytest.raises(ValueError, match="two sums"):
        test.tell_table(pd.DataFrame({"c": ["a"], "n": [9], "t": [4.0]}), "c", count="n", total="t")
    assert test.samples == 0
    test.tell_totals("a", 2, [2 * np.log(3), 6])
    for state, words in [
        ({"mean": [2, 1]}, "Give both parameters"),
        ({"parameter": [2, 1]}, "two numbers"),
        ({"parameter": [[2, 1], [-1, 1]]}, "control 'b'"),
        ({"parameter": [[2, 1], [1, 1]], "sd": 1}, "sd is for"),
        ({"parameter": [[1e13, 1], [1, 1]]}, "Subtract a baseline"),
    ]:
        with pytest.raises(ProblemError, match=words):
            problem.lower_bound(**state)
    with pytest.raises(TypeError, match="VectorFamily"):
        Quantity(gaussian(), "mu")
    with pytest.raises(ValueError, match="betting"):
        TrackAndStop(problem, 0.05, "mixture")
    with pytest.raises(ValueError, match="blocked"):
        TrackAndStop(problem, 0.05, blocked=True)
    with pytest.raises(ProblemError):
        best_arm(gamma_mean(), ["a", "b"], given="a <= b + 1")
