"""The questions of the wide benchmark, and how each is timed.

It uses only what the manual shows, so any release can run it. As a script, it times one question
and prints the results as JSON.
"""

import json
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy.special import expit

import expfam
import policy

LIVE_STEPS, RUNS, ALPHA = 400, 50, 0.05
#: A simulated run is cut off here, so that the slowest release ends within minutes.
MOST_SAMPLES = 1000
#: A call is repeated until it has had this many seconds, and its least time counts.
PATIENCE = 1.0


class Case(NamedTuple):
    problem: Any
    #: The true state, as ``simulate`` takes it, and some observations for each control.
    truth: dict
    data: Any
    has_paper_rule: bool = True
    blocked: bool = False


def draws(law, *parameters):
    """Return observations from a method of NumPy's generator, in a row for each control."""
    columns = np.broadcast_arrays(*parameters)
    return getattr(np.random.default_rng(0), law)(*columns, (LIVE_STEPS, len(columns[0]))).T


def one_ahead(size, lead, second, last):
    return np.array([lead, *np.linspace(second, last, size - 1)])


def best_coin(size):
    means = one_ahead(size, 0.6, 0.45, 0.3)
    problem = policy.best_arm(expfam.bernoulli(), size)
    return Case(problem, {"mean": means}, draws("binomial", 1, means))


def anomaly_in_counts(size):
    means = one_ahead(size, 3, 2, 2)
    return Case(policy.anomaly(expfam.poisson(), size), {"mean": means}, draws("poisson", means))


def unknown_variance(size):
    means, problem = one_ahead(size, 1, 0.6, 0), policy.best_arm(policy.UnknownVariance(), size)
    return Case(problem, {"mean": means, "sd": 1}, draws("normal", means, 1), False)


def top_two_scores(size):
    means, sd = np.array([0.8, *one_ahead(size - 1, 0.75, 0.65, 0.4)]), 0.2
    total = means * (1 - means) / sd**2 - 1
    problem, data = (
        policy.top_k(policy.Bounded(0, 1), size, 2),
        (means * total, total - means * total),
    )
    return Case(problem, {"mean": means, "sd": sd}, draws("beta", *data), False)


def best_gamma_mean(size):
    scales = one_ahead(size, 1.4, 1, 0.6)
    problem = policy.best_arm(policy.Quantity(expfam.gamma(), "shape * scale"), size)
    truth = {"parameter": [[2, scale] for scale in scales]}
    return Case(problem, truth, draws("gamma", 2, scales), False)


