"""What a known structure saves, and what its steps cost."""

import tracemalloc
import warnings
from functools import partial

import numpy as np

from expfam import bernoulli, gaussian, poisson
from policy import ModelWarning, TrackAndStop, best_arm, simulate
from tests import structured_problems as cases
from tests.benchmarks.tools import best_of, side_by_side, table

OPTIONS = {"alpha": 0.05, "seed": 0, "stopping": "betting", "progress": False}


def shown(case, runs):
    found = simulate(case[0], **case[1], runs=runs, max_samples=10**7, **OPTIONS)
    return f"{found.mean_stopping_time:,.0f} ± {found.standard_error:,.0f}"


def simulated(case, runs):
    seconds, found = best_of(lambda: simulate(case[0], **case[1], runs=runs, **OPTIONS), 1)
    return seconds / found.stopping_times.sum() * 1e6


def live(case, runs):
    problem, rng = case[0], np.random.default_rng(0)
    draws = (
        problem.families[0].sample(natural, 20_000, rng).tolist() for natural in case[1]["natural"]
    )
    stock = dict(zip(problem.controls, map(iter, draws), strict=True))

    def run():
        test = TrackAndStop(problem, 0.05, "betting")
        while not test.done:
            control = test.ask()
            test.tell(control, next(stock[control]))
        return test.samples

    seconds, steps = best_of(lambda: sum(run() for _ in range(runs)), 1)
    return seconds / steps * 1e6


def thousand():
    rng = np.random.default_rng(0)
    features, coefficients = rng.normal(size=(1000, 10)), rng.normal(size=10)
    tracemalloc.start()
    problem = best_arm(gaussian(), 1000, features=features)
    seconds, found = best_of(lambda: simulate(problem, unknowns=coefficients, runs=1, **OPTIONS), 1)
    solving = best_of(lambda: problem.lower_bound(unknowns=coefficients), 1)[0]
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return [
        found.counts.sum(),
        np.count_nonzero(found.counts),
        f"{seconds:.2g}",
        f"{solving:.2g}",
        f"{peak:.0f}",
    ]


def warned(family, interaction, runs):
    """Return how many tests warn of the fit within 8,000 samples, told in batches."""
    natural = (
        cases.SWITCHES @ cases.EFFECTS + interaction * cases.SWITCHES[:, 1] * cases.SWITCHES[:, 2]
    )
    problem, rng, found = cases.switches(family)[0], np.random.default_rng(0), 0
    for _ in range(runs):
        test = TrackAndStop(problem, 1e-100, "betting", "uniform")
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            for _ in range(8):
                asked = test.ask(1000)
                test.tell(asked, family.sample(natural[asked], rng=rng))
        found += "structure" in "".join(test.warnings)
    return f"{found} of {runs}"


def main(peer=None):
    """Print the tables. ``peer`` returns the peer's cost of a step."""
    rows = [
        ("thirty items, one ability", lambda known: cases.items(), 1000, 0),
        ("a hundred items", lambda known: cases.items(100), 500, 0),
        ("five switches", lambda known: cases.switches(known=known), 100, 100),
        ("five axes and a near copy", cases.near_copy, 100, 0),
        ("nine points on a parabola", cases.parabola, 200, 100),
        ("five switches, logistic", lambda known: cases.switches(bernoulli(), known), 16, 16),
        ("five switches, Poisson", lambda known: cases.switches(poisson(), known), 16, 16),
        ("rising doses above a level, Gaussian", cases.doses_above, 300, 1000),
        ("rising doses above a level, Bernoulli", cases.toxic_doses, 40, 1000),
    ]
    cells = (
        [name, shown(case(True), runs), shown(case(False), plain) if plain else ""]
        for name, case, runs, plain in rows
    )
    table("Samples", ["", "with the knowledge", "without"], cells)
    items, switches = cases.items(), cases.switches()
    timers = {
        "thirty items, simulated": partial(simulated, items, 1000),
        "thirty items, live": partial(live, items, 4),
        "five switches, simulated": partial(simulated, switches, 100),
        "five switches, live": partial(live, switches, 2),
        "rising Bernoulli doses, simulated": partial(simulated, cases.toxic_doses(True), 40),
    }
    side_by_side(timers, peer, 3)
    header = ["samples", "controls measured", "seconds", "lower_bound, seconds", "peak MiB"]
    table("A thousand controls with ten features", header, [thousand()])
    cells = (
        [family.name, warned(family, 0, 100), warned(family, 1, 20)]
        for family in (gaussian(), bernoulli())
    )
    table("Warnings of a poor fit", ["", "no interaction", "an interaction of 1"], cells)
