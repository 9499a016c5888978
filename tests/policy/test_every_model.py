"""Every model through every public call. The first control's mean is always the higher."""

import copy
import math
import pickle
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import expfam
from policy import (
    Bounded,
    EventRate,
    ObservationError,
    Problem,
    Quantity,
    TrackAndStop,
    UnknownVariance,
    best_arm,
    expected_samples,
    plots,
    simulate,
    thresholding,
    top_k,
    trace,
    versus_baseline,
)
from policy.registry import MODELS
from tests.policy.extensions.laplace import Laplace

pytestmark = pytest.mark.filterwarnings("ignore::policy.ModelWarning")
CONTROLS, ALPHA = ["new", "old"], 0.05


class Case(NamedTuple):
    model: Any
    means: list[float]
    #: From a generator, a control's index and a size to observations.
    draw: Callable
    #: The true state, if the means do not give it.
    state: dict | None = None
    #: From observations to the arguments of ``tell_totals`` after the count.
    totals: Callable = lambda y: {"total": y.sum()}
    exposure: float | None = None

    @property
    def truth(self):
        return self.state or {"mean": self.means}

    def problem(self):
        return best_arm(self.model, CONTROLS)

    def test(self):
        return TrackAndStop(self.problem(), ALPHA, "betting")

    def data(self, size):
        rng = np.random.default_rng(0)
        return [np.asarray(self.draw(rng, row, size), dtype=float) for row in range(2)]

    def told(self, size):
        test = self.test()
        test.tell(
            np.repeat(CONTROLS, size), np.concatenate(self.data(size)), exposure=self.exposure
        )
        return test


def of_family(family, *means):
    def draw(rng, row, size):
        return family.sample(family.natural(means[row]), size, rng)

    return Case(family, list(means), draw, totals=lambda y: {"total": family.statistic(y).sum()})


def with_spread(y):
    return {"total": y.sum(), "sd": y.std(ddof=1)}


def gamma_totals(y):
    return {"total": expfam.gamma().statistic(y).sum(axis=0)}


CASES = {
    "bernoulli": lambda: of_family(expfam.bernoulli(), 0.7, 0.4),
    "gaussian": lambda: of_family(expfam.gaussian(2), 1.2, 0),
    "poisson": lambda: of_family(expfam.poisson(), 3, 2),
    "rayleigh": lambda: of_family(expfam.rayleigh(), 4, 2),
    "own family": lambda: of_family(
        expfam.Family(T="y", h="y", A="-2*log(-theta)", support="(0, oo)"), 3, 2
    ),
    "bounded": lambda: Case(
        Bounded(1, 5),
        [3.4, 2.6],
        lambda rng, row, size: 1 + 4 * rng.beta(3 - row, 2 + row, size),
        {"mean": [3.4, 2.6], "sd": 0.8},
        with_spread,
    ),
    "unknown variance": lambda: Case(
        UnknownVariance(),
        [11, 10],
        lambda rng, row, size: rng.normal(11 - row, 1 + row, size),
        {"mean": [11, 10], "sd": [1, 2]},
        with_spread,
    ),
    "event rate": lambda: Case(
        EventRate(),
        [1.5, 1],
        lambda rng, row, size: rng.poisson(3 - row, size),
        {"mean": [1.5, 1], "exposure": 2},
        lambda y: {"total": y.sum(), "exposure": 2 * len(y)},
        2.0,
    ),
    "quantity": lambda: Case(
        Quantity(expfam.gamma(), "shape * scale"),
        [3, 2],
        lambda rng, row, size: rng.gamma(3 + row, 1 / (1 + row), size),
        {"parameter": [[3, 1], [4, 0.5]]},
        gamma_totals,
    ),
    "new model": lambda: Case(
        Laplace(1.0), [3, 2], lambda rng, row, size: rng.laplace(3 - row, 1, size)
    ),
}


@cache
def made(name):
    return CASES[name]()


