"""A preset written outside the library."""

import numpy as np
import pytest

from expfam import bernoulli
from policy import Box, Problem, TrackAndStop, simulate
from policy.models.controls import models_of
from policy.questions.hypotheses import of_hypotheses
from policy.questions.problem import problem_from
from policy.registry import PRESETS


def all_above(families, controls, level: float):
    """Ask whether every mean is above a level."""
    return problem_from("all_above", question, models_of(families, controls), level=level)


def question(models, level):
    every = " and ".join(f"`{name}` > {level!r}" for name in models.names)
    return of_hypotheses(models, {"yes": [every], "no": ["otherwise"]})


@pytest.mark.parametrize("means", [[0.52, 0.1], [0.8, 0.7]])
def test_it_takes_the_samples_of_the_same_question_as_boxes(means):
    below = [Box([None, None], [0.5, None], "mean"), Box([0.5, None], [None, 0.5], "mean")]
    boxes = Problem(bernoulli(), {"yes": Box([0.5, 0.5], [None, None], "mean"), "no": below})
    options = {"mean": means, "alpha": 0.05, "runs": 100, "seed": 0, "stopping": "betting"}
    preset, pieces = (simulate(p, **options) for p in (all_above(bernoulli(), 2, 0.5), boxes))
    assert np.array_equal(preset.stopping_times, pieces.stopping_times)
    assert preset.mean_stopping_time < (25 if means[1] < 0.5 else 120)


@pytest.mark.parametrize("stopping", ["concentration", "betting"])
def test_it_runs_live_and_resumes(stopping, monkeypatch, tmp_path):
    monkeypatch.setitem(PRESETS, "all_above", all_above)
    test = TrackAndStop(all_above(bernoulli(), ["a", "b"], 0.5), 0.01, stopping)
    test.tell_totals(["a", "b"], [6, 6], [5, 2])
    test.save(tmp_path / "test.json")
    resumed = TrackAndStop.load(tmp_path / "test.json")
    assert (resumed.problem.options, resumed.ask(4)) == ({"level": 0.5}, test.ask(4))
    resumed.tell_totals(["a", "b"], [1000, 1000], [830, 270])
    assert resumed.decision == "no"
