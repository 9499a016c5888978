"""An observation model with a statistic of its own, written outside the library."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

from expfam import bernoulli
from policy import TrackAndStop, best_arm, simulate
from policy.models.base import Model, model_of
from policy.models.statistics import Statistics, Summary
from policy.registry import MODELS


@dataclass(frozen=True)
class Matches(Model):
    """A win (1), a draw (0) or a loss (-1). The question is about the share of decisive wins."""

    name, mean_range, discrete = "matches", (0, 1), True
    statistics = Statistics(others=("decisive",))
    family, payoffs = bernoulli(), model_of(bernoulli()).payoffs

    def statistic(self, y):
        return np.maximum(y, 0)

    def other_statistics(self, y):
        return {"decisive": abs(y)}

    def summarise(self, data):
        games = data.further["decisive"]
        share = np.where(games > 0, np.rint(data.means * data.counts) / games.clip(1), 0.5)
        return Summary(games, share, games, data.further)

    def draw(self, mean, natural, variance):
        return partial(self._half_drawn, mean)

    def _half_drawn(self, mean, size, rng):
        decisive = rng.random(size) < 0.5
        return 1.0 * np.array([decisive & (rng.random(size) < mean), decisive])


def test_it_takes_twice_the_samples_of_a_coin_when_half_are_draws():
    options = {"mean": [0.7, 0.4], "alpha": 0.05, "runs": 300, "seed": 0, "stopping": "betting"}
    matches, coins = (simulate(best_arm(model, 2), **options) for model in (Matches(), bernoulli()))
    assert matches.error_interval(0.99)[1] < 0.05
    assert matches.mean_stopping_time / coins.mean_stopping_time == pytest.approx(2.1, abs=0.3)


def test_it_runs_live_and_resumes_with_the_evidence_of_its_decisive_games(monkeypatch, tmp_path):
    monkeypatch.setitem(MODELS._makers, "matches", Matches)
    test, coins = (TrackAndStop(best_arm(m, 2), 0.05, "betting") for m in (Matches(), bernoulli()))
    test.tell([0, 1] * 20, [1, -1, 0, 0, 1, 1, -1, -1, 1, 0] * 4)
    coins.tell_totals([0, 1], [16, 12], [12, 4])
    test.save(tmp_path / "test.json")
    test = TrackAndStop.load(tmp_path / "test.json")
    assert test.intervals == pytest.approx(coins.intervals)
    while not test.done:
        control = test.ask()
        test.tell(control, 1 - 2 * control)
    assert test.decision == 0
