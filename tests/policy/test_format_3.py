"""Files of format 3 that hold formulas, or the third moments of free variances."""

from pathlib import Path

import numpy as np
import pytest

from expfam import bernoulli
from policy import Problem, TrackAndStop, UnknownVariance, best_arm
from tests.policy.test_saving import check_evidence

SAVED = Path(__file__).with_name("saved")


def formulas():
    hypotheses = {"adds": "a + b > 2*c", "low": "min(a, b) < 0.2", "rest": "otherwise"}
    test = TrackAndStop(
        Problem(bernoulli(), hypotheses, list("abc"), overlap=True), 0.01, "betting"
    )
    test.tell_totals(list("abc"), [200, 300, 400], [100, 140, 146])
    return test


def skewed():
    test = TrackAndStop(best_arm(UnknownVariance(), ["a", "b"]), 0.01, "betting")
    squares = np.linspace(0, 2, 200) ** 2
    test.tell("a", squares)
    test.tell("b", squares + 0.3)
    return test


@pytest.mark.parametrize(("build", "statistic"), [(formulas, 2.4349), (skewed, 1.26897)])
def test_a_sample_resumes_under_the_bets_that_it_began_with(build, statistic):
    loaded, test = TrackAndStop.load(SAVED / f"v3-{build.__name__}.json"), build()
    check_evidence(loaded, statistic)
    assert loaded.statistic == pytest.approx(test.statistic)
    assert (loaded.status, loaded.waiting) == ("running", test.waiting)
    assert loaded.intervals == pytest.approx(test.intervals)
    assert loaded.ask(20) == test.ask(20)
