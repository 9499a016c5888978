"""Mean stopping times under each rule and model."""

from scipy.stats import ks_2samp

from expfam import bernoulli, exponential, gaussian
from policy import (
    Bounded,
    CumulativeTracking,
    DirectTracking,
    UnknownVariance,
    best_arm,
    expected_samples,
    simulate,
)
from tests.benchmarks.tools import table
from tests.problems import EXAMPLE, reference

TRACKING = {"cumulative": CumulativeTracking, "direct": DirectTracking}


def best(model, means):
    return best_arm(model, len(means)), means


def run(case, alpha, runs, stopping, tracking=None, seed=0, **options):
    options |= {"stopping": stopping, "tracking": tracking, "max_samples": 10**8, "progress": False}
    return simulate(case[0], mean=case[1], alpha=alpha, runs=runs, seed=seed, **options)


def shown(result):
    digits = 1 if result.mean_stopping_time < 300 else 0
    return f"{result.mean_stopping_time:,.{digits}f} ± {result.standard_error:,.{digits}f}"


def rules(title, case, alpha, runs=2000, others=500):
    betting = run(case, alpha, runs, "betting")
    races = case[0].kind not in ("regions", "anomaly") and len(case[1]) <= 10
    cells = [betting, run(case, alpha, others, "betting", "top_two" if races else "racing")]
    cells += [run(case, alpha, others, "mixture"), run(case, alpha, others, "heuristic", "direct")]
    cells += [run(case, alpha, others // 5, "concentration")]
    guess = expected_samples(case[0], mean=case[1], alpha=alpha, stopping="betting")
    ratio = f"{guess / betting.mean_stopping_time:.2f}"
    return [title, alpha, "racing" if races else "top two", *map(shown, cells), ratio]


def models(title, free, family, means, alpha, sd=None):
    found = run(best(free, means), alpha, 2000, "betting", sd=sd)
    known = run(best(family, means), alpha, 2000, "betting")
    ratio = found.mean_stopping_time / known.mean_stopping_time
    return [title, alpha, shown(found), shown(known), f"{ratio:.2f}"]


def limit(name):
    problem, means = reference(name)
    rate, options = problem.lower_bound(mean=means).rate, {"runs": 20, "seed": 0, "progress": False}
    options |= {"stopping": "betting", "tracking": "top_two", "max_samples": 10**8}
    results = {x: simulate(problem, mean=means, log_alpha=-x, **options) for x in (10, 100, 1000)}
    return [name, *(f"{r.mean_stopping_time * rate / x:.2f}" for x, r in results.items())]


def laziness(name, stopping, tracking):
    lazy, eager = (
        run(reference(name), 0.1, 1000, stopping, TRACKING[tracking](refresh), seed)
        for seed, refresh in enumerate([None, 0])
    )
    chance = ks_2samp(lazy.stopping_times, eager.stopping_times, method="asymp").pvalue
    return [f"{name}, {stopping}, {tracking}", shown(lazy), shown(eager), f"{chance:.2f}"]


def main():
    coin, normal, free, scores = bernoulli(), gaussian(), UnknownVariance(), Bounded(0, 1)
    cases = [
        ("the paper's example", reference(EXAMPLE), 0.1),
        ("four coins", reference("four coins"), 0.1),
        ("five coins", reference("five coins"), 0.1),
        ("coins 0.12, 0.10", best(coin, [0.12, 0.1]), 0.05),
        ("coins 0.006, 0.005, 0.004", best(coin, [0.006, 0.005, 0.004]), 0.05, 2000, 50),
        ("unit Gaussians 0.2, 0", best(normal, [0.2, 0]), 0.05),
        ("unit Gaussians 0.5 and nineteen at 0", best(normal, [0.5] + [0] * 19), 0.05, 200, 200),
        ("exponentials 4, 1", best(exponential(), [4, 1]), 0.05),
        ("top 2 of 5 counters", reference("two busiest counters"), 0.1),
        ("one odd counter of 6", reference("one odd counter"), 0.1),
        ("4 lifetimes against a level", reference("lifetimes against a level"), 0.1),
        ("mixed sensors", reference("mixed sensors"), 0.1, 1000),
        ("three balls", reference("three balls"), 0.1),
    ]
    header = ["", "α", "tracking", "betting", "other tracking", "mixture", "heuristic"]
    table("Samples", [*header, "concentration", "estimate"], (rules(*case) for case in cases))
    means = [0.8, 0.75, 0.7]
    cases = [
        ("normal 0.2, 0", free, normal, [0.2, 0], 0.05, 1),
        ("normal 1, 0.85, 0.8, 0.7", free, normal, [1, 0.85, 0.8, 0.7], 0.1, 1),
        ("normal 1, 0", free, normal, [1, 0], 0.05, 1),
        ("beta scores 0.8, 0.75, 0.7", scores, gaussian(0.2), means, 0.05, 0.2),
        ("coins 0.8, 0.75, 0.7", scores, coin, means, 0.05),
    ]
    table("Free variances", ["", "α", "model", "family", "ratio"], (models(*c) for c in cases))
    names = [EXAMPLE, "five coins", "two busiest counters", "one odd counter", "mixed sensors"]
    table("Samples over log(1/α) / D*", ["", "10", "100", "1,000"], map(limit, names))
    cases = [(EXAMPLE, "concentration", "cumulative"), ("five coins", "heuristic", "direct")]
    header = ["", "default", "every step", "Kolmogorov-Smirnov p"]
    table("Recomputing the weights", header, (laziness(*case) for case in cases))
