"""Microseconds per step, simulated and live."""

import numpy as np

from expfam import exponential, poisson
from policy import TrackAndStop, anomaly, simulate, thresholding
from tests.benchmarks.tools import best_of, table
from tests.problems import EXAMPLE, reference

PEERS_RULES = {"stopping": "heuristic", "tracking": "direct"}
RULES = {
    "heuristic, direct": PEERS_RULES,
    "concentration, cumulative": {"stopping": "concentration"},
    "mixture, cumulative": {"stopping": "mixture"},
}
STEPS = 2000
ROUNDS = 15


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


def simulated(problem, means, repeats=3, **options):
    """Return the cost of a step, and the mean number of steps in a run."""
    seconds, result = best_of(
        lambda: simulate(problem, mean=means, runs=1000, seed=0, progress=False, **options),
        repeats,
    )
    return seconds / result.stopping_times.sum() * 1e6, result.mean_stopping_time


def live(problem, means, repeats=3, **options):
    """Return the cost of an ask and a tell, starting a new test whenever one ends."""
    rng = np.random.default_rng(0)
    draws = [
        family.sample(family.natural(mean), STEPS, rng).tolist()
        for family, mean in zip(problem.families, means, strict=True)
    ]

    def run():
        test = None
        for step in range(STEPS):
            if test is None or test.done:
                test = TrackAndStop(problem, 0.1, **options)
            control = test.ask()
            test.tell(control, draws[control][step])

    return best_of(run, repeats)[0] / STEPS * 1e6


def side_by_side(cases, peer):
    """Take turns, so that a slow spell of the machine falls on all alike, and compare medians."""
    coins = cases["four coins"]
    timers = {
        "best-arm 0.1.1, four coins": peer or (lambda: np.nan),
        "simulate, four coins": lambda: simulated(*coins, 1, alpha=0.1, **PEERS_RULES)[0],
        "ask and tell, four coins": lambda: live(*coins, 1, **PEERS_RULES),
        "ask and tell, mixed sensors": lambda: live(*cases["mixed sensors"], 1),
        "ask and tell, three balls": lambda: live(*cases["three balls"], 1),
    }
    costs = [[timer() for timer in timers.values()] for _ in range(ROUNDS)]
    spreads = np.quantile(costs, [0.5, 0, 1], axis=0).T

    def shown(cost):
        return f"{cost:.2f}" if cost < 10 else f"{cost:,.0f}"

    rows = [
        [name, "{} ({} to {})".format(*map(shown, spread)), f"{spreads[0, 0] / spread[0]:,.1f}"]
        for name, spread in zip(timers, spreads, strict=True)
    ]
    table("Side by side", ["", "µs per step", "times as fast"], rows)


def main(peer=None):
    """Print the tables. ``peer`` returns the peer's cost of a step."""
    cases = problems()
    side_by_side(cases, peer)

    def each(cell):
        return ([name, *(cell(*case, **r) for r in RULES.values())] for name, case in cases.items())

    def fixed(*case, **rule):
        return f"{simulated(*case, log_alpha=-1e9, max_samples=STEPS, **rule)[0]:.2f}"

    def whole(*case, **rule):
        return "{:.2f} ({:,.0f})".format(*simulated(*case, alpha=0.1, **rule))

    table(f"Simulated, {STEPS:,} steps a run", ["", *RULES], each(fixed))
    table("Simulated to a decision (mean steps)", ["", *RULES], each(whole))
    table("Ask and tell", ["", *RULES], each(lambda *case, **rule: f"{live(*case, **rule):,.0f}"))
