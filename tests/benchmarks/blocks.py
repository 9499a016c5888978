"""Blocked tests beside unblocked ones: their samples, and their time."""

from functools import partial

import numpy as np
from scipy.special import expit

from expfam import bernoulli, gaussian
from policy import Bounded, TrackAndStop, UnknownVariance, best_arm, simulate
from tests.benchmarks.tools import best_of, side_by_side, table

ITEMS = 1_000_000


def _ten_models():
    rng = np.random.default_rng(0)
    abilities = np.array([1, 0.75, 0.7, 0.6, 0.5, 0.4, 0.2, 0, -0.3, -0.6])[:, None]
    right = rng.random((10, ITEMS)) < expit(abilities - 3 * rng.normal(size=ITEMS))
    return best_arm(bernoulli(), 10), {"data": 1.0 * right, "alpha": 0.05}


def _five_means():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(5, ITEMS)) + 3 * rng.normal(size=ITEMS)
    data = np.array([1, 0.8, 0.7, 0.5, 0])[:, None] + noise
    return best_arm(UnknownVariance(), 5), {"data": data, "alpha": 0.05}


def _coins(means, alpha):
    return best_arm(bernoulli(), len(means)), {"mean": means, "alpha": alpha}


PROBLEMS = {
    "ten models on shared items": _ten_models,
    "five means with a block effect": _five_means,
    "four independent coins": partial(_coins, [0.5, 0.45, 0.43, 0.4], 0.1),
    "independent coins 0.12 and 0.10": partial(_coins, [0.12, 0.1], 0.05),
}


def samples(build):
    problem, options = build()
    for blocked in (False, True):
        result = simulate(problem, seed=0, stopping="betting", blocked=blocked, **options)
        yield f"{result.mean_stopping_time:,.0f} ± {result.standard_error:,.0f}"


def live_block(blocks=1000):
    """Return the microseconds for a block of ten controls, none of which drops out."""
    values = np.random.default_rng(0).random((blocks, 10)).tolist()

    def run():
        test = TrackAndStop(best_arm(Bounded(0, 1), 10), 1e-6, blocked=True)
        for row in values:
            test.tell(test.active, row)

    return best_of(run, 1)[0] / blocks * 1e6


def frame_seconds(names):
    """Yield the time for a million rows in pandas, unblocked and then in these blocks."""
    import pandas as pd

    values = np.random.default_rng(0).normal(size=ITEMS)
    frame = pd.DataFrame({"control": list("ABCD") * (ITEMS // 4), "value": values, "item": names})
    problem = best_arm(gaussian(), list("ABCD"))

    def tell(**block):
        test = TrackAndStop(problem, 0.05, "betting", blocked=bool(block))
        test.tell_table(frame, "control", "value", **block)

    for block in ({}, {"block": "item"}):
        yield f"{best_of(partial(tell, **block), 5)[0]:.2f}"


def main(peer=None):
    """Print the tables. ``peer`` returns the peer's cost of a step."""
    side_by_side({"a live block of ten": live_block}, peer, 5)
    header = ["", "unblocked", "blocked"]
    table("Samples", header, ([name, *samples(build)] for name, build in PROBLEMS.items()))
    items = np.arange(ITEMS) // 4
    names = {
        "50 days": items // 5000,
        "250,000 numbered items": items,
        "250,000 named items": [f"q{item}" for item in items],
    }
    rows = ([name, *frame_seconds(own)] for name, own in names.items())
    table("Seconds for a million rows", header, rows)
