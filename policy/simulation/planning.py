"""A quick estimate of how long an experiment will take."""

import math

import numpy as np
from numpy.typing import ArrayLike

from policy.arguments import Floats, Mask, error_level
from policy.problems.problem import Problem, geometry_of, state_of
from policy.stopping.likelihood_ratio import Stopper
from policy.stopping.mixture import Mixture
from policy.stopping.thresholds import StoppingRule
from policy.tracking.weights import lifted

_DRAWS = 64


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

    A heuristic, rounded to two digits: it adds up, over sample sizes, the chance that data in the
    optimal shares, with Gaussian noise, fall short of the threshold. It is infinite at a tie. Use
    :func:`simulate`, which takes the same arguments, for the real mean and spread.

    Examples
    --------
    >>> from expfam import bernoulli
    >>> from policy import best_arm
    >>> coins = best_arm(bernoulli(), 4)
    >>> round(expected_samples(coins, mean=[0.5, 0.45, 0.43, 0.4], alpha=0.1), -4)
    70000.0
    """
    geometry = geometry_of(problem)
    stopper = Stopper(geometry, stopping, error_level(alpha, log_alpha))
    bound = problem.lower_bound(mean=mean, natural=natural)
    if bound.rate == 0:
        return math.inf
    space, truth = geometry.space, state_of(geometry, mean, natural)
    spread = np.sqrt(space.variance(truth.natural))
    room = 0.9 * (space.mean_low - truth.means), 0.9 * (space.mean_high - truth.means)

    def crossed(sizes: Floats, noise: Floats | float) -> Mask:
        # Forced exploration gives each control twice its present floor over the run so far.
        shares = lifted(bound.weights[:, None], sizes / 4)[..., 0].T
        counts = np.maximum(shares * sizes, 1)
        means = truth.means + np.clip(noise * spread / np.sqrt(counts), *room)
        return stopper.evidence(counts, counts * means).statistic >= stopper.threshold(sizes)

    low, high = float(space.size), max(1e15, 1e9 / bound.rate)
    for _ in range(2):
        sizes = np.geomspace(low, high, 64)
        enough = crossed(sizes, 0.0)
        if not enough.any():
            return math.inf
        first = int(enough.argmax())
        low, high = sizes[max(first - 1, 0)], sizes[first] * (1 + 1e-9)
    noise = np.random.default_rng(0).standard_normal((space.size, _DRAWS // 2))
    noise = np.hstack([noise, -noise])
    # The steps are finest around the noise-free size, where a large threshold puts every run.
    sizes = high * np.exp(np.sinh(np.linspace(-4, 4, 25)) / 13)
    going = [1 - crossed(np.full(_DRAWS, size), noise).mean() for size in sizes]
    return float(f"{max(sizes[0] + np.trapezoid(going, sizes), 1):.2g}")
