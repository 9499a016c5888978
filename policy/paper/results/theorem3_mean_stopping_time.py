"""Theorem 3: the mean stopping time over |log alpha| falls to 1/D*."""

import math
from typing import Any

import numpy as np

from policy import TrackingRule, simulate
from policy.arguments import Floats, whole_number
from policy.paper.findings import Check, Finding
from policy.paper.harness.case import ProblemCase, State, Subject, case_of
from policy.paper.harness.internals import seeds
from policy.paper.harness.limits import (
    EXCESS,
    SPAN,
    TIME_TOLERANCE,
    horizon,
    mean_limit,
)
from policy.paper.harness.members import nearby
from policy.paper.harness.verdicts import Inequality, margin

_MEAN = Inequality("mean", "mean tau / |log alpha| falls to 1/D*")
_PRINTED = Inequality("constant", "the proof's constant tends to D*", "step", True)
_REPAIRED = Inequality("constant_repaired", "so it does with the supremum over rivals", "variant")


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


def _mean(case: ProblemCase, steps: int, runs: int, seed: Any, tracking: Any) -> Finding:
    rate = case.bound.rate
    level = steps * rate / 2
    if math.sqrt(4 * case.size / level) > 2 * TIME_TOLERANCE:
        note = f"{steps:,} steps reach only log alpha = {-level:.3g}; longer runs are needed"
        return _MEAN.skip("untestable", TIME_TOLERANCE, note)
    excess, margins = np.zeros((2, 2))
    for i, (nats, child) in enumerate(zip((level / SPAN, level), seeds(seed, 2), strict=True)):
        result = simulate(
            case.problem,
            **case.state,
            log_alpha=-nats,
            runs=runs,
            seed=child,
            stopping="paper",
            tracking=tracking,
            max_samples=4 * steps,
            progress=False,
        )
        if result.undecided:
            note = f"{result.undecided} of {runs} runs had not stopped by {4 * steps:,} samples"
            return _MEAN.skip("untestable", TIME_TOLERANCE, note)
        excess[i] = result.mean_stopping_time * rate / nats - 1
        margins[i] = margin(result.standard_error, runs) * rate / nats
    note = f"{EXCESS}, as the mean of {runs} runs at log alpha = {-level:,.0f}"
    return mean_limit(_MEAN, case, excess, margins, TIME_TOLERANCE, steps / 2, note)


def _constants(case: ProblemCase, rng: np.random.Generator) -> tuple[Finding, Finding]:
    """Take the least value of the proof's p over estimates and shares very near their limits."""
    rate, space, trials = case.bound.rate, case.space, 50
    radius = 1e-4 * min(1, math.sqrt(2 * rate))
    truth, means = case.natural[:, None], case.means[:, None]
    offsets = np.array([[nearby(f, at, radius) - at] for f, at in case.members])
    estimates = truth + offsets * rng.uniform(-1, 1, (case.size, trials))
    best = case.bound.weights[:, None]
    shares = best + 1e-5 * (rng.dirichlet(np.ones(case.size), trials).T - best)
    observed = space.mean(estimates)
    terms = space.divergence(means, estimates) + (truth - estimates) * (observed - means)
    printed = (shares * terms).sum(axis=0)
    repaired = case.losses.least_two(shares, observed)[1] + printed

    def judge(claim: Inequality, values: Floats) -> Finding:
        note = (
            f"relative error; the constant is {values.min():.4g} within {radius:.1g} standard "
            f"deviations of the state, and D* is {rate:.4g}"
        )
        return claim.judge(abs(values.min() / rate - 1), 0.01, 0, note)

    return judge(_PRINTED, printed), judge(_REPAIRED, repaired)
