"""Mean stopping times at alpha = 0.1, and what keeping the weights for a while does to them."""

from scipy.stats import ks_2samp

from policy import CumulativeTracking, DirectTracking, simulate
from tests.benchmarks.tools import table
from tests.problems import EXAMPLE, reference

TRACKING = {"cumulative": CumulativeTracking, "direct": DirectTracking}
TITLES = {EXAMPLE: "the paper's example"}


def run(name, stopping, tracking, runs, seed=0):
    problem, means = reference(name)
    options = {"stopping": stopping, "tracking": tracking, "n_jobs": -1, "progress": False}
    return simulate(problem, mean=means, alpha=0.1, runs=runs, seed=seed, **options)


def shown(result):
    digits = 1 if result.mean_stopping_time < 1000 else 0
    return f"{result.mean_stopping_time:,.{digits}f} ± {result.standard_error:,.{digits}f}"


def rules(name, tracking):
    problem, means = reference(name)
    cells = [shown(run(name, rule, tracking, 3000)) for rule in ("concentration", "mixture")]
    cells += [shown(run(name, "mixture", "uniform", 3000))]
    cells += [shown(run(name, "heuristic", tracking, 3000))]
    least = problem.lower_bound(mean=means).samples(0.1)
    return [f"{TITLES.get(name, name)}, {tracking}", *cells, f"{least:,.1f}"]


def laziness(name, stopping, tracking):
    lazy, eager = (
        run(name, stopping, TRACKING[tracking](refresh), 6000, seed)
        for seed, refresh in enumerate([None, 0])
    )
    chance = ks_2samp(lazy.stopping_times, eager.stopping_times, method="asymp").pvalue
    title = f"{TITLES.get(name, name)}, {stopping}, {tracking}"
    return [title, shown(lazy), shown(eager), f"{chance:.2f}"]


def main():
    cases = [(EXAMPLE, "cumulative"), ("four coins", "direct"), ("five coins", "direct")]
    header = ["", "concentration", "mixture", "mixture, uniform", "heuristic", "lower bound"]
    table("Samples", header, (rules(*case) for case in cases))
    cases = [
        (EXAMPLE, "concentration", "cumulative"),
        ("five coins", "heuristic", "cumulative"),
        ("five coins", "heuristic", "direct"),
        ("three balls", "mixture", "direct"),
    ]
    header = ["", "default", "every step", "Kolmogorov-Smirnov p"]
    table("Recomputing the weights", header, (laziness(*case) for case in cases))
