"""Judging a limit from finite runs. This is a heuristic: no simulation can settle a limit."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from policy import Trace, trace
from policy.arguments import Floats, Indices, whole_number
from policy.paper.findings import Finding, Verdict
from policy.paper.harness.case import ProblemCase
from policy.paper.harness.internals import Excerpt
from policy.paper.harness.verdicts import Inequality, margin

#: An error at the horizon is compared with the one this many times earlier.
SPAN = 16
#: The relative error within which a rate has reached its limit.
RATE_TOLERANCE = 0.05
#: The threshold's own term sqrt(4 U |log alpha|) is still 4.5% at U = 5 and log alpha = -10,000.
TIME_TOLERANCE = 0.15
EXCESS = "excess of tau D* / |log alpha| over 1"
#: The most numbers in one array of a default trace.
_MEMORY = 6_000_000


def horizon(case: ProblemCase, steps: int | None, runs: int) -> int:
    """Return ``steps``, or by default enough for Z(n) to reach 20,000, as memory allows."""
    rate = case.bound.rate
    if steps is not None:
        return whole_number(steps, "steps", least=SPAN * case.size)
    affordable = min(300_000, _MEMORY // (runs * case.size))
    return max(min(max(100_000, round(20_000 / rate)), affordable), SPAN * case.size)


def long_runs(case: ProblemCase, steps: int | None, runs: int, seed: Any, tracking: Any) -> Trace:
    """Record runs that never stop."""
    runs = whole_number(runs, "runs", least=2)
    steps = horizon(case, steps, runs)
    return trace(
        case.problem, **case.state, alpha=0.1, steps=steps, runs=runs, seed=seed, tracking=tracking
    )


def at_steps(record: Trace, steps: Indices) -> Trace:
    """Keep some rising steps, counted from 1, so that the statistic is computed at those alone."""
    fields = ("choices", "counts", "totals", "weights")
    arrays = {name: getattr(record, name)[:, steps - 1] for name in fields}
    excerpt: Any = Excerpt(record._recording, record._recording.setting, steps.tolist())
    return replace(record, _recording=excerpt, **arrays)


def early_and_late(record: Trace) -> Trace:
    """Keep the last step, and before it the one that is ``SPAN`` times earlier."""
    steps = len(record.samples)
    return at_steps(record, np.array([steps // SPAN, steps]))


def as_columns(values: Floats) -> Floats:
    """Turn ``(runs, steps, controls)`` into ``(controls, runs * steps)``."""
    return values.reshape(-1, values.shape[2]).T.copy()


def path_limit(
    claim: Inequality, case: ProblemCase, errors: Floats, tolerance: float, steps: int, what: str
) -> Finding:
    """Judge that ``errors``, of shape ``(runs, 2)`` for early and late, tend to 0 on every path."""
    runs, late = len(errors), errors[:, 1]
    note = f"{what}, on the worst of {runs} paths at n = {steps:,}"
    if np.isnan(errors).any():
        return claim.judge(math.nan, tolerance, 0, note)
    if np.isinf(errors).any():
        verdict: Verdict = "holds" if late.max() <= tolerance else "untestable"
        return claim.found(verdict, late.max(), tolerance, math.nan, note)
    left = 2 * late - errors[:, 0]
    lasting = left.mean() - margin(left.std(ddof=1) / math.sqrt(runs), runs)
    verdict = limit_verdict(case, late.max(), lasting, tolerance, steps)
    uncertainty = margin(late.std(ddof=1) / math.sqrt(runs), runs)
    return claim.found(verdict, late.max(), tolerance, uncertainty, note + _WHY.get(verdict, ""))


def mean_limit(
    claim: Inequality,
    case: ProblemCase,
    errors: Floats,
    margins: Floats,
    tolerance: float,
    steps: float,
    note: str,
) -> Finding:
    """Judge that a mean error, given early and late with its uncertainties, tends to 0."""
    lasting = 2 * errors[1] - errors[0] - math.hypot(2 * margins[1], margins[0])
    verdict = limit_verdict(case, errors[1] + margins[1], lasting, tolerance, steps)
    return claim.found(verdict, errors[1], tolerance, margins[1], note + _WHY.get(verdict, ""))


def limit_verdict(
    case: ProblemCase, late: float, lasting: float, tolerance: float, steps: float
) -> Verdict:
    """Say that a limit holds once its error is within the tolerance, and is false if it stalls.

    A control that is only explored has sqrt(n) samples, so an error may fall as slowly as
    n^(-1/4), which halves it over the span. ``lasting`` is what would remain at that rate. It
    counts against the limit only when sqrt(n) samples are enough to tell hypotheses apart.
    """
    if late <= tolerance:
        return "holds"
    settled = math.sqrt(steps) * case.bound.rate >= 10 and steps >= 400 * case.size**2
    return "false" if settled and lasting > tolerance else "untestable"


_WHY = {"false": "; it has stopped falling", "untestable": "; longer runs are needed"}
