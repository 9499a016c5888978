"""One question in several wordings: samples, and microseconds per step under betting."""

import numpy as np

from expfam import bernoulli, poisson
from policy import Problem, best_arm, thresholding
from tests.benchmarks import samples
from tests.benchmarks.speed import BETTING, live
from tests.benchmarks.tools import best_of, microseconds, table
from tests.problems import FOUR_COINS, best_as_formulas, best_as_polyhedra, levels_as_formulas


def row(name, problem, means, peer):
    seconds, result = best_of(lambda: samples.run((problem, means), 0.1, 1000, "betting"), 1)
    costs = seconds / result.stopping_times.sum() * 1e6, live(problem, means, 30_000, **BETTING)
    return [name, samples.shown(result), *map(microseconds, [*costs, peer() if peer else np.nan])]


def main(peer=None):
    coin, counts, levels = bernoulli(), poisson(), [1.8, 2.1, 3]
    contrast = Problem(coin, {"yes": "`0` - `1` - `2` + `3` > 0", "no": "otherwise"}, 4)
    cases = [
        ("four coins, preset", best_arm(coin, 4), FOUR_COINS),
        ("four coins, formulas", best_as_formulas(coin, 4), FOUR_COINS),
        ("four coins, polyhedra", best_as_polyhedra(coin, 4), FOUR_COINS),
        ("three levels, preset", thresholding(counts, 3, 2), levels),
        ("three levels, formulas", levels_as_formulas(counts, 3, 2), levels),
        ("a contrast of four coins", contrast, [0.3, 0.35, 0.33, 0.46]),
    ]
    header = ["", "samples", "simulated", "live", "best-arm"]
    table("Wordings", header, (row(*case, peer) for case in cases))
