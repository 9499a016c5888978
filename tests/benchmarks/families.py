"""How long families take to build and to call."""

import json
import subprocess
import sys
import time
from functools import partial

import numpy as np
from scipy.special import rel_entr

import expfam
from expfam.catalogue import CATALOGUE
from policy import best_arm, simulate
from tests.benchmarks.tools import best_of, table
from tests.expfam.cases import ARGUMENTS, REFERENCE, family, ordinary
from tests.expfam.vector_cases import PRINTED, vector_family

# A fresh interpreter has none of sympy's caches, nor the package's own.
BUILD = """
import json, sys, time, expfam
name, arguments = json.loads(sys.argv[1])
start = time.process_time()
f = getattr(expfam, name)(**arguments)
built = time.process_time()
natural = max(min(-0.5, f.natural_range[1] - 0.5), f.natural_range[0] + 0.5)
f.kl_mean(f.mean(natural), f.mean(1.01 * natural)), f.variance(natural)
print(built - start, time.process_time() - built)
"""
BUILD_VECTOR = """
import sys, time
from tests.expfam.vector_cases import PRINTED, vector_family
start = time.process_time()
f, case = vector_family(sys.argv[1]), PRINTED[sys.argv[1]]
built = time.process_time()
f.kl_mean(*f.mean(f.to_natural([case.first, case.second])))
print(built - start, time.process_time() - built)
"""
CALLS = ["mean", "variance", "log_partition", "natural", "conjugate", "kl_mean", "kl_from_mean"]
CALLS += ["kl", "close kl_from_mean"]
TIMED = [
    "catalogue gaussian",
    "catalogue bernoulli",
    "catalogue poisson",
    "catalogue gamma_shape",
    "further conway-maxwell-poisson",
]
SPECIAL = {
    "Zipf": ("log(y)", 1, "log(zeta(-theta))", "1..oo"),
    "von Mises": ("cos(y)", 1, "log(2*pi*besseli(0, theta))", "[-pi, pi]"),
    "Borel": ("y", "y^(y - 1)/factorial(y)", "log(-LambertW(-exp(theta)))", "1..oo"),
    "Skellam": ("y", "besseli(y, 4)", None, "-oo..oo"),
    "Fisher's hypergeometric": ("y", "binomial(20, y)*binomial(25, 15 - y)", None, "0..15"),
}


def build_time(name, arguments):
    command = [sys.executable, "-c", BUILD, json.dumps([name, arguments])]
    outputs = [subprocess.check_output(command, text=True).split() for _ in range(3)]
    return np.array(outputs, dtype=float).min(axis=0)


def building():
    keys = ("T", "h", "A", "support")
    groups = {
        "catalogue": {name: build_time(name, ARGUMENTS.get(name, {})) for name in CATALOGUE},
        "reference": {
            name: build_time("Family", {key: entry[key] for key in keys})
            for name, entry in REFERENCE.items()
        },
    }
    rows = []
    for (group, times), target in zip(groups.items(), (1, 10), strict=True):
        builds, calls = np.array(list(times.values())).T
        slowest = f"{builds.max():.2f} ({list(times)[builds.argmax()]})"
        rows.append([group, f"{np.median(builds):.2f}", slowest, target, f"{calls.max():.2f}"])
    header = ["families", "median", "slowest", "target", "slowest first calls"]
    table("Seconds to build a family in a fresh interpreter", header, rows)


def vector_families():
    rows = []
    for name, case in PRINTED.items():
        command = [sys.executable, "-c", BUILD_VECTOR, name]
        built, first = map(float, subprocess.check_output(command, text=True).split())
        f = vector_family(name)
        p = f.to_natural(np.linspace(case.first, case.second, 4))
        calls = [partial(method, p) for method in (f.log_partition, f.mean, f.fisher)]
        calls += [partial(f.natural, f.mean(p)), partial(f.kl, p, p[::-1])]
        times = (f"{1e6 * best_of(call, repeats=20)[0]:.0f}" for call in calls)
        rows.append([name, f"{built:.1f}", f"{first:.1f}", *times])
    header = ["family", "build (target 3)", "first calls"]
    header += ["log_partition", "mean", "fisher", "natural", "kl"]
    title = "Several parameters: seconds to build, and microseconds for a repeated call on 4 rows"
    table(title, header, rows)


def first_tests():
    rows = []
    for name, (T, h, A, support) in SPECIAL.items():
        start = time.process_time()
        f = expfam.Family(T, h, A, support=support)
        built = time.process_time()
        means = f.mean(min(f.natural_range[1], 1.7) - np.array([1.5, 0.7]))
        simulate(
            best_arm(f, 2),
            mean=means,
            alpha=0.05,
            runs=1,
            seed=0,
            stopping="mixture",
            progress=False,
        )
        rows.append([name, f"{built - start:.1f}", f"{time.process_time() - built:.1f}"])
    header = ["family", "build", "first run of the mixture rule"]
    table("Seconds for families with special functions or long sums", header, rows)


def bernoulli_pairs():
    a, b = np.random.default_rng(0).uniform(0.01, 0.99, (2, 10**6))
    coin = expfam.bernoulli()
    ours, _ = best_of(lambda: coin.kl_mean(a, b), repeats=7)
    theirs, _ = best_of(lambda: (rel_entr(a, b), rel_entr(1 - a, 1 - b)), repeats=7)
    row = [f"{1e3 * ours:.1f}", f"{1e3 * theirs:.1f}", f"{ours / theirs:.2f}", 3]
    header = ["kl_mean", "two calls of rel_entr", "ratio", "target"]
    table("Milliseconds for a million Bernoulli pairs", header, [row])


def call_time(label, name, size, repeats):
    f, (low, _, high) = family(label), ordinary(label)
    p, q = np.random.default_rng(0).uniform(low, high, (2, size))
    a, b = f.mean(p), f.mean(q)
    arguments = {"natural": [a], "conjugate": [a], "kl_mean": [a, b], "kl_from_mean": [a, q]}
    arguments |= {"kl": [p, q], "close kl_from_mean": [a, p + 0.005]}
    method, given = getattr(f, name.removeprefix("close ")), arguments.get(name, [p])
    return best_of(lambda: [method(*given) for _ in range(repeats)], repeats=5)[0] / repeats


def calls():
    for title, size, repeats, unit in (
        ("Microseconds for a call on 4 entries", 4, 500, 1e6),
        ("Nanoseconds per entry of 100,000", 10**5, 1, 1e4),
    ):
        rows = (
            [
                family(label).name,
                *(f"{unit * call_time(label, c, size, repeats):.0f}" for c in CALLS),
            ]
            for label in TIMED
        )
        table(title, ["family", *CALLS], rows)


def main():
    building()
    vector_families()
    first_tests()
    bernoulli_pairs()
    calls()


if __name__ == "__main__":
    main()
