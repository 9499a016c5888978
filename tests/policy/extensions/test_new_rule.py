"""A stopping rule with state of its own, written outside the library."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

from expfam import gaussian
from policy import TrackAndStop, best_arm, simulate
from policy.registry import STOPPING
from policy.stopping.base import CLOSE, DECIDED, Rule
from tests.policy.test_engine import ALPHA, logged


@dataclass(frozen=True)
class Streak:
    """Stop once the likelihood ratio has been above 3 for so many steps in a row."""

    steps: int = 5

    def bind(self, setting, sample):
        return StreakRule(self, setting, sample, False)


class StreakRule(Rule):
    """Its memory is the streak. It calls every step close, so that none is passed over."""

    def threshold(self, samples):
        return self.options.steps

    def statistic(self, established):
        return self.memory or 0

    def judge(self, evaluator, batch):
        above = self.reader(None, 0).statistic(-math.inf, math.inf) > 3
        self.memory = (self.statistic(None) + 1) * above
        return DECIDED if self.memory >= self.options.steps else CLOSE

    def decision(self, established):
        return self.reader(None, 0).leader()

    def saved(self, established):
        return {"streak": self.memory}

    def restored(self, saved):
        established = super().restored(saved)
        self.memory = saved["streak"]
        return established


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(STOPPING, "streak", Streak)


@pytest.mark.parametrize("seed", range(4))
def test_simulated_and_live_runs_stop_where_a_plain_count_does(seed, tmp_path):
    problem = best_arm(gaussian(), 2)
    run, steps = logged(problem, {"mean": [0.5, 0]}, 5000, seed, stopping="streak")
    test, streak = TrackAndStop(problem, ALPHA, "streak"), 0
    for control, value, _ in steps:
        assert (test.done, test.ask()) == (False, control)
        test.tell(control, value)
        (n, m), gap = test.counts, np.nan_to_num(np.diff(test.means)[0])
        streak = (streak + 1) * (n * m / (n + m) * gap**2 / 2 > 3)
        if streak == 2:
            test.save(tmp_path / "test.json")
            test = TrackAndStop.load(tmp_path / "test.json")
        assert test.statistic == streak
    assert (streak, test.decision, test.proved) == (5, run.answer(), False)


def test_a_longer_streak_takes_more_samples():
    options = {"mean": [0.5, 0], "alpha": 0.1, "runs": 200, "seed": 0}
    short, long = (
        simulate(best_arm(gaussian(), 2), stopping=Streak(n), **options) for n in (1, 40)
    )
    assert long.mean_stopping_time > short.mean_stopping_time + 39
