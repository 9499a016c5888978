"""Microseconds per step, simulated and live."""

import numpy as np

from policy import TrackAndStop, simulate
from tests.benchmarks.tools import best_of, side_by_side
from tests.policy.own_rules import manual_rule
from tests.problems import reference

BETTING = {"stopping": "betting"}
ROUNDS = 3


def simulated(problem, means, runs=1000, calls=1, **options):
    """Return the cost of a step, in runs that go on to their decisions."""
    options |= {"mean": means, "alpha": 0.1, "runs": runs, "progress": False}
    seconds, results = best_of(
        lambda: [simulate(problem, seed=seed, **options) for seed in range(calls)], 1
    )
    return seconds / sum(result.stopping_times.sum() for result in results) * 1e6


def live(problem, means, steps, **options):
    """Return the cost of an ask and a tell, starting a new test whenever one ends."""
    rng = np.random.default_rng(0)
    draws = [
        family.sample(family.natural(mean), steps, rng).tolist()
        for family, mean in zip(problem.families, means, strict=True)
    ]

    def run():
        test = None
        for step in range(steps):
            if test is None or test.done:
                test = TrackAndStop(problem, 0.1, **options)
            control = test.ask()
            test.tell(control, draws[control][step])

    return best_of(run, 1)[0] / steps * 1e6


def timers_for():
    coins, top_two = reference("four coins"), {**BETTING, "tracking": "top_two"}
    return {
        "ask and tell, default rules": lambda: live(*coins, 20_000),
        "ask and tell, betting": lambda: live(*coins, 20_000, **BETTING),
        "simulate, betting, one run": lambda: simulated(*coins, 1, 10, **BETTING),
        "simulate, betting, 1,000 runs": lambda: simulated(*coins, **BETTING),
        "simulate, mixture, top-two Thompson of your own, 1,000 runs": lambda: simulated(
            *coins, stopping="mixture", tracking=manual_rule("TopTwoThompson")
        ),
        "the same under betting": lambda: simulated(
            *coins, tracking=manual_rule("TopTwoThompson"), **BETTING
        ),
        "ask and tell, mixed sensors": lambda: live(*reference("mixed sensors"), 500, **top_two),
        "ask and tell, three balls": lambda: live(*reference("three balls"), 300, **top_two),
    }


def main(peer=None):
    """Print the tables. ``peer`` returns the peer's cost of a step."""
    side_by_side(timers_for(), peer, ROUNDS)
