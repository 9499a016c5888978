"""One cell of the calibration study: how often something goes wrong, and in how many runs."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest

from policy import ModelWarning, TrackAndStop, simulate
from policy.questions.problem import question_of
from policy.questions.truth import Supposed, at_truth
from policy.run.options import setting_for
from policy.run.population import population_of, seeds
from policy.run.simulation import run_batch
from policy.stopping.base import NO_FIT
from policy.tracking.base import Tracker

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

    def __init__(self, case, population, in_step=False):
        self.means = np.array([truth.mean for truth in population.truth])
        rng = np.random.default_rng(0)
        spreads = [np.atleast_2d(draw(100_000, rng))[0].std() for draw in population.draws]
        self.scales = np.array(case.misleading) / spreads
        #: What the bets were made for, which is the advice that this user ignores.
        self.in_step = in_step

    def pick(self, counts, means):
        luck = self.scales * (means - self.means) * np.sqrt(counts)
        return int((luck + np.log(np.maximum(counts, 1e-300))).argmin())

    def bind(self, rule):
        return AdversaryAtWork(rule, self)


class AdversaryAtWork(Tracker):
    """It measures each control once, and then picks anew when the sample has grown by 1/32."""

    def __init__(self, rule, adversary):
        super().__init__(rule)
        self.adversary, self.growth, self.picked = adversary, 1 / 32, 0

    def aim(self, established, steps):
        counts, means = np.array([(tally.count, tally.mean) for tally in self.sample.tallies]).T
        self.picked = self.adversary.pick(counts, means)

    def choose(self):
        return int(self.total) if self.total < self.size else self.picked


def against_adversary(setting, case, population):
    """Return a setting with the same bets, in which the adversary chooses the controls."""
    return replace(setting, tracking=Adversary(case, population, setting.tracking.in_step))


def wrong_decisions(setting, population, runs, steps, seed):
    """Return the rate at which runs on some draws end in a wrong answer, or in no fit."""
    truth, code = at_truth(setting.question, population.truth), setting.question.answers.code
    wrong = sum(
        status == NO_FIT or (answer is not None and not truth.is_right(code(answer)))
        for status, answer, _ in run_batch(setting, population, *seeds(seed, 1), runs, steps)
    )
    return Rate(wrong, runs)


def error_rate(case, rule, alpha, runs, seed):
    """Return the rate of wrong decisions under the case's tracking, or else the rule's default."""
    options = {"stopping": rule, "tracking": case.tracking, "max_samples": case.steps}
    options |= {"progress": False, **case.truth}
    return Rate(simulate(case.build(), alpha=alpha, runs=runs, seed=seed, **options).errors, runs)


def error_rate_against_adversary(case, rule, alpha, runs, seed):
    """Return the rate of wrong decisions for a user who ignores the advice, to help one."""
    setting, state = setting_for(case.build(), alpha, None, rule), dict(case.truth)
    data = state.pop("data", None)
    population = population_of(setting.question.models, Supposed(**state), data)
    setting = against_adversary(setting, case, population)
    return wrong_decisions(setting, population, runs, case.steps, seed)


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
            control = user.pick(test.counts, test.means)
            test.tell(control, population.draws[control](size, rng))
            if batch % 4 == 0:
                looks.append(misses(test))
        return np.any(looks, axis=0)

    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return [Rate(int(wrong), runs) for wrong in np.sum([run() for _ in range(runs)], axis=0)]
