"""A quick estimate of how long an experiment will take. It is a heuristic.

The stopping rule judges data that show the truth exactly, in the optimal shares. The least size at
which it stops is then corrected for noise.
"""

import math
from bisect import bisect
from functools import singledispatch
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr

from policy.arguments import Floats
from policy.geometry.blocks import BlockedSample
from policy.geometry.common_mean import CommonMean
from policy.geometry.sample import Sample
from policy.models.state import Truth
from policy.models.tally import SUMS
from policy.questions.problem import Problem
from policy.questions.truth import Supposed, at_truth, state_of
from policy.run.blocks import expected_in_blocks, remaining_in_blocks
from policy.run.options import setting_for
from policy.run.step import Run
from policy.stopping.base import RUNNING
from policy.stopping.mixture import Mixture
from policy.stopping.setting import Setting
from policy.stopping.thresholds import StoppingRule

#: The sizes that are searched, each 2% more than the last.
_SIZES = np.geomspace(1, 1e18, 2047)
#: The shares are those after so many samples of each control, to this relative gap.
_PLENTY, _GAP = 1e9, 0.01
#: A race measures a control in step until it is settled, which is like shares to this power.
_EVENING = 0.7
#: Beside its share, a control takes about this many times the fewest samples of its model.
_WAIT = 4
#: The allowance for noise falls with the root of the loss at the end, which is about this much over
#: the threshold. All three numbers were fitted to the table of samples in ``docs/benchmarks.md``.
_OVERHEAD, _LEARNING, _LUCK = 8.0, 1.3, 0.7
#: An odd control is sought in equal shares, until they have brought about this much evidence.
_SEARCH = 3.0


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

    run = Run(setting_for(problem, alpha, log_alpha, stopping, None, costs, blocked=blocked))
    truth = state_of(
        run.sample.controls, Supposed(mean, natural, parameter, unknowns, sd, exposure)
    )
    at_truth(run.setting.question, truth)
    return _rounded(_needed(run.sample, run, truth))


def remaining_samples(run: Run, setting: Setting | None = None) -> float:
    """Estimate how many more samples a run needs, if its estimates are the truth.

    With another ``setting``, it is how many a run under that one would need after the same data.
    """
    sample, supposed = run.sample, Run(setting or run.setting)
    if not sample.estimable([0] * sample.size):
        return math.inf
    if setting is None:
        supposed.evaluator.established = run.evaluator.established
    return _rounded(_left(sample, run, supposed))


def _rounded(samples: float) -> float:
    return float(f"{max(samples, 1):.2g}")


@singledispatch
def _left(sample: Sample, run: Run, supposed: Run) -> float:
    """Estimate what a run has left, by filling another that is only supposed."""
    run.rule.planner.plug_in()
    estimates = zip(sample.tallies, run.rule.planner.means(), sample.precisions(), strict=True)
    truth = [
        Truth(mean, tally.law.natural(mean), precision, tally.nuisance)
        for tally, mean, precision in estimates
    ]
    return _needed(sample, supposed, truth)


@singledispatch
def _needed(sample: Sample, run: Run, truth: list[Truth]) -> float:
    """Estimate how many samples beyond those of a sample end a run that has not begun."""
    so_far, typical = np.array([tally.count for tally in sample.tallies]), []
    for model, tally, own in zip(sample.models, sample.tallies, truth, strict=True):
        typical.append(np.array(model.typical_sums(own, 1.0, own.mean)))
        # Skew that has been seen is taken to last, since a model may wait for it.
        typical[-1][SUMS.index("cubes")] = tally.cube / max(tally.count, 1.0)
    start, least = run.progress(()), np.maximum(so_far, run.tracker.first)

    def fill(counts: Floats) -> None:
        start.sums = [(row, (counts[row] * sums).tolist()) for row, sums in enumerate(typical)]
        run.resume(start)

    fill(so_far + _PLENTY)
    weights = np.array(run.rule.planner.weights([1.0] * sample.size, _GAP))
    if run.setting.tracking.in_step:
        weights = weights**_EVENING / (weights**_EVENING).sum()

    def stops(size: float) -> bool:
        # Whatever its share, a control is explored, and needs some samples to give any evidence.
        first = min(size / sample.size, _WAIT * sample.controls.fewest)
        fill(np.maximum(weights * size + first, least).clip(math.sqrt(size) - sample.size / 2))
        run.judge(False)
        if run.rule.memory and run.rule.memory[-1]:
            raise ValueError("a threshold_at that keeps a memory cannot be foreseen. Use simulate")
        if run.status == RUNNING:
            # Every later trial is larger, so these claims need not be made again.
            start.established = run.evaluator.established
        return run.status != RUNNING

    place = bisect(_SIZES, False, key=stops)
    if place == len(_SIZES):
        return math.inf
    stops(_SIZES[place])
    total, spread = run.sample.samples, entr(weights).sum()
    depth = math.sqrt(max(run.rule.threshold(total), 0) + _OVERHEAD)
    search, more = max(_search(run, weights) - so_far.sum(), 0), total - least.sum()
    if any(run.evaluator.established):
        # Claims that are kept gain from every lucky stretch, but the shares take time to learn.
        noise = _LEARNING * math.sqrt(math.exp(spread) / total) - _LUCK / depth
        return total - so_far.sum() + noise * more + search
    # All rivals must be refuted at once, and the more there are, the later that is. A search for
    # an odd control is part of that delay.
    delay = (spread - math.log(2)) / depth * more
    return total - so_far.sum() + (max(delay, search) if search else delay)


def _search(run: Run, weights: Floats) -> float:
    """Estimate the samples that are lost before an odd control stands out from the others."""
    if not isinstance(run.setting.question.examples[0], CommonMean):
        return 0.0
    even, best = (
        run.rule.planner.suppose(shares, None).statistic(0.0, math.inf)
        for shares in ([1 / len(weights)] * len(weights), weights.tolist())
    )
    return _SEARCH * (1 / even - 1 / best)


_needed.register(BlockedSample, expected_in_blocks)
_left.register(BlockedSample, remaining_in_blocks)