def ordered_doses(size):
    doses = [f"d{number}" for number in range(size)]
    means = np.concatenate([np.linspace(0.05, 0.2, size // 2), np.linspace(0.4, 0.6, size // 2)])
    problem = policy.thresholding(expfam.bernoulli(), doses, 0.3, given=" <= ".join(doses))
    return Case(problem, {"mean": means}, draws("binomial", 1, means))


def sum_of_counts(size):
    names, means = [f"c{number}" for number in range(size)], np.linspace(1, 3, size)
    busy = f"{' + '.join(names)} > {1.8 * size}"
    problem = policy.Problem(expfam.poisson(), {"busy": busy, "calm": "otherwise"}, names)
    return Case(problem, {"mean": means}, draws("poisson", means))


def balls(size):
    axes = sp.symbols(f"t:{size}")

    def ball(centre):
        squares = sum((axis - centre) ** 2 for axis in axes)
        return policy.Convex([squares <= 0.16 * size], variables=axes)

    means = np.linspace(0.2, 0.4, size)
    problem = policy.Problem(expfam.gaussian(), {"near": ball(0), "far": ball(1)}, size)
    return Case(problem, {"mean": means}, draws("normal", means, 1))


def logistic_features(size):
    places = np.linspace(-1, 1, size)
    features = np.column_stack([np.ones(size), places, np.cos(2.5 * np.arange(size))])
    means = expit(features @ [0, 1.2, 0.6])
    problem = policy.best_arm(expfam.bernoulli(), size, features=features)
    return Case(problem, {"mean": means}, draws("binomial", 1, means))


def paper_example():
    sigmas, natural = np.array([1, 1, 4, 2, 3]), np.array(policy.paper.EXAMPLE_NATURAL)
    return Case(
        policy.paper.example(), {"natural": natural}, draws("normal", natural * sigmas, sigmas)
    )


def readme_example():
    density = "y/s^2 * exp(-y^2/(2*s^2))"
    signal = expfam.Family.from_density(density, "s", within="(0, oo)", support="(0, oo)")
    hypotheses = {
        "covered": "max(north, east) > 4 and west > 1",
        "gap": "max(north, east) < 4 or west < 1",
    }
    problem, scales = policy.Problem(signal, hypotheses, ["north", "east", "west"]), [1.6, 1, 0.9]
    return Case(problem, {"parameter": scales}, draws("rayleigh", scales))


def blocked_models():
    rng = np.random.default_rng(0)
    abilities = np.array([1, 0.75, 0.7, 0.6, 0.5, 0.4, 0.2, 0, -0.3, -0.6])[:, None]
    right = 1.0 * (rng.random((10, 10_000)) < expit(abilities - 3 * rng.normal(size=10_000)))
    return Case(policy.best_arm(expfam.bernoulli(), 10), {"data": right}, right, False, True)


SIZED = {
    "the best coin": best_coin,
    "an anomaly in counts": anomaly_in_counts,
    "the best mean, variance unknown": unknown_variance,
    "the top two bounded scores": top_two_scores,
    "the best gamma mean": best_gamma_mean,
    "ordered doses": ordered_doses,
    "a sum of counts": sum_of_counts,
    "two balls": balls,
    "logistic features": logistic_features,
}
QUESTIONS = {
    **{
        f"{name}, {size}": partial(build, size) for name, build in SIZED.items() for size in (4, 30)
    },
    "the paper's example": paper_example,
    "the README's example": readme_example,
    "ten blocked models": blocked_models,
}


def least_time(work):
    """Return the least processor time of a few calls, and the last one's result."""
    times = []
    while len(times) < 5 and sum(times) < PATIENCE:
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def first_steps(case, rule):
    """Ask and tell, with a new test whenever one ends. A step of a blocked test is a block."""
    names, test = list(case.problem.controls), None
    data = dict(zip(names, case.data.tolist(), strict=True))
    for step in range(LIVE_STEPS):
        if test is None or test.done:
            test = policy.TrackAndStop(case.problem, ALPHA, stopping=rule, blocked=case.blocked)
        if case.blocked:
            block = test.active
            test.tell(block, [data[control][step] for control in block])
        else:
            control = test.ask()
            test.tell(control, data[control][step])
    return test


def steps(case, rule):
    """Return the microseconds of a live step and of a simulated sample."""
    options = {"alpha": ALPHA, "runs": RUNS, "seed": 0, "progress": False, "stopping": rule}
    options |= {"max_samples": MOST_SAMPLES, "blocked": case.blocked, **case.truth}
    live = least_time(partial(first_steps, case, rule))[0] / LIVE_STEPS
    seconds, result = least_time(partial(policy.simulate, case.problem, **options))
    return live * 1e6, seconds / result.stopping_times.sum() * 1e6


def other_calls(case):
    """Return the seconds of one call of each, on a test that is under way."""
    test = policy.TrackAndStop(case.problem, 1e-9, stopping="betting", blocked=case.blocked)
    names = list(case.problem.controls)
    for step in range(12):
        test.tell(names, case.data[:, step].tolist())
    truth = {"mean": case.data.mean(axis=1)} if case.blocked else case.truth
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "test.json")
        test.save(path)
        calls = {
            "lower_bound": partial(case.problem.lower_bound, **truth),
            "expected_samples": partial(
                policy.expected_samples, case.problem, alpha=ALPHA, stopping="betting", **truth
            ),
            "remaining": test.remaining,
            "print": test.__str__,
            "load": partial(policy.TrackAndStop.load, path),
        }
        seconds = {}
        for name, call in calls.items():
            start = time.process_time()
            call()
            seconds[name] = time.process_time() - start
    return seconds


def measure(name):
    case = QUESTIONS[name]()
    rules = ["betting", "concentration"][: 1 + case.has_paper_rule]
    return {"steps": {rule: steps(case, rule) for rule in rules}, "calls": other_calls(case)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(measure(sys.argv[1])))
