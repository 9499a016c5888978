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


def simulated(problem, means, **options):
    """Return the cost of a step, and the mean number of steps in a run."""
    seconds, result = best_of(
        lambda: simulate(problem, mean=means, runs=1000, seed=0, progress=False, **options)
    )
    return seconds / result.stopping_times.sum() * 1e6, result.mean_stopping_time


def live(problem, means, **options):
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

    return best_of(run)[0] / STEPS * 1e6


def main(peer=None):
    """Print the tables. ``peer`` returns the peer's cost of a step."""
    cases = problems()
    coins = cases["four coins"]
    ours = {
        "simulate": simulated(*coins, alpha=0.1, **PEERS_RULES)[0],
        "ask and tell": live(*coins, **PEERS_RULES),
    }
    # The peer is not seeded, and its cost depends on the data that it happens to draw.
    least, theirs, most = np.quantile([peer() if peer else np.nan for _ in range(7)], [0, 0.5, 1])
    rows = [["best-arm 0.1.1", f"{theirs:,.0f} ({least:,.0f} to {most:,.0f})", 1]]
    rows += [[name, f"{cost:.3g}", f"{theirs / cost:,.0f}"] for name, cost in ours.items()]
    table("Side by side", ["", "µs per step", "times as fast"], rows)

    def each(cell):
        return ([name, *(cell(*case, **r) for r in RULES.values())] for name, case in cases.items())

    def fixed(*case, **rule):
        return f"{simulated(*case, log_alpha=-1e9, max_samples=STEPS, **rule)[0]:.2f}"

    def whole(*case, **rule):
        return "{:.2f} ({:,.0f})".format(*simulated(*case, alpha=0.1, **rule))

    table(f"Simulated, {STEPS:,} steps a run", ["", *RULES], each(fixed))
    table("Simulated to a decision (mean steps)", ["", *RULES], each(whole))
    table("Ask and tell", ["", *RULES], each(lambda *case, **rule: f"{live(*case, **rule):,.0f}"))
