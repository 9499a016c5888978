"""The calibration of event rates, under ways of watching that ``simulate`` does not have."""

from functools import partial

import numpy as np

from policy import EventRate, best_arm, thresholding, versus_baseline
from policy.questions.truth import Supposed
from policy.run.options import setting_for
from policy.run.population import population_of
from tests.calibration.cases import Case
from tests.calibration.study import against_adversary, wrong_decisions


def uneven(rate, size, rng, scale=1.0):
    """Counts over exposures that span a factor of a hundred or more."""
    exposures = scale * rng.lognormal(-1, 1.5, size)
    return np.array([rng.poisson(rate * exposures), exposures])


def censored(rate, size, rng, limit=1.0):
    """Lifetimes that are watched up to a random limit."""
    lives, limits = rng.exponential(1 / rate, size), rng.uniform(0, 2 * limit, size)
    return np.array([lives < limits, np.minimum(lives, limits)])


#: Each case's name, with the way in which each of its controls is watched.
WATCHES = {
    "best arm, event rates, uneven exposure": [uneven, partial(uneven, scale=5)],
    "best arm, event rates, censored": [partial(censored, limit=0.2), partial(censored, limit=50)],
    "thresholding, event rates, censored": [censored],
    "baseline, event rates, uneven and censored, at a margin of 20%": [uneven, censored],
}
EVENT_CASES = [
    Case(name, *details)
    for name, details in zip(
        WATCHES,
        [
            (lambda: best_arm(EventRate(), 2), [1.001, 1], [-1, 1]),
            (lambda: best_arm(EventRate(), 2), [1.001, 1], [-1, 1]),
            (lambda: thresholding(EventRate(), 1, 1), [1.001], [-1]),
            (lambda: versus_baseline(EventRate(), 2, 0, 0.2, relative=True), [1, 1.199], [-1, 1]),
        ],
        strict=True,
    )
]


def event_error_rate(case, rule, alpha, runs, seed, adversary=False):
    """Return the rate of wrong decisions, with the rule's tracking or an adversary's."""
    setting = setting_for(case.build(), alpha, None, rule)
    population = population_of(setting.question.models, Supposed(mean=case.means, exposure=1))
    draws = [
        partial(watch, rate) for watch, rate in zip(WATCHES[case.question], case.means, strict=True)
    ]
    population = population._replace(draws=draws)
    if adversary:
        setting = against_adversary(setting, case, population)
    return wrong_decisions(setting, population, runs, case.steps, seed)
