"""Simulated blocked tests: against live ones, and against the samples that they should need."""

import numpy as np
import pytest

from expfam import bernoulli
from policy import (
    Problem,
    ProblemError,
    TrackAndStop,
    UnknownVariance,
    best_arm,
    expected_samples,
    simulate,
    top_k,
    versus_baseline,
)
from policy.run.blocks import BlockSource
from policy.run.options import setting_for
from policy.run.step import Run
from tests.benchmarks.blocks import PROBLEMS

NAMES = ["a", "b", "c", "d"]


@pytest.mark.parametrize(
    "problem",
    [
        best_arm(bernoulli(), NAMES),
        top_k(UnknownVariance(), NAMES, 2, tolerance=0.05),
        pytest.param(
            versus_baseline(UnknownVariance(), NAMES, "c", margin=0.1, relative=True),
            marks=pytest.mark.slow,
        ),
        pytest.param(
            Problem(bernoulli(), {"yes": "a > b or c > d", "no": "otherwise"}, NAMES),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_simulated_runs_end_where_live_ones_do(problem):
    rates = np.array([0.9, 0.65, 0.35, 0.1])[:, None, None]
    values = 1.0 * (np.random.default_rng(0).random((4, 400, 3)) < rates)
    tests = [TrackAndStop(problem, 0.1, blocked=True, max_samples=400) for _ in range(3)]
    for run, test in enumerate(tests):
        for row in values[:, :, run].T:
            if not test.done:
                test.tell(test.active, row[[*map(NAMES.index, test.active)]])
    for number, test in enumerate(tests):
        run = Run(setting_for(problem, 0.1, None, blocked=True), 400)
        BlockSource([lambda *_, number=number: values[:, :, number]], 0).finish(run)
        counts = [tally.count for tally in run.sample.tallies]
        assert (counts, run.answer()) == (test.counts.tolist(), test.decision)


@pytest.mark.parametrize("model", [bernoulli(), UnknownVariance()])
def test_looking_only_when_due_delays_no_decision(model):
    """Single values are judged when a bound says so, and totals always."""
    problem, rng = top_k(model, NAMES, 2), np.random.default_rng(0)
    for _ in range(3):
        watched, judged = (TrackAndStop(problem, 0.1, blocked=True) for _ in range(2))
        while not judged.done:
            block = judged.active
            values = [float(rng.random() < 0.9 - 0.25 * NAMES.index(name)) for name in block]
            watched.tell(block, values)
            judged.tell_totals(block, [1] * len(block), values)
            assert (watched.active, watched.decision) == (judged.active, judged.decision)


def test_rows_are_drawn_whole_and_must_be_whole():
    items = 1e3 * np.random.default_rng(0).normal(size=500)
    problem, options = best_arm(UnknownVariance(), 2), {"alpha": 0.05, "runs": 9, "blocked": True}
    result = simulate(problem, data=[items, items + 1 + 1e-3 * np.sin(items)], seed=0, **options)
    assert (set(result.decisions), result.stopping_times.max() < 30) == ({1}, True)
    with pytest.raises(ProblemError, match="whole rows"):
        simulate(problem, data=[items, items[1:]], **options)


@pytest.mark.slow
def test_the_plan_is_close_to_the_simulation():
    problem = best_arm(UnknownVariance(), 3)
    options = {"mean": [1, 0.7, 0], "sd": [1, 2, 1], "alpha": 0.05, "blocked": True}
    simulated = simulate(problem, runs=400, seed=0, **options).mean_stopping_time
    assert expected_samples(problem, **options) == pytest.approx(simulated, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"), list(zip(PROBLEMS, [19_000, 1800, 6300, 9600], strict=True))
)
def test_the_mean_samples_are_two_standard_errors_under_their_targets(name, most):
    problem, options = PROBLEMS[name]()
    runs = 200 if most > 10_000 else 1000
    result = simulate(problem, runs=runs, seed=0, blocked=True, **options)
    assert result.mean_stopping_time + 2 * result.standard_error <= most
    assert result.error_interval(0.99)[1] <= options["alpha"]
