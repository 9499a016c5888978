"""A short part of the calibration study, judged by exact 99% binomial intervals."""

import numpy as np
import pytest

from policy.questions.truth import Supposed
from policy.run.options import setting_for
from policy.run.population import population_of
from policy.run.source import Source
from policy.run.step import Run
from tests.calibration.cases import COVERAGE_CASES, FAMILY_CASES, FREE_VARIANCE_CASES, SKEWED_CASES
from tests.calibration.structure import STRUCTURE_CASES
from tests.calibration.study import (
    against_adversary,
    error_rate,
    error_rate_against_adversary,
    miss_rates,
)


def each(cases):
    """Every fourth case is quick."""
    marked = [
        pytest.param(case, id=case.question, marks=[pytest.mark.slow] if index % 4 else [])
        for index, case in enumerate(cases)
    ]
    return pytest.mark.parametrize("case", marked)


def shortened(case):
    return case._replace(steps=max(case.steps // 5, 60))


@pytest.mark.parametrize("rule", ["concentration", "mixture"])
@each(FAMILY_CASES)
def test_the_error_rate_is_under_alpha(case, rule):
    assert error_rate(shortened(case), rule, 0.3, case.runs // 4, 0).interval.high <= 0.3


@pytest.mark.parametrize(
    "measure", [error_rate, pytest.param(error_rate_against_adversary, marks=pytest.mark.slow)]
)
@each(FAMILY_CASES + FREE_VARIANCE_CASES + SKEWED_CASES)
def test_the_error_rate_of_betting_is_under_alpha(case, measure):
    assert measure(shortened(case), "betting", 0.3, case.runs // 4, 0).interval.high <= 0.3


@pytest.mark.slow
@each(COVERAGE_CASES)
def test_intervals_and_comparisons_are_not_shown_to_miss_too_often(case):
    for rate in miss_rates(case, "betting", 0.3, 8, 0):
        assert rate.interval.low <= 0.3


@pytest.mark.parametrize("measure", [error_rate, error_rate_against_adversary])
def test_the_study_can_expose_a_rule_that_errs_too_often(measure):
    class Wald:
        def threshold(self, samples, controls, log_alpha):
            return 0 * samples - log_alpha

    assert measure(shortened(FAMILY_CASES[0]), Wald(), 0.3, 1000, 0).interval.low > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("case", STRUCTURE_CASES, ids=lambda case: case.question)
def test_the_error_rate_within_a_structure_is_under_alpha(case):
    assert error_rate(shortened(case), "betting", 0.3, case.runs // 4, 0).interval.high <= 0.3


def test_the_adversary_biases_the_estimates_toward_the_wrong_answer():
    case = FREE_VARIANCE_CASES[0]
    setting = setting_for(case.build(), 0.3, None)
    population = population_of(setting.question.models, Supposed(mean=case.means, sd=case.sd))
    setting, source = against_adversary(setting, case, population), Source(population.draws, 0)
    errors = []
    for _ in range(2000):
        run = Run(setting, 50)
        source.finish(run)
        errors.append(np.subtract(run.sample.shown_means(), case.means))
    z = np.mean(errors, axis=0) / np.std(errors, axis=0) * np.sqrt(2000)
    assert (z * case.misleading > 5).all()
