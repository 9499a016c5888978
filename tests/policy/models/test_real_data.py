"""Two identical controls, drawn from data that are far from normal."""

import csv
from collections import Counter

import numpy as np
import pytest

from policy import Bounded, UnknownVariance, best_arm, simulate

pytestmark = pytest.mark.slow
ALPHA, RUNS, STEPS = 0.05, 1000, 20_000


def assert_rarely_wins(model, values):
    """A true chance of 3% would pass with probability over 0.999, and one of 7.5% under 0.002."""
    options = {"alpha": ALPHA, "runs": RUNS, "seed": 0, "max_samples": STEPS}
    wins = Counter(simulate(best_arm(model, 2), data=[values, values], **options).decisions)
    print(f"wins of {RUNS}: {wins[0]} and {wins[1]}")
    assert max(wins[0], wins[1]) <= ALPHA * RUNS


@pytest.mark.parametrize(
    ("name", "column", "model"),
    [
        ("medical_costs", "med", UnknownVariance()),
        ("warp_breaks", "breaks", UnknownVariance()),
        ("light_speed", "Speed", UnknownVariance()),
        ("course_ratings", "eval", Bounded(1, 5)),
    ],
)
def test_public_data(real_data, name, column, model):
    with (real_data / f"{name}.csv").open() as file:
        assert_rarely_wins(model, [float(row[column]) for row in csv.DictReader(file)])


def test_revenue_that_is_mostly_zeros():
    purchases = np.random.default_rng(0).lognormal(3, 1, 100)
    assert_rarely_wins(UnknownVariance(), np.append(purchases, np.zeros(4900)))
