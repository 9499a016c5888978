"""The checks and the history, as a live test drives them."""

import json
from pathlib import Path

import numpy as np
import pytest

from expfam import bernoulli, gaussian
from policy import ModelWarning, TrackAndStop, best_arm
from policy.monitoring.split import in_shares

SAVED = Path(__file__).parents[1] / "saved"


def far_from_deciding(family):
    return TrackAndStop(best_arm(family, 2), log_alpha=-1e6, stopping="heuristic")


def told(test, values):
    for value in values.tolist():
        test.tell(test.samples % 2, value)
    return test


def test_single_observations_raise_a_warning_unasked_or_when_it_is_read():
    values = np.random.default_rng(0).normal(0, 3, 300)
    with pytest.warns(ModelWarning, match="too much spread") as caught:
        told(far_from_deciding(gaussian(1)), values)
    assert len(caught) == 1
    test = told(far_from_deciding(gaussian(1)), values[:40])
    with pytest.warns(ModelWarning, match="too much spread"):
        assert len(test.warnings) == 1


def test_the_history_of_single_observations_has_the_statistic_of_each_point():
    values = np.random.default_rng(0).normal(size=5000)
    history = told(far_from_deciding(gaussian(1)), values).history
    assert history.samples[-1] == 5000
    assert (np.diff(history.samples) <= 2 + history.samples[:-1] / 8).all()
    for size, statistic in zip(history.samples[1:], history.statistic[1:], strict=True):
        first, second = values[:size:2], values[1:size:2]
        expected = len(first) * len(second) / size * (first.mean() - second.mean()) ** 2 / 2
        assert statistic == pytest.approx(expected, abs=1e-9)


def test_saving_among_single_observations_changes_no_later_file(tmp_path):
    values = np.random.default_rng(0).integers(2, size=1500)
    told(far_from_deciding(bernoulli()), values).save(tmp_path / "whole.json")
    test = far_from_deciding(bernoulli())
    for part in np.split(values, [3, 255, 256, 700]):
        told(test, part).save(tmp_path / "parts.json")
        test = TrackAndStop.load(tmp_path / "parts.json")
    whole, parts = (json.loads((tmp_path / f).read_text()) for f in ("whole.json", "parts.json"))
    assert parts["monitoring"] == whole["monitoring"]


@pytest.mark.parametrize("name", ["v2-racing", "v2-unknown", "v3-event-rate", "v3-skewed"])
def test_an_earlier_format_keeps_its_history_and_its_sums(name, tmp_path):
    TrackAndStop.load(SAVED / f"{name}.json").save(tmp_path / "again.json")
    old, new = (
        json.loads(path.read_text())["monitoring"]
        for path in (SAVED / f"{name}.json", tmp_path / "again.json")
    )
    assert (new["history"], new["unchecked"]) == (old["history"], old["unchecked"])
    for key in old["checks"].keys() - {"rows"}:
        assert new["checks"][key] == old["checks"][key]


@pytest.mark.parametrize("wanted", [0, 1, 7, 1000])
def test_fixed_shares_are_met_in_any_batch_and_spread_through_it(wanted):
    shares = np.array([0, 0.7, 0.25, 0, 0.05, 0])
    for start in range(0, 50_000, 7919):
        rows = in_shares(shares, start, wanted)
        counts = np.bincount(rows, minlength=6)
        assert (len(rows), counts[shares == 0].sum()) == (wanted, 0)
        assert abs(counts - wanted * shares).max() < 1
        assert abs(np.bincount(rows[:100], minlength=6) - len(rows[:100]) * shares).max() < 3
