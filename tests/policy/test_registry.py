import json

import pytest

from expfam import bernoulli
from policy import SavedFileError, TrackAndStop, best_arm
from policy.registry import MODELS, PRESETS, STOPPING, TRACKING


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
