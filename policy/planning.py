"""A quick estimate of how long an experiment will take."""

import math

import numpy as np
from numpy.typing import ArrayLike

from policy.arguments import error_level
from policy.geometry.problem import Problem, geometry_of, state_of
from policy.stopping.mixture import Mixture
from policy.stopping.stopper import Stopper
from policy.stopping.thresholds import StoppingRule
from policy.tracking import lifted


def expected_samples(
    problem: Problem,
    *,
    mean: ArrayLike | None = None,
    natural: ArrayLike | None = None,
    alpha: float | None = None,
    stopping: str | Mixture | StoppingRule = "concentration",
    log_alpha: float | None = None,
) -> float:
    """Estimate the number of samples that a run takes, without simulating.

    A heuristic: it is the sample size at which noise-free data, in the optimal shares, meet the
    threshold. It is infinite at a tie. Use :func:`simulate`, which takes the same arguments, for
    the real mean and spread.

    Examples
    --------
    >>> from expfam import bernoulli
    >>> from policy import best_arm
    >>> coins = best_arm(bernoulli(), 4)
    >>> round(expected_samples(coins, mean=[0.5, 0.45, 0.43, 0.4], alpha=0.1), -4)
    60000.0
    """
    geometry = geometry_of(problem)
    stopper = Stopper(geometry, stopping, error_level(alpha, log_alpha))
    bound = problem.lower_bound(mean=mean, natural=natural)
    if bound.rate == 0:
        return math.inf
    means = state_of(geometry, mean, natural).means
    low, high = float(len(means)), max(1e15, 1e9 / bound.rate)
    for _ in range(3):
        sizes = np.geomspace(low, high, 64)
        # Forced exploration gives each control twice its present floor over the run so far.
        shares = lifted(bound.weights[:, None], sizes / 4)[..., 0].T
        counts = np.maximum(shares * sizes, 1)
        crossed = stopper.evidence(counts, counts * means).statistic >= stopper.threshold(sizes)
        if not crossed.any():
            return math.inf
        first = int(crossed.argmax())
        low, high = sizes[max(first - 1, 0)], sizes[first] * (1 + 1e-9)
    return float(round(high))
