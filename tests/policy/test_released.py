"""Tests that the release fc8efb7 saved, each with what that release showed. See `saved_cases`.

The bets are the same, and the searches are not. So evidence may differ by what either search gives
away, and wherever the betting rule has a plain reference, brute force confirms today's evidence.
"""

import copy
import json
import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from policy import Quantity, TrackAndStop
from policy.run.step import Run
from tests.policy.saved_cases import shown
from tests.policy.stopping.betting.brute_force import BruteForce

FOLDER = Path(__file__).with_name("saved") / "fc8efb7"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::policy.ModelWarning")


def check_ends(found, released, wider, narrower):
    """Each finite end may have moved out or in by so much of its interval's width."""
    found, released = np.atleast_2d(found, released)
    finite = np.isfinite(released)
    assert (np.isfinite(found) == finite).all()
    ends, released = np.where(finite, [found, released], 0)
    widths = np.where(
        finite.all(axis=1), released[:, 1] - released[:, 0], abs(released).max(axis=1)
    )
    outward = (ends - released) * [-1, 1] / np.maximum(widths[:, None], 1e-300)
    assert -narrower <= outward.min() <= outward.max() <= wider


def check(test, expected, bets, same_aim):
    found = shown(copy.deepcopy(test))
    for key in "status", "decision", "counts", "active", "ruled_out", "confirmed":
        assert found.get(key) == expected.get(key), key
    assert found["threshold"] == pytest.approx(expected["threshold"], rel=1e-9)
    check_evidence(found, expected, bets, test._run.setting.question.models)
    # Weights are worked out only roughly, and under a structure several may be optimal.
    changed = (Counter(found["next"]) - Counter(expected["next"])).total()
    assert len(found["next"]) == len(expected["next"])
    assert changed <= 4 or not same_aim or test._run.setting.question.models.structure


def check_evidence(found, expected, bets, models):
    # The search over a nuisance parameter, or within a structure, is coarser in both versions.
    given_away, wider = (0.5, 0.06) if isinstance(models.stated[0], Quantity) else (0.06, 0.01)
    precision = 1e-2 if models.structure else 1e-5
    if bets:
        assert found["statistic"] >= expected["statistic"] - given_away
    else:
        assert found["statistic"] == pytest.approx(expected["statistic"], rel=precision)
    if "intervals" in expected:
        moves = (wider, 0.1) if bets else (precision, precision)
        check_ends(found["intervals"], expected["intervals"], *moves)
    if "p_value" in expected:
        check_ends(found["difference"], expected["difference"], wider, 0.1)
        evidence, released = (-math.log(max(each["p_value"], 1e-300)) for each in (found, expected))
        assert 0.99 * released - given_away <= evidence <= 1.05 * released + 0.3


def confirm(test):
    """Hold the evidence against the constraints that are nearest to falling against brute force."""
    run = Run(test._run.setting)
    run.sample.restore(test._run.sample.snapshot(range(run.sample.size)))
    run.evaluator.established = test._run.evaluator.established
    brute = BruteForce(run)
    for constraint in run.evaluator.closest():
        assert brute.slack(constraint) >= -1e-6


@pytest.mark.parametrize("name", EXPECTED)
def test_a_sample_opens_with_its_claims_and_resumes_under_its_own_bets(name, tmp_path):
    path, bets = FOLDER / f"{name}.json", name.endswith("betting")
    test = TrackAndStop.load(path)
    check(test, EXPECTED[name]["saved"], bets, True)
    test.save(tmp_path / "again.json")
    before, after = (json.loads(each.read_text()) for each in (path, tmp_path / "again.json"))
    for key, value in before["constants"].items():
        assert value in (None, after["constants"][key]), key
    for controls, values, exposure in EXPECTED[name]["told"]:
        test.tell(controls, values, exposure=exposure)
        if test.done and EXPECTED[name]["later"]["status"] == "running":
            # The release passed over some steps of a structure, and this is one of them.
            assert test._run.setting.question.models.structure
            assert test.statistic >= test.threshold
            return
    # The rules that follow the optimal weights work them out again at other steps than they did.
    check(test, EXPECTED[name]["later"], bets, bets)


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.endswith("betting")])
def test_the_evidence_of_a_sample_is_close_to_the_release_s_or_confirmed(name):
    """Blocks, structure and quantities are held against brute force in their own tests."""
    test = TrackAndStop.load(FOLDER / f"{name}.json")
    models = test._run.setting.question.models
    if test.blocked or models.structure or isinstance(models.stated[0], Quantity):
        assert test.statistic <= EXPECTED[name]["saved"]["statistic"] + 1
    else:
        confirm(test)
