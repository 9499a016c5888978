"""The batched engine against the plain statement of the policy, and against a live test."""

import numpy as np
import pytest

from expfam import bernoulli, gaussian, poisson
from policy import (
    Bounded,
    CumulativeTracking,
    Problem,
    TrackAndStop,
    UnknownVariance,
    best_arm,
    thresholding,
    top_k,
    versus_baseline,
)
from policy.engine.algorithm import bet_and_race, track_and_stop
from policy.engine.options import engine_for
from policy.questions.truth import Supposed
from policy.simulation.observations import ObservationSource, population_of, seeds
from policy.stopping.base import Effort
from policy.stopping.likelihood_ratio import Concentration, Heuristic
from tests.problems import EXAMPLE, RATES, best_as_formulas, reference

pytestmark = pytest.mark.filterwarnings("ignore::policy.ModelWarning")
NAMES = [name for name in RATES if "ending" not in name]
SOLVED = ["mixed sensors", "three balls"]


def batched(engine, runs, limit, **state):
    """Return each run's controls and values up to its end, and its answer."""
    source = ObservationSource(population_of(engine.models, Supposed(**state)), seeds(0, 1)[0])
    state, going, ends, blocks = engine.start(runs), np.ones(runs, dtype=bool), {}, []
    while state.samples < limit and going.any():
        state, block = engine.next_block(state, source, limit)
        for found in engine.changes(state, block, source, going):
            for run, step, ended, answer in zip(*found, strict=True):
                if ended:
                    going[run], ends[run] = False, (block.before.samples + step + 1, answer)
        blocks.append(block)
    controls, values = (np.concatenate([block[i] for block in blocks]) for i in (0, 1))
    ends = [ends.get(run, (limit, None)) for run in range(runs)]
    return [(controls[:n, i], values[:n, i], answer) for i, (n, answer) in enumerate(ends)]


def slow_if(names, slow):
    return [pytest.param(n, marks=pytest.mark.slow) if n in slow else n for n in names]


@pytest.mark.parametrize("name", slow_if(NAMES, [*SOLVED, "four coins", "five coins"]))
def test_the_engine_follows_the_plain_algorithm(name):
    problem, means = reference(name)
    rule = Concentration() if name in (EXAMPLE, "one odd counter") else Heuristic()
    engine = engine_for(problem, 0.2, None, rule, CumulativeTracking(refresh=0))
    for controls, values, answer in batched(engine, 2, 20_000, mean=means):
        steps = zip(controls.tolist(), values.tolist(), strict=True)

        def observe(control, steps=steps):
            chosen, value = next(steps)
            assert control == chosen
            return value

        found = track_and_stop(engine.question, rule, np.log(0.2), observe)
        assert found == (answer, len(controls))


def contrast():
    return Problem(poisson(), {"yes": "a - b - c + d > 0", "no": "otherwise"}, list("abcd"))


RACES = {
    "best": (lambda: best_arm(bernoulli(), 4), [0.8, 0.5, 0.45, 0.1]),
    "top": (lambda: top_k(poisson(), 4, 2, tolerance=0.3), [7, 4, 2, 1]),
    "levels": (lambda: thresholding(poisson(), 3, 2), [1, 3, 6]),
    "baseline": (lambda: versus_baseline(gaussian(), 3, 1, 0.1), [2, 0, -1]),
    "formulas": (lambda: best_as_formulas(gaussian(), 3), [1, 0, -1]),
    "contrast": (contrast, [1, 1, 1, 3]),
}


@pytest.mark.parametrize("name", slow_if(RACES, ["top", "baseline", "contrast"]))
def test_the_engine_follows_plain_betting(name):
    engine = engine_for(RACES[name][0](), 0.1, None, "betting", "racing")
    score = engine.stopper.score(None, Effort.EXACT)
    for controls, values, answer in batched(engine, 2, 2000, mean=RACES[name][1]):
        steps = zip(controls.tolist(), values.tolist(), strict=True)

        def observe(control, steps=steps):
            chosen, value = next(steps)
            assert control == chosen
            return value

        assert bet_and_race(engine.question, score, np.log(0.1), observe) == (answer, len(controls))


def check_live(problem, limit, runs=3, sd=None, mean=None, **options):
    engine = engine_for(problem, 0.1, None, **options)
    for controls, values, answer in batched(engine, runs, limit, mean=mean, sd=sd):
        test = TrackAndStop(problem, 0.1, max_samples=limit, **options)
        for row, value in zip(controls.tolist(), values.tolist(), strict=True):
            control = problem.controls[row]
            assert not test.done
            assert test.samples < 5 or test.samples % 37 or test.statistic < test.threshold
            assert test.ask() == control
            test.tell(control, value)
        assert (test.done, test.decision) == (True, answer)
        assert (test.statistic >= test.threshold) == (test.status == "decided")


@pytest.mark.parametrize(
    ("stopping", "tracking"),
    [
        ("concentration", "cumulative"),
        ("betting", None),
        *(
            pytest.param(*pair, marks=pytest.mark.slow)
            for pair in [
                ("mixture", "direct"),
                ("heuristic", "cumulative"),
                ("betting", "top_two"),
                ("betting", "cumulative"),
                ("mixture", "racing"),
            ]
        ),
    ],
)
@pytest.mark.parametrize("name", slow_if(NAMES, [*SOLVED, "five coins", "two busiest counters"]))
def test_live_runs_repeat_the_batched_engine(name, stopping, tracking):
    problem, means = reference(name)
    limit = 8000 if "coins" in name else 1200
    check_live(problem, limit, mean=means, stopping=stopping, tracking=tracking)


FURTHER = {
    "contrast": (contrast, [1, 1, 1, 2], {}),
    "lowest": (
        lambda: Problem(poisson(), {0: "min(a, b, c) < 2", 1: "otherwise"}, list("abc")),
        [1.5, 1.6, 3],
        {},
    ),
    "tolerance": (lambda: best_arm(bernoulli(), 4, 0.15), [0.5, 0.5, 0.45, 0.1], {}),
    "top with tolerance": (lambda: top_k(poisson(), 4, 2, tolerance=0.5), [5, 3, 3, 1], {}),
    "level with tolerance": (lambda: thresholding(poisson(), 3, 2, tolerance=0.3), [2, 3, 1], {}),
    "baseline": (lambda: versus_baseline(poisson(), 3, 1, 0.1, relative=True), [3, 2, 1.8], {}),
    "costs": (
        lambda: best_arm([gaussian(1), gaussian(3), gaussian(2)], 3, lowest=True),
        [0, 1, 0.7],
        {"costs": [4, 1, 2]},
    ),
}


@pytest.mark.parametrize("stopping", ["betting", "concentration", "mixture"])
@pytest.mark.slow
@pytest.mark.parametrize("name", FURTHER)
def test_live_runs_repeat_it_with_margins_and_costs(name, stopping):
    build, means, options = FURTHER[name]
    check_live(build(), 5000, mean=means, stopping=stopping, **options)


@pytest.mark.parametrize("tracking", slow_if(["racing", "top_two"], ["top_two"]))
@pytest.mark.parametrize("model", [UnknownVariance(), Bounded(0, 1)], ids=repr)
def test_live_runs_repeat_it_with_a_free_variance(model, tracking):
    check_live(best_arm(model, 3), 400, 2, [0.2, 0.1, 0.2], [0.7, 0.5, 0.3], tracking=tracking)
