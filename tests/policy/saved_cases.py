"""The experiments of which a release saves samples, and how they are recorded.

    python -m tests.policy.saved_cases FOLDER

Each experiment is saved shortly before it ends. ``expected.json`` holds what the release then
showed, some further observations, and what it showed after those.
"""

import copy
import json
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from expfam import Family, bernoulli, beta, exponential, gamma, gaussian, normal, poisson
from policy import (
    Bounded,
    Box,
    EventRate,
    Mixture,
    Polyhedron,
    Problem,
    Quantity,
    TrackAndStop,
    UnknownVariance,
    anomaly,
    best_arm,
    thresholding,
    top_k,
    versus_baseline,
)
from tests import problems, structured_problems

ABC, ABCD = list("abc"), list("abcd")


class Case(NamedTuple):
    build: object
    #: Takes a generator and a control's index, and returns an observation.
    draw: object
    rules: tuple = ("betting",)
    options: tuple = ()


def coins(*means):
    return lambda rng, u: float(rng.random() < means[u])


def normals(*means, sd=1.0):
    return lambda rng, u: rng.normal(means[u], sd)


def counts(*means):
    return lambda rng, u: float(rng.poisson(means[u]))


def lifetimes(*means):
    return lambda rng, u: rng.exponential(means[u])


def scores(*means):
    return lambda rng, u: rng.beta(4 * means[u], 4 - 4 * means[u])


def gammas(*parameters):
    return lambda rng, u: rng.gamma(*parameters[u])


def reference(name):
    problem, means = problems.reference(name)
    natural = [family.natural(mean) for family, mean in zip(problem.families, means, strict=True)]
    return Case(
        lambda: problem,
        lambda rng, u: float(problem.families[u].sample(natural[u], rng=rng)),
        PROVED,
    )


def structured(make, *rules):
    problem, truth = make()
    family = problem.families[0]
    natural = truth["natural"] if "natural" in truth else family.natural(np.array(truth["mean"]))
    return Case(lambda: problem, lambda rng, u: float(family.sample(natural[u], rng=rng)), rules)


def formulas(model, controls=ABC, overlap=False, given=None, **hypotheses):
    return lambda: Problem(model, hypotheses, controls, overlap=overlap, given=given)


PROVED = ("betting", "mixture", "concentration")
BLOCKED = {"options": (("blocked", True),)}
RAYLEIGH = Family.from_density("y/s^2 * exp(-y^2/(2*s^2))", "s", "(0, oo)", "(0, oo)")
FREE, UNIT, MEAN = UnknownVariance(), Bounded(0, 1), Quantity(gamma(), "shape * scale")
FOUR = coins(0.7, 0.55, 0.3, 0.2)
CONTRAST = {"adds": "a + b > 2*c", "rest": "otherwise"}
HIGHEST = {"a": "a > max(b, c)", "b": "b > max(a, c)", "c": "c > max(a, b)"}


