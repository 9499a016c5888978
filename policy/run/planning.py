"""A quick estimate of how long an experiment will take. It is a heuristic.

The stopping rule judges data that show the truth exactly, in the optimal shares. The least size at
which it stops is then corrected for noise.
"""

import math
from bisect import bisect
from collections.abc import Callable
from functools import singledispatch
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr

from policy.arguments import Floats
from policy.geometry.blocks import BlockedSample
from policy.geometry.sample import Sample
from policy.models.state import Truth
from policy.questions.problem import Problem
from policy.questions.truth import Supposed, state_of
from policy.run.blocks import expected_in_blocks, remaining_in_blocks
from policy.run.options import setting_for
from policy.run.step import Run
from policy.stopping.base import RUNNING
from policy.stopping.mixture import Mixture
from policy.stopping.setting import Setting
from policy.stopping.thresholds import StoppingRule

#: The sizes that are searched, each a hundredth more than the last.
_SIZES = np.geomspace(1, 1e18, 4095)
#: The allowance for noise falls with the root of the loss at the end, which is about this much over
#: the threshold. All three numbers were fitted to the table of samples in ``docs/benchmarks.md``.
_OVERHEAD, _LEARNING, _LUCK = 8.0, 1.3, 0.7


def expected_samples(
    problem: Problem,
    *,
    mean: ArrayLike | None = None,
    natural: ArrayLike | None = None,
    alpha: float | None = None,
    stopping: str | Mixture | StoppingRule | None = None,
    log_alpha: float | None = None,
    parameter: ArrayLike | None = None,
    sd: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    unknowns: Any = None,
    costs: ArrayLike | None = None,
    blocked: bool = False,
) -> float:
    """Estimate the number of samples that a run takes, without simulating.

    A heuristic, rounded to two digits: the size at which the rule would stop on typical data in
    the optimal shares, with an allowance for noise. It is infinite at a tie. Use :func:`simulate`,
    which takes the same arguments, for the real mean and spread. If the test is ``blocked``, ``sd``
    is the spread that is left within a block.

    Examples
    --------
    >>> from expfam import bernoulli
    >>> from policy import best_arm
    >>> coins = best_arm(bernoulli(), 4)
    >>> round(expected_samples(coins, mean=[0.5, 0.45, 0.43, 0.4], alpha=0.1), -4)
    70000.0
    """
    tracking = None if blocked else "cumulative"
    run = Run(setting_for(problem, alpha, log_alpha, stopping, tracking, costs, blocked=blocked))
    state = Supposed(mean, natural, parameter, unknowns, sd, exposure)
    bound = problem.lower_bound(**state._asdict(), costs=costs)
    if bound.rate == 0:
        return math.inf
    truth = state_of(run.sample.controls, state)
    return rounded(expected_for(run.sample, run, truth, bound.weights))


def remaining_samples(run: Run, setting: Setting | None = None) -> float:
    """Estimate how many more samples a run needs, if its estimates are the truth.

    With another ``setting``, it is how many a run under that one would need after the same data.
    """
    sample, supposed = run.sample, Run(setting or run.setting)
    if not sample.estimable([0] * sample.size):
        return math.inf
    if setting is None:
        supposed.evaluator.established = run.evaluator.established
    return rounded(remaining_for(sample, run, supposed))


def rounded(samples: float) -> float:
    """Round an estimate to two digits."""
    return float(f"{max(samples, 1):.2g}")


def least_size(suffices: Callable[[float], bool]) -> float:
    """Return about the least number from 1 on that suffices, or infinity."""
    place = bisect(_SIZES, False, key=suffices)
    return _SIZES[place] if place < len(_SIZES) else math.inf


@singledispatch
def expected_for(sample: Sample, run: Run, truth: list[Truth], weights: Floats) -> float:
    """Estimate the length of a run that has not begun, in the way that suits its sample."""
    typical = [
        m.typical_sums(own, 1.0, own.mean) for m, own in zip(sample.models, truth, strict=True)
    ]
    return _needed(run, typical, weights, np.zeros(sample.size))


@singledispatch
def remaining_for(sample: Sample, run: Run, supposed: Run) -> float:
    """Estimate what a run has left, by filling another that is only supposed."""
    planner, typical = run.rule.planner, []
    weights = np.array(planner.weights([1.0] * sample.size, 1e-2))
    estimates = zip(
        sample.models, sample.tallies, planner.means(), sample.precisions(), strict=True
    )
    for model, tally, mean, precision in estimates:
        truth = Truth(mean, tally.law.natural(mean), precision, tally.nuisance)
        typical.append(model.typical_sums(truth, 1.0, mean))
        # Skew that has been seen is taken to last, since a model may wait for it.
        typical[-1][4] = tally.cube / max(tally.count, 1.0)
    return _needed(supposed, typical, weights, np.array([tally.count for tally in sample.tallies]))


def _needed(run: Run, typical: list[list[float]], weights: Floats, so_far: Floats) -> float:
    """Return how many more samples end a run, if each adds its control's typical sums."""
    start, least = run.progress(()), np.maximum(so_far, run.tracker.first)

    def counts(size: float) -> Floats:
        # The tracking rules explore each control about this much.
        return np.maximum(np.maximum(weights * size, math.sqrt(size) - len(weights) / 2), least)

    def stops(size: float) -> bool:
        each = enumerate(counts(size).tolist())
        start.sums = [(row, [count * own for own in typical[row]]) for row, count in each]
        run.resume(start)
        run.judge(False)
        if run.rule.memory and run.rule.memory[-1]:
            raise ValueError(
                "a threshold_at that keeps a memory cannot be foreseen. Use simulate instead"
            )
        return run.status != RUNNING

    size = least_size(stops)
    if size == math.inf:
        return size
    total = counts(size).sum()
    stops(size)
    spread, depth = entr(weights).sum(), math.sqrt(max(run.rule.threshold(total), 0) + _OVERHEAD)
    if any(run.evaluator.established):
        # Claims that are kept gain from every lucky stretch, but the shares take time to learn.
        noise = _LEARNING * math.sqrt(math.exp(spread) / total) - _LUCK / depth
    else:
        # All rivals must be refuted at once, and the more there are, the later that is.
        noise = (spread - math.log(2)) / depth
    return total - so_far.sum() + noise * (total - least.sum())


expected_for.register(BlockedSample, expected_in_blocks)
remaining_for.register(BlockedSample, remaining_in_blocks)
