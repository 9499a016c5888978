"""A stopping rule with state of its own, written outside the library."""

from dataclasses import dataclass

import numpy as np
import pytest

from expfam import gaussian
from policy import TrackAndStop, best_arm, simulate
from policy.questions.evaluator import Evidence, likelihood_ratio
from policy.registry import STOPPING
from policy.stopping.base import Judgement, Stopper
from tests.policy.test_engine import batched, engine_for


@dataclass(frozen=True)
class Streak:
    """Stop once the likelihood ratio has been above 3 for so many steps in a row."""

    steps: int = 5

    def bind(self, setting):
        return StreakStopper(self, setting)


class StreakStopper(Stopper):
    def start(self, runs):
        return {"streak": np.zeros(runs)}

    def threshold(self, samples):
        return np.full(len(samples), float(self.rule.steps))

    def statistic(self, data, memory, effort=None):
        return memory["streak"]

    def judge(self, data, samples, memory, batch):
        found = Evidence(self.question, data, likelihood_ratio)
        streak = (memory["streak"] + 1) * (found.statistic() > 3)
        ended = streak >= self.rule.steps
        return Judgement(
            {"streak": streak}, streak != memory["streak"], ended, ended, found.leader()
        )


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(STOPPING._makers, "streak", Streak)


def test_simulated_and_live_runs_stop_where_a_plain_count_does(tmp_path):
    problem = best_arm(gaussian(), 2)
    for controls, values, answer in batched(
        engine_for(problem, 0.1, None, "streak"), 4, 5000, mean=[0.5, 0]
    ):
        test, streak = TrackAndStop(problem, 0.1, "streak"), 0
        for control, value in zip(controls.tolist(), values.tolist(), strict=True):
            assert (test.done, test.ask()) == (False, control)
            test.tell(control, value)
            (n, m), gap = test.counts, np.nan_to_num(np.diff(test.means)[0])
            streak = (streak + 1) * (n * m / (n + m) * gap**2 / 2 > 3)
            if streak == 2:
                test.save(tmp_path / "test.json")
                test = TrackAndStop.load(tmp_path / "test.json")
            assert test.statistic == streak
        assert (streak, test.decision, test.proved) == (5, answer, False)


def test_a_longer_streak_takes_more_samples():
    options = {"mean": [0.5, 0], "alpha": 0.1, "runs": 200, "seed": 0}
    short, long = (
        simulate(best_arm(gaussian(), 2), stopping=Streak(n), **options) for n in (1, 40)
    )
    assert long.mean_stopping_time > short.mean_stopping_time + 39
