"""One step serves live, simulated and traced runs, and does the same compiled or not."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from expfam import bernoulli, exponential, gaussian, poisson
from policy import (
    Bounded,
    EventRate,
    Problem,
    TrackAndStop,
    UnknownVariance,
    anomaly,
    best_arm,
    simulate,
    thresholding,
    top_k,
    trace,
    versus_baseline,
)
from policy.questions.truth import Supposed
from policy.run import step
from policy.run.options import setting_for
from policy.run.population import population_of, seeds
from policy.run.simulation import seeded
from policy.run.source import Source
from policy.run.step import Run
from policy.stopping.base import DECIDED, RUNNING
from tests.problems import EXAMPLE, best_as_formulas, reference

pytestmark = [pytest.mark.engine, pytest.mark.filterwarnings("ignore::policy.ModelWarning")]
ALPHA = 0.1


class Case(NamedTuple):
    build: object
    truth: dict
    costs: list | None = None


def named(name):
    return Case(lambda: reference(name)[0], {"mean": reference(name)[1]})


def formulas(model, **hypotheses):
    return lambda: Problem(model, hypotheses, list("abc"))


def at(*means, **rest):
    return {"mean": list(means), **rest}


FAMILIES = {
    "best": Case(lambda: best_arm(bernoulli(), 4), at(0.9, 0.4, 0.35, 0.1)),
    "top": Case(lambda: top_k(poisson(), 4, 2, tolerance=0.3), at(9, 5, 2, 1)),
    "levels": Case(lambda: thresholding(exponential(), 3, 2), at(0.6, 5, 9)),
    "anomaly": Case(lambda: anomaly(poisson(), 4), at(1, 1, 4, 1)),
    "contrast": Case(formulas(poisson(), yes="a + b > 2*c", no="otherwise"), at(1, 1, 3)),
    "example": named(EXAMPLE),
    "baseline": Case(lambda: versus_baseline(poisson(), 3, 1, 0.1, relative=True), at(4, 2, 1)),
    "formulas": Case(lambda: best_as_formulas(gaussian(), 3), at(1, 0, -1)),
    "lowest": Case(formulas(poisson(), low="min(a, b, c) < 2", no="otherwise"), at(1, 1.2, 3)),
    "tolerance": Case(lambda: best_arm(bernoulli(), 4, 0.3), at(0.5, 0.5, 0.45, 0.1)),
    "level with tolerance": Case(lambda: thresholding(poisson(), 3, 2, tolerance=0.6), at(2, 4, 1)),
    "costs": Case(
        lambda: best_arm([gaussian(1), gaussian(3), gaussian(2)], 3, lowest=True),
        at(0, 3, 2),
        [4, 1, 2],
    ),
    "mixed sensors": named("mixed sensors"),
    "three balls": named("three balls"),
    "four coins": named("four coins"),
}
OTHERS = {
    "unknown variance": Case(lambda: best_arm(UnknownVariance(), 3), at(7, 5, 3, sd=[2, 1, 2])),
    "bounded": Case(lambda: top_k(Bounded(0, 1), 3, 2), at(0.9, 0.7, 0.2, sd=0.15)),
    "events": Case(lambda: best_arm(EventRate(), 3), at(4, 2, 1, exposure=0.5)),
}
CASES = FAMILIES | OTHERS
QUICK = [*list(FAMILIES)[:6], *OTHERS]
RULES = [
    ("betting", None),
    ("concentration", "cumulative"),
    ("mixture", "direct"),
    ("heuristic", "cumulative"),
    ("betting", "top_two"),
    ("betting", "cumulative"),
    ("mixture", "racing"),
]


def slow_if(names, slow):
    return [pytest.param(n, marks=pytest.mark.slow) if n in slow else n for n in names]


def each_case(rules):
    """The first cases are quick under the first two rules."""
    return pytest.mark.parametrize(
        ("name", "stopping", "tracking"),
        [
            pytest.param(name, *rule, marks=[] if name in QUICK and place < 2 else pytest.mark.slow)
            for name in CASES
            for place, rule in enumerate(rules)
            if name in FAMILIES or rule[0] == "betting"
        ],
    )


class Log(Source):
    """Draws what ``simulate`` and ``trace`` draw for their first run, and keeps it."""

    def __init__(self, setting, truth, seed):
        population = population_of(setting.question.models, Supposed(**truth))
        super().__init__(population.draws, *seeds(seed, 1))
        self.steps = []

    def deliver(self, run, row, value, further):
        self.steps.append((row, value, further))
        super().deliver(run, row, value, further)


def logged(problem, truth, limit, seed, **options):
    """Return a run at its end, and its steps."""
    setting = seeded(setting_for(problem, ALPHA, None, **options), *seeds(seed, 1))
    run, log = Run(setting, limit), Log(setting, truth, seed)
    log.finish(run)
    return run, log.steps


def check_live(problem, limit, runs=2, stopping=None, tracking=None, costs=None, **truth):
    """A live test that is told a run's observations makes the same choices, and ends with it."""
    options = {"stopping": stopping, "tracking": tracking, "costs": costs}
    for seed in range(runs):
        # A user's rule in a live test draws its random numbers from the seed 0.
        setting = setting_for(problem, ALPHA, None, **options)
        run, log = Run(setting, limit), Log(setting, truth, seed)
        log.finish(run)
        test = TrackAndStop(problem, ALPHA, max_samples=limit, **options)
        for row, value, further in log.steps:
            control = problem.controls[row]
            assert not test.done
            assert test.samples < 5 or test.samples % 37 or test.statistic < test.threshold
            assert test.ask() == control
            test.tell(control, value, exposure=further and further[0])
        assert (test.done, test.decision) == (True, run.answer())
        assert (test.statistic >= test.threshold) == (test.status == "decided")


