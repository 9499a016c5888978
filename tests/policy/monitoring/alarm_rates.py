"""How often whole runs warn. Run ``python -m tests.policy.monitoring.alarm_rates [RUNS]``."""

import sys
from functools import cache
from pathlib import Path

import numpy as np

import expfam
from tests.policy.monitoring.streams import (
    checks_for,
    column,
    in_batches,
    live,
    revenue,
    rounds_played,
    singles,
    totals,
)

DATA = Path(__file__).resolve().parents[4] / "shared" / "data"


@cache
def family(name, *arguments):
    return getattr(expfam, name)(*arguments) if name else None


def one_by_one(model, draw, samples=10_000, size=2):
    def run(rng):
        return live(checks_for(family(*model), size), singles(draw(rng, samples), size=size))

    return run


def by_round(model, draw, counts, running=False, size=2):
    """Each control has a row of totals in every round."""

    def run(rng):
        sizes = np.column_stack([counts] * size)
        table = np.array([sizes, draw(rng, sizes)])
        rows = totals(np.arange(size), *(table.cumsum(axis=1) if running else table))
        return in_batches(checks_for(family(*model), size), rows, size)

    return run


def resampled(file, name):
    return lambda rng, n: rng.choice(column(DATA / file, name), n)


def over_pilot(rng, n):
    return revenue(rng, n) / revenue(rng, 1000).std()


def clicks(rng, n):
    return rng.binomial(n, 0.1)


FREE, COIN, COUNTS, NORMAL = (None,), ("bernoulli",), ("poisson",), ("gaussian", 1)
RAMP = 100 * np.arange(1, 15)
SOUND = {
    "normal": one_by_one(NORMAL, lambda rng, n: rng.normal(size=n)),
    "normal, 200 controls": one_by_one(NORMAL, lambda rng, n: rng.normal(size=n), size=200),
    "coins, rate 0.002": one_by_one(COIN, lambda rng, n: rng.random(n) < 0.002, 100_000),
    "Poisson, mean 0.02": one_by_one(COUNTS, lambda rng, n: rng.poisson(0.02, n)),
    "Poisson, 200 controls": one_by_one(COUNTS, lambda rng, n: rng.poisson(0.5, n), size=200),
    "exponential": one_by_one(("exponential",), lambda rng, n: rng.exponential(3, n)),
    "inverse Gaussian": one_by_one(("inverse_gaussian", 1), lambda rng, n: rng.wald(10, 1, n)),
    "revenue, free variance": one_by_one(FREE, revenue),
    "medical_costs.csv, free variance": one_by_one(FREE, resampled("medical_costs.csv", "med")),
    "coins, 14 equal rounds": by_round(COIN, clicks, np.full(14, 500)),
    "coins, 14 growing rounds": by_round(COIN, clicks, RAMP),
    "coins, 200 controls, 6 growing rounds": by_round(COIN, clicks, RAMP[:6], size=200),
    "rare counts, 14 growing rounds": by_round(COUNTS, lambda rng, n: rng.poisson(n / 500), RAMP),
}
BROKEN = {
    "warp_breaks.csv as Poisson": one_by_one(COUNTS, resampled("warp_breaks.csv", "breaks"), 200),
    "rounds played as Poisson": one_by_one(COUNTS, rounds_played, 200),
    "light_speed.csv, sigma 1": one_by_one(NORMAL, resampled("light_speed.csv", "Speed"), 4),
    "sigma too small by a third": one_by_one(NORMAL, lambda rng, n: rng.normal(0, 1.5, n), 200),
    "revenue as normal": one_by_one(NORMAL, over_pilot, 2000),
    "a rate goes from 0.1 to 0.12": one_by_one(
        COIN, lambda rng, n: rng.random(n) < np.repeat([0.1, 0.12], n // 2), 100_000
    ),
    "running totals, 10 days": by_round(COIN, clicks, np.full(10, 500), running=True),
    "running totals, 14 days": by_round(COIN, clicks, np.full(14, 500), running=True),
}


def warned(case, runs):
    rng = np.random.default_rng(0)
    return sum(bool(case(rng)) for _ in range(runs))


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 1000
    for name, case in (SOUND | BROKEN).items():
        if ".csv" not in name or DATA.is_dir():
            print(f"{name}: {warned(case, runs)} of {runs}", flush=True)
