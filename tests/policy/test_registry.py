import json

import pytest

from expfam import bernoulli
from policy import SavedFileError, TrackAndStop, best_arm, simulate
from policy.registry import MODELS, PRESETS, STOPPING, TRACKING, preset
from tests.policy.toys import ConstantThreshold, toys  # noqa: F401


@pytest.mark.usefixtures("toys")
@pytest.mark.parametrize("stopping", ["constant", ConstantThreshold(7.0), "betting"])
def test_a_new_preset_and_rule_run_save_and_load(stopping, tmp_path):
    problem = preset("all_above", bernoulli(), ["a", "b"], level=0.5)
    result = simulate(problem, mean=[0.9, 0.8], alpha=0.01, runs=20, seed=0, stopping=stopping)
    assert (result.decisions, result.errors) == (["yes"] * 20, 0)
    test = TrackAndStop(problem, 0.01, stopping)
    test.tell_totals(["a", "b"], [6, 6], [5, 2])
    test.save(tmp_path / "toy.json")
    resumed = TrackAndStop.load(tmp_path / "toy.json")
    assert (resumed.threshold, resumed.ask(4)) == (test.threshold, test.ask(4))
    resumed.tell_totals(["a", "b"], [100, 100], [83, 27])
    assert resumed.decision == "no"


@pytest.mark.parametrize("registry", [MODELS, PRESETS, STOPPING, TRACKING], ids=lambda r: r.role)
def test_an_unknown_name_is_an_error_and_a_name_is_given_once(registry):
    with pytest.raises(ValueError, match="'nope' is unknown"):
        registry.maker("nope")
    with pytest.raises(ValueError, match="already"):
        registry.register(next(iter(registry)), print)


def test_options_are_typed():
    options = PRESETS.options("top_k")
    assert (options["k"].type, options["k"].required) == (int, True)
    assert options["lowest"] == (bool, False, False)


def test_an_unknown_kind_in_a_file(tmp_path):
    TrackAndStop(best_arm(bernoulli(), 2), 0.1).save(path := tmp_path / "test.json")
    document = json.loads(path.read_text())
    document["problem"]["kind"] = "all_above"
    path.write_text(json.dumps(document))
    with pytest.raises(SavedFileError, match="'all_above' is unknown"):
        TrackAndStop.load(path)
