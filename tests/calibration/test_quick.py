"""A short part of the calibration study, judged by exact binomial intervals."""

import pytest

from policy import simulate
from tests.calibration.cases import CASES


def run(case, rule, alpha, runs):
    options = {"stopping": rule, "tracking": case.tracking, "max_samples": case.steps // 5}
    return simulate(case.build(), mean=case.means, alpha=alpha, runs=runs, seed=0, **options)


@pytest.mark.parametrize("rule", ["concentration", "mixture"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.question)
def test_the_error_rate_is_under_alpha(case, rule):
    assert run(case, rule, 0.3, case.runs // 8).error_interval(0.99)[1] <= 0.3


def test_the_study_can_expose_a_rule_that_errs_too_often():
    class Wald:
        def threshold(self, samples, controls, log_alpha):
            return 0 * samples - log_alpha

    assert run(CASES[0], Wald(), 0.3, 1000).error_interval(0.99)[0] > 0.3