@pytest.fixture(params=CASES)
def case(request, monkeypatch):
    monkeypatch.setitem(MODELS, "laplace_noise", Laplace)
    return made(request.param)


def state_of(test):
    comparison = test.compare(*CONTROLS)
    numbers = (
        test.counts,
        test.means,
        test.intervals,
        test.statistic,
        comparison.difference_interval,
    )
    return np.concatenate([np.ravel(each) for each in numbers])


@pytest.mark.engine
def test_ask_and_tell(case):
    test, stocks = case.test(), dict(zip(CONTROLS, map(iter, case.data(2000)), strict=True))
    assert (test.decision, test.recommendation, test.remaining()) == (None, None, math.inf)
    assert np.isnan(test.means).all()
    assert "running" in str(test)
    while not test.done:
        control = test.ask()
        test.tell(control, next(stocks[control]), exposure=case.exposure)
    assert (test.decision, test.ruled_out, test.confirmed) == ("new", {"old"}, {"new"})
    assert test.statistic >= test.threshold == pytest.approx(-math.log(ALPHA))
    assert test.history.counts[-1].tolist() == test.counts.tolist()
    assert (test.remaining(), test.active, test.waiting) == (0, (), [])


def test_batches(case):
    test, stocks = case.test(), dict(zip(CONTROLS, map(iter, case.data(2000)), strict=True))
    while not test.done:
        *batch, withdrawn = test.ask(21)
        test.cancel(withdrawn)
        assert test.pending.sum() == 20
        test.tell(batch, [next(stocks[control]) for control in batch], exposure=case.exposure)
    assert (test.decision, test.pending.sum(), test.samples % 20) == ("new", 0, 0)


def test_a_bad_observation_loses_nothing(case):
    test = case.told(30)
    before = state_of(test)
    for bad in math.nan, math.inf, [case.data(1)[0][0], math.nan]:
        with pytest.raises(ObservationError):
            test.tell("new", bad, exposure=case.exposure)
    assert state_of(test).tolist() == before.tolist()


def test_totals_and_tables_say_what_the_observations_do(case):
    size, by_totals, by_table = 400, case.test(), case.test()
    for control, values in zip(CONTROLS, case.data(size), strict=True):
        by_totals.tell_totals(control, size, **case.totals(values))
    frame = pd.DataFrame({"arm": np.repeat(CONTROLS, size), "y": np.concatenate(case.data(size))})
    exposure = {"exposure": "hours"} if case.exposure else {}
    by_table.tell_table(frame.assign(hours=case.exposure or 1), "arm", "y", **exposure)
    expected = case.told(size)
    for test in by_totals, by_table:
        assert test.decision == "new"
        assert test.totals == pytest.approx(expected.totals)
        assert state_of(test) == pytest.approx(state_of(expected), rel=1e-4)


@pytest.mark.engine
def test_intervals_and_comparisons_hold_the_truth_and_narrow(case):
    widths, p_values, (first, second) = [], [], case.means
    for size in 40, 4000:
        test = case.told(size)
        found = test.compare(*CONTROLS)
        ends = np.array([*test.intervals, found.difference_interval])
        assert (ends[:, 0] < [first, second, first - second]).all()
        assert (ends[:, 1] > [first, second, first - second]).all()
        assert found.difference == pytest.approx(test.means[0] - test.means[1])
        if second:
            assert found.ratio_interval[0] < first / second < found.ratio_interval[1]
        widths.append(np.diff(ends))
        p_values.append(found.p_value)
    assert (widths[1] < widths[0] / 7).all()
    assert p_values[1] < 1e-30 < p_values[0] <= 1
    assert test.parameters.shape == (2,)
    assert test.parameter_intervals.shape == (2, 2)