def cases():
    found = {
        "best-coin": Case(
            lambda: best_arm(bernoulli(), ABCD), FOUR, (*PROVED, "paper", "heuristic")
        ),
        "best-of-two": Case(lambda: best_arm(exponential(), 2), lifetimes(2, 1), PROVED),
        "best-of-twelve": Case(lambda: best_arm(gaussian(), 12), normals(2, 1.3, *[0] * 10)),
        "best-top-two": Case(
            lambda: best_arm(bernoulli(), ABCD), FOUR, options=(("tracking", "top_two"),)
        ),
        "best-direct": Case(
            lambda: best_arm(bernoulli(), ABCD), FOUR, PROVED, (("tracking", "direct"),)
        ),
        "best-uniform": Case(
            lambda: best_arm(bernoulli(), ABCD), FOUR, options=(("tracking", "uniform"),)
        ),
        "best-costs": Case(
            lambda: best_arm(poisson(), 3), counts(6, 5, 2), PROVED, (("costs", [1, 4, 2]),)
        ),
        "best-tolerance": Case(
            lambda: best_arm(bernoulli(), ABCD, 0.1), coins(0.6, 0.58, 0.3, 0.1), PROVED
        ),
        "lowest-rayleigh": Case(
            lambda: best_arm(RAYLEIGH, ABC, lowest=True, space="parameter"),
            lambda rng, u: rng.rayleigh([1, 1.3, 2.5][u]),
            PROVED,
        ),
        "best-sigmas": Case(
            lambda: best_arm([gaussian(1), gaussian(2), gaussian(0.5)], ABC),
            lambda rng, u: rng.normal([1, 0.3, 0][u], [1, 2, 0.5][u]),
        ),
        "best-range": Case(
            lambda: best_arm(gaussian(), 3), normals(1, 0.4, -1), (Mixture(mean_range=(-2, 2)),)
        ),
        "top-counts": Case(lambda: top_k(poisson(), 5, 2), counts(12, 7, 6, 3, 1), PROVED),
        "top-tolerance": Case(
            lambda: top_k(gaussian(), 5, 2, 0.3, lowest=True), normals(-2, 0, 0.1, 1, 3), PROVED
        ),
        "level-lifetimes": Case(
            lambda: thresholding(exponential(), ABCD, 2), lifetimes(0.5, 1.5, 3, 9), PROVED
        ),
        "level-tolerance": Case(
            lambda: thresholding([bernoulli(), poisson(), gaussian()], ABC, 0.5, 0.1),
            lambda rng, u: [float(rng.random() < 0.5), rng.poisson(2), rng.normal(-1)][u],
            PROVED,
        ),
        "baseline-margin": Case(
            lambda: versus_baseline(bernoulli(), ABCD, "b", margin=-0.05), FOUR, PROVED
        ),
        "baseline-relative": Case(
            lambda: versus_baseline(poisson(), ABCD, "a", 0.2, True, 0.05, lowest=True),
            counts(5, 3.5, 1, 9),
            PROVED,
        ),
        "anomaly": Case(lambda: anomaly(poisson(), 5), counts(3, 3, 4.5, 3, 3), PROVED),
        "anomaly-coins": Case(lambda: anomaly(bernoulli(), 3), coins(0.2, 0.5, 0.2)),
        "example": reference(problems.EXAMPLE),
        "antennas": Case(
            formulas(RAYLEIGH, covered="max(a, b) > 4 and c > 1", gap="max(a, b) < 4 or c < 1"),
            lambda rng, u: rng.rayleigh([1.6, 1.0, 0.9][u]),
            PROVED,
        ),
        "contrast": Case(formulas(bernoulli(), **CONTRAST), coins(0.6, 0.5, 0.4), PROVED),
        "highest": Case(formulas(bernoulli(), **HIGHEST), coins(0.7, 0.55, 0.2), PROVED),
        "highest-polyhedra": Case(
            lambda: problems.best_as_polyhedra(poisson(), 3), counts(6, 5, 2), PROVED
        ),
        "gaps": Case(
            formulas(poisson(), ["a", "b"], quiet="a < 4 and b < 4", busy="a + b > 10"),
            counts(7.5, 3.5),
            PROVED,
        ),
        "overlap": Case(
            formulas(gaussian(), overlap=True, a="a < 0", b="b < 0", neither="otherwise"),
            normals(0.4, 2, 0),
            PROVED,
        ),
        "natural-sum": Case(
            formulas(
                exponential(), up="natural(a) + 2*natural(b) > 3*natural(c)", down="otherwise"
            ),
            lifetimes(2, 2, 1),
            PROVED,
        ),
        "band": Case(
            formulas(gaussian(), ["a", "b"], same="abs(a - b) < 1", apart="otherwise"),
            normals(0.5, 0),
            PROVED,
        ),
        "disc": Case(
            lambda: Problem(
                gaussian(2),
                {
                    "normal": "a^2 + b^2 <= 4",
                    "drift": "a + b >= 4",
                    "stuck": Box([None, None], [-2, -2], space="mean"),
                },
                ["a", "b"],
            ),
            normals(0.8, 0.9, sd=2),
            PROVED,
        ),
        "points": Case(
            lambda: Problem(
                bernoulli(),
                {str(p): Box([p], [p], space="mean") for p in (0.2, 0.5, 0.6)},
            ),
            coins(0.6),
            PROVED,
        ),
        "equalities": Case(
            lambda: Problem(
                poisson(),
                {
                    "same": Polyhedron(A_eq=[[1, -1]], b_eq=[0]),
                    "double": Polyhedron(A_eq=[[1, -1]], b_eq=[0.4]),
                    "half": Polyhedron(A_eq=[[1, -1]], b_eq=[-1]),
                },
            ),
            counts(3, 3),
            PROVED,
        ),
        "free-best": Case(lambda: best_arm(FREE, ABC), normals(11, 10.5, 8)),
        "free-skewed": Case(
            lambda: thresholding(FREE, ABC, 2), lambda rng, u: rng.lognormal([0, 1, 2][u], 0.6)
        ),
        "free-baseline": Case(
            lambda: versus_baseline(FREE, ABC, "a", 0.02, True, 0.01), normals(10, 10.8, 8)
        ),
        "free-contrast": Case(formulas(FREE, **CONTRAST), normals(1, 0.6, 0.3)),
        "free-mixed": Case(
            lambda: best_arm([FREE, gaussian(), Bounded(-9, 9)], ABC), normals(1, 0.4, -2)
        ),
        "bounded-top": Case(lambda: top_k(UNIT, ABCD, 2), scores(0.9, 0.6, 0.5, 0.2)),
        "bounded-level": Case(lambda: thresholding(UNIT, ABC, 0.5), scores(0.9, 0.56, 0.3)),
        "bounded-contrast": Case(formulas(UNIT, **CONTRAST), scores(0.6, 0.5, 0.45)),
        "bounded-gaps": Case(
            formulas(UNIT, ["a", "b"], low="a < 0.4 and b < 0.4", high="a + b > 1 and a > b"),
            scores(0.7, 0.38),
        ),
        "events-best": Case(lambda: best_arm(EventRate(), ABC, lowest=True), counts(2, 3, 8)),
        "events-level": Case(lambda: thresholding(EventRate(), ABC, 2), counts(0.5, 3.6, 9)),
        "events-baseline": Case(
            lambda: versus_baseline(EventRate(), ABC, "a", 0.1, True), counts(4, 5.5, 1)
        ),
        "quantity-best": Case(lambda: best_arm(MEAN, ABC), gammas((2, 1), (4, 0.35), (3, 0.1))),
        "quantity-level": Case(
            lambda: thresholding(Quantity(normal(), "sigma"), ABC, 1),
            lambda rng, u: rng.normal(5 * u, [0.3, 1.3, 4][u]),
        ),
        "quantity-beta": Case(
            lambda: versus_baseline(Quantity(beta(), "a / (a + b)"), ABC, "a"),
            scores(0.5, 0.62, 0.15),
        ),
        "blocked-coins": Case(lambda: best_arm(bernoulli(), ABCD), FOUR, **BLOCKED),
        "blocked-bounded": Case(
            lambda: top_k(UNIT, ABCD, 2, 0.02), scores(0.9, 0.6, 0.5, 0.2), **BLOCKED
        ),
        "blocked-free": Case(
            lambda: versus_baseline(FREE, ABC, "a", 0.02, True), normals(10, 10.8, 8), **BLOCKED
        ),
        "blocked-counts": Case(formulas(poisson(), **HIGHEST), counts(6, 5, 2), **BLOCKED),
        "items": structured(lambda: structured_problems.items(8), *PROVED),
        "switches": structured(structured_problems.switches, "betting", "mixture"),
        "parabola": structured(structured_problems.parabola, *PROVED),
        "closest-dose": structured(structured_problems.closest_dose, "betting"),
        "rising-gaussians": structured(structured_problems.doses_above, *PROVED),
        "rising-coins": structured(structured_problems.toxic_doses, *PROVED),
        "logistic": Case(
            lambda: thresholding(
                bernoulli(),
                5,
                0.3,
                unknowns=["base", "slope"],
                given="slope >= 0",
                features=[[1, step] for step in range(-2, 3)],
            ),
            coins(0.032, 0.083, 0.198, 0.401, 0.646),
            PROVED,
        ),
        "ordered-best": Case(
            lambda: best_arm(poisson(), ABCD, given="a <= b and c <= b"), counts(2, 5, 1, 4), PROVED
        ),
        "given-sum": Case(formulas(bernoulli(), given="a < 0.8", **CONTRAST), coins(0.6, 0.5, 0.4)),
    }
    for name, row in problems.RATES.items():
        if row["problem"] == "regions" and "example" not in name:
            found[name.replace(" ", "-").replace(",", "")] = reference(name)
    return found


