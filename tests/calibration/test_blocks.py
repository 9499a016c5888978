"""Blocked tests under drift, judged by exact 99% binomial intervals."""

from functools import partial

import numpy as np
import pytest

from expfam import bernoulli
from policy import TrackAndStop, versus_baseline
from tests.calibration.blocks import (
    BLOCKED_CASES,
    DAYS,
    SKEWED_DIFFERENCES,
    USERS,
    false_wins,
    outcomes,
    web,
    web_rate,
)
from tests.calibration.study import Rate


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=case.question, marks=[pytest.mark.slow] * (index > 3))
        for index, case in enumerate(BLOCKED_CASES)
    ],
)
def test_a_rival_that_is_no_better_wins_at_most_alpha(case):
    assert false_wins(case, "betting", 0.05, case.runs, 0).interval.high <= 0.05


@pytest.mark.slow
def test_skewed_differences_err_as_often_as_the_manual_says():
    low, high = false_wins(SKEWED_DIFFERENCES, "betting", 0.05, 1000, 9).interval
    assert low <= 0.085 <= high


def test_a_lift_of_a_tenth_is_confirmed_by_median_day_13():
    ends = outcomes(
        BLOCKED_CASES[0]._replace(draw=partial(web, lift=0.1)), "betting", 0.05, 1000, 0
    )
    in_time = sum(decision == {"B"} and samples <= 13 * USERS for decision, samples in ends)
    assert Rate(in_time, 1000).interval.low > 0.5


@pytest.mark.slow
def test_the_web_test_gives_no_warning_and_its_intervals_follow_a_moving_difference():
    rng, missed, days = np.random.default_rng(0), 0, np.arange(DAYS // 2)
    for _ in range(40):
        test = TrackAndStop(versus_baseline(bernoulli(), ["A", "B"], "A"), 0.3, blocked=True)
        counts, means, *_ = web(rng, days, lift=0.1)
        covered = []
        for day in days:
            test.tell_totals(["A", "B"], counts[:, day], np.rint(counts * means)[:, day])
            if day % 7 == 6:
                found, gap = test.compare("B", "A"), 0.1 * web_rate(days[: day + 1]).mean()
                covered.append(found.difference_interval[0] <= gap <= found.difference_interval[1])
                covered.append(found.ratio_interval[0] <= 1.1 <= found.ratio_interval[1])
        missed += not all(covered)
        assert test.warnings == []
    assert Rate(missed, 40).interval.high <= 0.3