def test_displays(case, tmp_path):
    test = case.told(400)
    rows = test.summary()
    assert [(row["control"], row["count"], row["verdict"]) for row in rows] == [
        ("new", 400, "confirmed"),
        ("old", 400, "ruled out"),
    ]
    assert [[row["low"], row["high"]] for row in rows] == test.intervals.tolist()
    assert "decided 'new' after 800 samples" in str(test)
    assert "at most alpha" in test.guarantee
    assert "ruled out" in test._repr_html_()
    test.report(tmp_path / "report.html")
    assert "new" in (tmp_path / "report.html").read_text("utf-8")
    for plot in plots.intervals, plots.statistic, plots.shares:
        assert plot(test, Figure().subplots()).has_data()


def test_saving_and_copying(case, tmp_path):
    test = case.told(8)
    test.ask(3)
    test.save(tmp_path / "test.json")
    twins = TrackAndStop.load(tmp_path / "test.json"), pickle.loads(pickle.dumps(test))
    expected = state_of(test).tolist(), copy.deepcopy(test).ask(10)
    for twin in twins:
        assert (state_of(twin).tolist(), twin.ask(10)) == expected
        twin.tell(np.repeat(CONTROLS, 400), np.concatenate(case.data(400)), exposure=case.exposure)
        assert twin.decision == "new"


def test_plans_agree_with_simulations(case):
    options = {"alpha": ALPHA, "stopping": "betting", **case.truth}
    result = simulate(case.problem(), runs=24, seed=0, **options)
    assert (result.undecided, result.error_interval(0.99)[0] < ALPHA) == (0, True)
    bound = case.problem().lower_bound(**case.truth)
    assert (bound.answer, bound.weights.sum()) == ("new", pytest.approx(1))
    assert bound.samples(ALPHA) < result.mean_stopping_time < 8 * bound.samples(ALPHA)
    # Its error is a third at most, and that of the mean about a seventh.
    assert 0.5 < expected_samples(case.problem(), **options) / result.mean_stopping_time < 2
    assert plots.stopping_times(result, Figure().subplots()).has_data()


def test_what_remains_is_of_the_size_that_the_estimates_need(case):
    test = TrackAndStop(case.problem(), 1e-60, "betting")
    test.tell(np.repeat(CONTROLS, 200), np.concatenate(case.data(200)), exposure=case.exposure)
    whole = expected_samples(case.problem(), alpha=1e-60, stopping="betting", **case.truth)
    assert 0.4 < (test.samples + test.remaining()) / whole < 2.5


def test_traces(case):
    record = trace(case.problem(), steps=60, seed=0, alpha=ALPHA, stopping="betting", **case.truth)
    assert record.counts[0].sum(axis=1).tolist() == record.samples.tolist()
    assert record.true_means == pytest.approx(case.means)
    assert record.means[0, -1] == pytest.approx(case.means, rel=0.5, abs=1)
    assert record.statistic.shape == record.recommendations.shape == (1, 60)
    assert (record.statistic >= 0).all()
    assert record.estimates.shape == record.weights.shape == (1, 60, 2)
    for plot in plots.statistic, plots.shares:
        assert plot(record, Figure().subplots()).has_data()
    assert plots.regions(record, Figure().subplots(), space="mean").has_data()


QUESTIONS = {
    "lowest": lambda model, level: (top_k(model, CONTROLS, 1, lowest=True), {"old"}),
    "level": lambda model, level: (thresholding(model, CONTROLS, level), {"new"}),
    "baseline": lambda model, level: (versus_baseline(model, CONTROLS, "old", level / 50), {"new"}),
    "formula": lambda model, level: (
        Problem(model, {"yes": f"new > {level} and old < {level}", "no": "otherwise"}, CONTROLS),
        "yes",
    ),
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_other_questions(case, question):
    problem, answer = QUESTIONS[question](case.model, sum(case.means) / 2)
    test = TrackAndStop(problem, ALPHA, "betting")
    test.tell(np.repeat(CONTROLS, 1000), np.concatenate(case.data(1000)), exposure=case.exposure)
    assert test.decision == problem.lower_bound(**case.truth).answer == answer
