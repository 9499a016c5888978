"""The blocked part of the calibration study: how often B is found to beat A, when it does not."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from expfam import bernoulli, poisson
from policy import Bounded, UnknownVariance, versus_baseline
from policy.run.options import setting_for
from policy.run.step import Run
from tests.calibration.study import Rate

DAYS, USERS, ITEMS = 56, 6000, 1000


class BlockData(NamedTuple):
    """The observations of A and B, as arrays ``(2, blocks)``."""

    counts: Any
    means: Any
    variances: Any = 0.0


class BlockedCase(NamedTuple):
    question: str
    model: Any
    #: From a generator and the blocks' numbers, the data of A and B in them.
    draw: Callable[..., BlockData]
    steps: int
    margin: dict[str, Any] = {}  # noqa: RUF012
    runs: int = 1000


def web_rate(day):
    """5%, rising evenly by 40% of that, and 30% higher at weekends."""
    return 0.05 * (1 + 0.4 * day / (DAYS - 1)) * np.where(day % 7 >= 5, 1.3, 1)


def web(rng, day, rate=web_rate, share=lambda day: 0.5, lift=0.0):
    counts = np.rint(USERS * share(day) + 0 * day)
    counts = np.array([USERS - counts, counts])
    means = rng.binomial(counts.astype(int), [rate(day), rate(day) * (1 + lift)]) / counts
    return BlockData(counts, means, means * (1 - means))


def _items(values):
    return BlockData(np.ones(np.shape(values)), np.array(values, dtype=float))


def _sorted_items(rng, item):
    return _items(rng.random((2, *item.shape)) < expit(6 - 12 * item / ITEMS))


def _jumping_counts(rng, item):
    return _items(rng.poisson(np.where(item // 100 % 2, 40, 0.5), (2, *item.shape)))


def _skewed(rng, item, count=1):
    values = rng.lognormal(3 * item / ITEMS, 2, (count, 2, *item.shape))
    return BlockData(np.full(values.shape[1:], count), values.mean(axis=0), values.var(axis=0))


def _rare_and_large(rng, item):
    """A is now and then 1, and B is always its mean, so the differences are very skewed."""
    mean = 0.01 + 0.1 * item / ITEMS
    return _items([rng.random(item.shape) < mean, mean])


def _revenue(rng, item):
    """A has a fifth of buyers, and B has their mean with little spread."""
    bought = (rng.random(item.shape) < 0.2) * rng.lognormal(-0.5, 1, item.shape) * 5
    return _items([bought + item, rng.normal(1, 0.1, item.shape) + item])


def _unequal_spreads(rng, item):
    noise = rng.normal(size=(2, *item.shape)) * [1 + 0 * item, 0.01 + item / 20]
    return _items([noise[0] + item, noise[1] + item + 2])


_WEB, _COIN, _FREE = DAYS * USERS, bernoulli(), UnknownVariance()
BLOCKED_CASES = [
    BlockedCase("web test, a trend and weekends", _COIN, web, _WEB),
    BlockedCase(
        "the same, B has a tenth for two weeks",
        _COIN,
        partial(web, share=lambda day: np.where(day < 14, 0.1, 0.5)),
        _WEB,
    ),
    BlockedCase(
        "the same, B's share follows the trend",
        _COIN,
        partial(web, share=lambda day: 0.05 + 0.9 * day / DAYS),
        _WEB,
    ),
    BlockedCase(
        "web test, jumps, at a margin of 10%",
        _COIN,
        partial(web, rate=lambda day: np.where(day // 10 % 2, 0.3, 0.02), lift=0.1),
        _WEB,
        {"margin": 0.1, "relative": True},
    ),
    BlockedCase("coins, items sorted by difficulty", _COIN, _sorted_items, 2 * ITEMS),
    BlockedCase("Poisson, jumps", poisson(), _jumping_counts, 2 * ITEMS),
    BlockedCase("identical lognormal controls, a trend", _FREE, _skewed, 2 * ITEMS),
    BlockedCase("the same, ten in a block", _FREE, partial(_skewed, count=10), 10 * ITEMS),
    BlockedCase(
        "normal, growing spread, at a margin", _FREE, _unequal_spreads, 2 * ITEMS, {"margin": 2}
    ),
    BlockedCase("bounded, skewed differences", Bounded(0, 1), _rare_and_large, 2 * ITEMS),
]
#: This has no proof, and errs more often than alpha, since A may have no buyer in a dozen blocks.
SKEWED_DIFFERENCES = BlockedCase("unknown variance, skewed differences", _FREE, _revenue, 2 * ITEMS)


def outcomes(case, rule, alpha, runs, seed):
    """Yield each run's decision and its number of samples."""
    problem = versus_baseline(case.model, ["A", "B"], "A", **case.margin)
    run = Run(setting_for(problem, alpha, None, rule, blocked=True), case.steps)
    start, sample, rng = run.progress([0, 1]), run.sample, np.random.default_rng(seed)
    numbers = np.arange(DAYS if case.steps == _WEB else ITEMS)
    for _ in range(runs):
        run.resume(start)
        counts, means, variances = case.draw(rng, numbers)
        for first, second in np.transpose([counts, counts * means, counts * variances]).tolist():
            sample.enter(0, *first, 0.0)
            sample.enter(1, *second, 0.0)
            sample.end_block()
            run.review_batch((0, 1), True)
            if run.status:
                break
        yield run.answer(), sample.samples


def false_wins(case, rule, alpha, runs, seed):
    """Return the rate at which B wins."""
    decisions = [decision for decision, _ in outcomes(case, rule, alpha, runs, seed)]
    return Rate(decisions.count(frozenset("B")), runs)
