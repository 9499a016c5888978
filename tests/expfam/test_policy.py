"""Every family can feed the sequential test."""

import pytest

from policy import best_arm, simulate
from tests.expfam.cases import NAMES, family, marked, ordinary


@pytest.mark.parametrize("stopping", ["concentration", "mixture"])
@pytest.mark.parametrize("label", marked(NAMES))
def test_best_arm_is_found(label, stopping):
    f = family(label)
    low, middle, high = f.mean(ordinary(label))
    result = simulate(
        best_arm(f, 3),
        mean=[middle, high, low],
        alpha=0.05,
        runs=3,
        seed=0,
        stopping=stopping,
        progress=False,
    )
    assert list(result.decisions) == [1, 1, 1]
