"""Time and memory as the controls, the runs and the steps grow."""

import tracemalloc
from functools import partial

import numpy as np

from expfam import bernoulli
from policy import best_arm, simulate, top_k
from tests.benchmarks.tools import best_of, table


def cost(work):
    seconds = best_of(work)[0]
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{seconds:.2g}", f"{peak / 2**20:.1f}"


def bound(k, controls):
    problem = top_k(bernoulli(), controls, k) if k > 1 else best_arm(bernoulli(), controls)
    return problem.lower_bound(mean=np.linspace(0.9, 0.1, controls))


def study(controls, runs, steps):
    problem, means = best_arm(bernoulli(), controls), np.linspace(0.5, 0.4, controls)
    options = {"log_alpha": -1e9, "seed": 0, "progress": False}
    return simulate(problem, mean=means, runs=runs, max_samples=steps, **options)


def main():
    sizes = [(1, 1000), (1, 10_000), (10, 100), (10, 1000)]
    rows = ([f"top {k} of {size:,}", *cost(partial(bound, k, size))] for k, size in sizes)
    table("lower_bound", ["", "seconds", "peak MiB"], rows)
    sizes = [(4, 1000, 2000), (40, 1000, 2000), (4, 10_000, 2000), (4, 1000, 20_000)]
    rows = ([*(f"{n:,}" for n in size), *cost(partial(study, *size))] for size in sizes)
    table("simulate", ["controls", "runs", "steps", "seconds", "peak MiB"], rows)
