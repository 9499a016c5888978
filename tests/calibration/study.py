"""One cell of the calibration study: how often something goes wrong, and in how many runs."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest

from policy import ModelWarning, TrackAndStop, simulate
from policy.engine.options import engine_for
from policy.engine.steps import Engine
from policy.questions.evaluator import right_answers
from policy.questions.problem import question_of
from policy.questions.truth import Supposed
from policy.simulation.observations import ObservationSource, population_of, seeds
from policy.simulation.runs import run_batch
from policy.tracking.base import unvisited

LOOKS = 4


class Rate(NamedTuple):
    wrong: int
    runs: int

    @property
    def interval(self):
        """The exact two-sided 99% binomial interval."""
        return binomtest(self.wrong, self.runs).proportion_ci(0.99)

    def __str__(self):
        return f"{self.wrong / self.runs:.3f} ({self.interval.high:.3f})"


class Adversary:
    """A user who knows the truth, and leaves a control alone while its estimate misleads.

    The control that misleads least is measured again, unless it is already far ahead in count.
    """

    follows_evidence = races = False

    def __init__(self, case, population):
        self.means = population.truth.means
        rng = np.random.default_rng(0)
        spreads = [draw(100_000, rng).std() for draw in population.draws]
        self.scales = (np.array(case.misleading) / spreads)[:, None]

    def choose(self, counts, means):
        luck = self.scales * (means - self.means) * np.sqrt(counts)
        return (luck + np.log(np.maximum(counts, 1e-300))).argmin(axis=0)

    def growth(self, view):
        return 1 / 32

    def aim(self, view, targets):
        chosen = self.choose(view.data.counts, view.data.means)
        return targets._replace(weights=np.eye(len(self.means))[:, chosen])

    def plan(self, setting, targets, planned, steps, allowed):
        controls = np.tile(targets.weights.argmax(axis=0), (steps, 1))
        first = unvisited(planned, allowed)[:steps]
        controls[: len(first)] = np.array(first, dtype=int)[:, None]
        return controls, targets


def error_rate(case, rule, alpha, runs, seed):
    """Return the rate of wrong decisions under the case's tracking, or else the rule's default."""
    options = {"stopping": rule, "tracking": case.tracking, "max_samples": case.steps}
    options |= {"progress": False, **case.truth}
    return Rate(simulate(case.build(), alpha=alpha, runs=runs, seed=seed, **options).errors, runs)


def error_rate_against_adversary(case, rule, alpha, runs, seed):
    """Return the rate of wrong decisions for a user who ignores the advice, to help one."""
    advised = engine_for(case.build(), alpha, None, rule)
    state = dict(case.truth)
    data = state.pop("data", None)
    population = population_of(advised.models, Supposed(**state), data)
    engine = Engine(advised.stopper, Adversary(case, population))
    ends = run_batch(engine, ObservationSource(population, *seeds(seed, 1)), runs, case.steps)
    right = right_answers(engine.question, population.truth, set(ends.decisions) - {None})
    return Rate(sum(answer not in right for answer in ends.decisions) - ends.undecided, runs)


def miss_rates(case, rule, alpha, runs, seed):
    """Return how often ``intervals``, and any part of ``compare``, are wrong at some look.

    The adversary chooses batches of growing size, and every fourth is followed by a look.
    """
    problem, rng = case.build(), np.random.default_rng(seed)
    population = population_of(question_of(problem).models, Supposed(mean=case.means, sd=case.sd))
    user, (first, second) = Adversary(case, population), case.means
    sizes = np.diff(np.geomspace(4, case.steps, 4 * LOOKS + 1)).round().clip(1).astype(int)

    def misses(test):
        found = test.compare(0, 1)
        ends = [*test.intervals, found.difference_interval, found.ratio_interval]
        truths = first, second, first - second, first / second
        missed = [not low <= x <= high for x, (low, high) in zip(truths, ends, strict=True)]
        return any(missed[:2]), any(missed[2:]) or (first == second and found.p_value <= alpha)

    def run():
        test, looks = TrackAndStop(problem, alpha, rule), []
        for control in (0, 1):
            test.tell(control, population.draws[control](2, rng))
        for batch, size in enumerate(sizes, 1):
            control = int(user.choose(test.counts[:, None], test.means[:, None])[0])
            test.tell(control, population.draws[control](size, rng))
            if batch % 4 == 0:
                looks.append(misses(test))
        return np.any(looks, axis=0)

    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return [Rate(int(wrong), runs) for wrong in np.sum([run() for _ in range(runs)], axis=0)]
