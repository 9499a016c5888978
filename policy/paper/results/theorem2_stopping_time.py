"""Theorem 2: on every path, the stopping time over |log alpha| falls to 1/D*."""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from policy import TrackingRule
from policy.arguments import Floats
from policy.paper.findings import Check
from policy.paper.harness.case import State, Subject, case_of
from policy.paper.harness.internals import Paper
from policy.paper.harness.limits import (
    EXCESS,
    SPAN,
    TIME_TOLERANCE,
    at_steps,
    long_runs,
    path_limit,
)
from policy.paper.harness.verdicts import Inequality

_PATHS = Inequality("paths", "on each path, tau / |log alpha| falls to 1/D*")


def theorem2(
    problem: Subject = None,
    *,
    mean: State = None,
    natural: State = None,
    steps: int | None = None,
    runs: int = 8,
    seed: Any = 0,
    tracking: str | TrackingRule = "cumulative",
) -> Check:
    """Check the almost sure bound on the stopping time, with the printed threshold.

    The control law does not depend on alpha, so one path serves every alpha. For each path this
    finds the smallest alpha at which it has stopped by ``steps``. The arguments and the heuristic
    are those of :func:`proposition3`.

    Examples
    --------
    >>> theorem2(runs=2).verdict
    'holds'
    """
    case = case_of(problem, mean, natural)
    record = long_runs(case, steps, runs, seed, tracking)
    steps = len(record.samples)
    ends = (steps // SPAN, steps)
    # Looking at only some steps can only make a stopping time later.
    grid = np.ceil(np.outer(ends, np.linspace(0.9, 1, 20))).astype(np.intp)
    statistics = at_steps(record, grid.ravel()).statistic.reshape(-1, *grid.shape)
    levels = np.array(
        [[_level(z, n, case.size) for z, n in zip(run, grid, strict=True)] for run in statistics]
    )
    with np.errstate(divide="ignore"):
        excess = np.maximum(np.array(ends) * case.bound.rate / levels - 1, 0)
    what = f"{EXCESS} at log alpha = {-levels[:, 1].min():,.0f}"
    return Check(
        "Theorem 2", case.name, (path_limit(_PATHS, case, excess, TIME_TOLERANCE, steps, what),)
    )


def _level(statistic: Floats, samples: Any, size: int) -> float:
    """Return the largest |log alpha| at which the statistic meets the threshold at some step."""

    def slack_at(level: float) -> float:
        return float((statistic - Paper().threshold(samples.astype(float), size, -level)).max())

    return brentq(slack_at, 0, 2 * statistic.max()) if slack_at(0) > 0 else 0.0