@each_case(RULES)
def test_a_live_run_repeats_a_simulated_one(name, stopping, tracking):
    build, truth, costs = CASES[name]
    check_live(build(), 8000, 1 if name in QUICK else 2, stopping, tracking, costs, **truth)


@each_case(RULES[:3])
def test_simulated_and_traced_runs_take_the_same_steps(name, stopping, tracking):
    build, truth, costs = CASES[name]
    problem, options = build(), {"stopping": stopping, "tracking": tracking, "costs": costs}
    run, steps = logged(problem, truth, 8000, 5, **options)
    options |= truth | {"alpha": ALPHA, "seed": 5}
    result = simulate(problem, runs=1, max_samples=8000, **options)
    record = trace(problem, steps=len(steps), **options)
    assert record.choices[0].tolist() == [row for row, _, _ in steps]
    assert record.counts[0, -1].tolist() == result.counts[0].tolist()
    assert result.decisions == [run.answer()]
    reached = np.flatnonzero(record.statistic[0] >= record.threshold).tolist()
    assert (len(steps) - 1 in reached) == (run.status == DECIDED)
    if stopping == "concentration":
        # This is the paper's stopping time, with no step passed over.
        assert reached in ([], [len(steps) - 1])


def test_a_run_does_not_depend_on_those_before_it():
    """A simulation uses one run again and again, with whatever its solvers last found."""
    for name in QUICK:
        build, truth, _ = CASES[name]
        used, _ = logged(build(), truth, 8000, 0, stopping="betting")
        fresh, steps = logged(build(), truth, 8000, 1, stopping="betting")
        used.resume(Run(used.setting).progress(range(used.sample.size)))
        for row, value, further in steps:
            assert (used.status, used.choose()) == (RUNNING, row), name
            used.observe(row, value, further)
        assert used.answer() == fresh.answer(), name


@each_case(RULES[:3] + RULES[4:5])
def test_skipping_steps_only_delays_claims_and_not_by_much(name, stopping, tracking):
    build, truth, costs = CASES[name]
    problem, lengths = build(), []
    for seed in range(2 if name in QUICK else 6):
        ended, steps = logged(
            problem, truth, 8000, seed, stopping=stopping, tracking=tracking, costs=costs
        )
        skipping, judging = Run(ended.setting), Run(ended.setting)
        for observation in steps:
            skipping.observe(*observation)
            judging.watch.forget()
            judging.observe(*observation)
            if judging.status != RUNNING:
                break
            assert skipping.status == RUNNING
            claims = zip(skipping.evaluator.established, judging.evaluator.established, strict=True)
            assert all(earned for made, earned in claims if made)
        assert judging.answer() == ended.answer() or ended.status != DECIDED
        lengths.append((len(steps), judging.sample.samples))
    taken, needed = np.sum(lengths, axis=0)
    assert taken == needed if stopping == "concentration" else taken <= 1.1 * needed + len(lengths)


def outcomes():
    """Return how some runs end, in a form that JSON holds."""
    found = {}
    for name in [*QUICK, "mixed sensors", "three balls"]:
        build, truth, _ = CASES[name]
        for stopping in ["betting", "concentration", "mixture"][: 3 if name in FAMILIES else 1]:
            run, steps = logged(build(), truth, 250, 2, stopping=stopping)
            answer, statistic = run.answer(), run.rule.statistic(run.evaluator.established)
            answer = sorted(answer) if isinstance(answer, frozenset) else answer
            found[f"{name}, {stopping}"] = [answer, [row for row, _, _ in steps], statistic]
    return found


@pytest.mark.skipif(step.__file__.endswith(".py"), reason="the engine is not compiled")
def test_the_uncompiled_engine_gives_the_same_decisions():
    code = (
        "import conftest, json; from tests.policy import test_engine as tests; "
        "assert tests.step.__file__.endswith('.py'); print(json.dumps(tests.outcomes()))"
    )
    printed = subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"UNCOMPILED": "1"},
        stdout=subprocess.PIPE,
        check=True,
    )
    uncompiled = json.loads(printed.stdout)
    for name, (answer, choices, statistic) in outcomes().items():
        assert uncompiled[name] == [answer, choices, pytest.approx(statistic, rel=1e-9)], name
