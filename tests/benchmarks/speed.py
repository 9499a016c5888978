"""Microseconds per step, simulated and live."""

import numpy as np

from expfam import bernoulli, exponential, gaussian, poisson
from policy import Bounded, TrackAndStop, UnknownVariance, anomaly, best_arm, simulate, thresholding
from tests.benchmarks.tools import best_of, microseconds, side_by_side, table
from tests.policy.own_rules import manual_rule
from tests.problems import EXAMPLE, reference

RULES = {name: {"stopping": name} for name in ("betting", "concentration", "mixture")}
BETTING = RULES["betting"]
ROUNDS = 7


def problems():
    return {
        "four coins": reference("four coins"),
        "the paper's example": reference(EXAMPLE),
        "top 2 of 5": reference("two busiest counters"),
        "thresholding 5": (thresholding(exponential(), 5, 100), [60, 85, 130, 150, 200]),
        "anomaly among 5": (anomaly(poisson(), 5), [1, 1, 3, 1, 1]),
        "mixed sensors": reference("mixed sensors"),
        "three balls": reference("three balls"),
    }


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


def timers_for(cases):
    coins, top_two = cases["four coins"], {**BETTING, "tracking": "top_two"}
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
        "ask and tell, mixed sensors": lambda: live(*cases["mixed sensors"], 500, **top_two),
        "ask and tell, three balls": lambda: live(*cases["three balls"], 300, **top_two),
    }


def main(peer=None):
    """Print the tables. ``peer`` returns the peer's cost of a step."""
    cases = problems()
    side_by_side(timers_for(cases), peer, ROUNDS)
    rows = (
        [
            name,
            *(microseconds(simulated(*case, 300, **rule)) for rule in RULES.values()),
            *(microseconds(live(*case, 1000, **rule)) for rule in RULES.values()),
        ]
        for name, case in cases.items()
    )
    table("Simulated, then live", ["", *RULES, *RULES], rows)
    means = [0.8, 0.75, 0.7]
    models = [(bernoulli(), None), (gaussian(0.2), None), (UnknownVariance(), 0.2)]
    models += [(Bounded(0, 1), None), (Bounded(0, 1), 0.2)]
    rows = (
        [m.name, sd, microseconds(simulated(best_arm(m, 3), means, sd=sd, **BETTING))]
        for m, sd in models
    )
    table("Models", ["", "sd", "µs per step"], rows)