def names(answers):
    return sorted(map(str, answers))


def shown(test):
    """Return a test's evidence, its verdicts and its next choices."""
    decision = test.decision
    record = {
        "status": test.status,
        "decision": names(decision) if isinstance(decision, frozenset) else decision,
        "counts": test.counts.tolist(),
        "statistic": test.statistic,
        "threshold": test.threshold,
        "active": names(test.active),
        "next": [] if test.done else copy.deepcopy(test).ask(24),
    }
    if test.proved:
        record["ruled_out"] = names(test.ruled_out)
        record["confirmed"] = names(test.confirmed)
        record["intervals"] = test.intervals.tolist()
    if len(test.counts) > 1:
        comparison = test.compare(*test.problem.controls[:2])
        record["difference"] = list(comparison.difference_interval)
        record["p_value"] = comparison.p_value
    return record


def measure(test, case, rng):
    """Make the next measurement or block, and return the arguments that told it."""
    controls = list(test.active) if test.blocked else [test.ask()]
    values = [float(case.draw(rng, test.problem.controls.index(name))) for name in controls]
    timed = isinstance(test.problem.families[0], EventRate)
    exposure = [1.5] * len(controls) if timed else None
    test.tell(controls, values, exposure=exposure)
    return controls, values, exposure


def record(case, rule, path):
    problem, rng, calls = case.build(), np.random.default_rng(1), []
    test = TrackAndStop(problem, 0.01, rule, **dict(case.options))
    while not test.done and len(calls) < 6_000:
        calls.append(measure(test, case, rng))
    test, rng = TrackAndStop(problem, 0.01, rule, **dict(case.options)), np.random.default_rng(1)
    made = int(0.8 * len(calls))
    for _ in range(made):
        measure(test, case, rng)
    test.save(path)
    path.write_text(json.dumps(json.loads(path.read_text()), separators=(",", ":")) + "\n")
    test, later = TrackAndStop.load(path), calls[made : made + min(len(calls) // 10 + 1, 40)]
    before = shown(test)
    for controls, values, exposure in later:
        test.tell(controls, values, exposure=exposure)
    return {"saved": before, "told": later, "later": shown(test)}


def main(folder):
    warnings.simplefilter("ignore")
    lines = []
    for name, case in cases().items():
        for rule in case.rules:
            label = f"{name}.{rule if isinstance(rule, str) else 'mixture'}"
            expected = record(case, rule, folder / f"{label}.json")
            lines.append(f"{json.dumps(label)}: {json.dumps(expected, separators=(',', ':'))}")
    (folder / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
