"""Tests that the release fc8efb7 saved, each with what that release showed. See `saved_cases`."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest

from policy import TrackAndStop
from tests.policy.saved_cases import shown

FOLDER = Path(__file__).with_name("saved") / "fc8efb7"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::policy.ModelWarning")


def check(test, expected):
    found = shown(copy.deepcopy(test))
    for key, value in expected.items():
        if key in ("statistic", "threshold", "intervals", "difference", "p_value"):
            np.testing.assert_allclose(found[key], value, rtol=1e-6, err_msg=key)
        else:
            assert found[key] == value, key


@pytest.mark.parametrize("name", EXPECTED)
def test_a_sample_opens_with_its_claims_and_resumes_under_its_own_bets(name):
    test = TrackAndStop.load(FOLDER / f"{name}.json")
    check(test, EXPECTED[name]["saved"])
    for controls, values, exposure in EXPECTED[name]["told"]:
        test.tell(controls, values, exposure=exposure)
    check(test, EXPECTED[name]["later"])
