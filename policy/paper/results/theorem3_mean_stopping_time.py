"""Theorems 2 and 3: the stopping time over |log alpha| falls to 1/D*."""

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq

from policy.arguments import Floats, whole_number
from policy.paper.case import Case, State, Subject, case_of
from policy.paper.findings import Check, Claim, Finding, margin
from policy.paper.limits import SPAN, at_steps, horizon, long_runs, mean_limit, path_limit
from policy.paper.members import nearby
from policy.simulation.observations import seeds
from policy.simulation.runs import simulate
from policy.stopping.thresholds import Paper
from policy.tracking.weights import TrackingRule

#: The threshold's own term sqrt(4 U |log alpha|) is still 4.5% at U = 5 and log alpha = -10,000.
TOLERANCE = 0.15
EXCESS = "excess of tau D* / |log alpha| over 1"

_PATHS = Claim("paths", "on each path, tau / |log alpha| falls to 1/D*")
_MEAN = Claim("mean", "mean tau / |log alpha| falls to 1/D*")
_PRINTED = Claim("constant", "the proof's constant tends to D*", "step", True)
_REPAIRED = Claim("constant_repaired", "so it does with the supremum over rivals", "variant")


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
        "Theorem 2", case.name, (path_limit(_PATHS, case, excess, TOLERANCE, steps, what),)
    )


def _level(statistic: Floats, samples: Any, size: int) -> float:
    """Return the largest |log alpha| at which the statistic meets the threshold at some step."""

    def room(level: float) -> float:
        return float((statistic - Paper().threshold(samples.astype(float), size, -level)).max())

    return brentq(room, 0, 2 * statistic.max()) if room(0) > 0 else 0.0


def theorem3(
    problem: Subject = None,
    *,
    mean: State = None,
    natural: State = None,
    steps: int | None = None,
    runs: int = 16,
    seed: Any = 0,
    tracking: str | TrackingRule = "cumulative",
) -> Check:
    """Check the bound on the mean stopping time, and the constant in its proof.

    The level is ``log_alpha = -steps * D* / 2``, with the printed threshold. :func:`claim2` and
    :func:`claim3` check the rest of the proof. The arguments and the heuristic are those of
    :func:`proposition3`.

    Examples
    --------
    >>> check = theorem3(runs=8)
    >>> check.verdict, check["constant"].verdict, check["constant_repaired"].verdict
    ('holds', 'step fails', 'holds')
    """
    case, runs = case_of(problem, mean, natural), whole_number(runs, "runs", least=2)
    first, second = seeds(seed, 2)
    findings = (
        _mean(case, horizon(case, steps, 8), runs, first, tracking),
        *_constants(case, np.random.default_rng(second)),
    )
    return Check("Theorem 3", case.name, findings)


def _mean(case: Case, steps: int, runs: int, seed: Any, tracking: Any) -> Finding:
    rate = case.bound.rate
    level = steps * rate / 2
    if math.sqrt(4 * case.size / level) > 2 * TOLERANCE:
        note = f"{steps:,} steps reach only log alpha = {-level:.3g}; longer runs are needed"
        return _MEAN.skip("untestable", TOLERANCE, note)
    excess, margins = np.zeros((2, 2))
    for i, (reach, child) in enumerate(zip((level / SPAN, level), seeds(seed, 2), strict=True)):
        result = simulate(
            case.problem,
            **case.state,
            log_alpha=-reach,
            runs=runs,
            seed=child,
            stopping="paper",
            tracking=tracking,
            max_samples=4 * steps,
            progress=False,
        )
        if result.undecided:
            note = f"{result.undecided} of {runs} runs had not stopped by {4 * steps:,} samples"
            return _MEAN.skip("untestable", TOLERANCE, note)
        excess[i] = result.mean_stopping_time * rate / reach - 1
        margins[i] = margin(result.standard_error, runs) * rate / reach
    note = f"{EXCESS}, as the mean of {runs} runs at log alpha = {-level:,.0f}"
    return mean_limit(_MEAN, case, excess, margins, TOLERANCE, steps / 2, note)


def _constants(case: Case, rng: np.random.Generator) -> tuple[Finding, Finding]:
    """Take the least value of the proof's p over estimates and shares very near their limits."""
    rate, space, trials = case.bound.rate, case.geometry.space, 50
    radius = 1e-4 * min(1, math.sqrt(2 * rate))
    truth, means = case.natural[:, None], case.means[:, None]
    reach = np.array([[nearby(f, at, radius) - at] for f, at in case.members])
    estimates = truth + reach * rng.uniform(-1, 1, (case.size, trials))
    best = case.bound.weights[:, None]
    shares = best + 1e-5 * (rng.dirichlet(np.ones(case.size), trials).T - best)
    observed = space.mean(estimates)
    terms = space.divergence(means, estimates) + (truth - estimates) * (observed - means)
    printed = (shares * terms).sum(axis=0)
    found = case.geometry.evidence(shares, observed, None)
    repaired = found.misfit + found.statistic + printed

    def judge(claim: Claim, values: Floats) -> Finding:
        note = (
            f"relative error; the constant is {values.min():.4g} within {radius:.1g} standard "
            f"deviations of the state, and D* is {rate:.4g}"
        )
        return claim.judge(abs(values.min() / rate - 1), 0.01, 0, note)

    return judge(_PRINTED, printed), judge(_REPAIRED, repaired)
