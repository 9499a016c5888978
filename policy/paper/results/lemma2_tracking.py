"""Lemma 2: counts stay above a floor, and follow the weights."""

from typing import Any

import numpy as np

from policy import CumulativeTracking, Trace, TrackingRule, trace
from policy.arguments import whole_number
from policy.paper.findings import Check, Finding
from policy.paper.harness.case import State, Subject, case_of
from policy.paper.harness.verdicts import Inequality, worst

_FLOOR = Inequality("floor", "each count is at least sqrt(n + U^2) - 2U", relation=">=")
_DRIFT = Inequality("drift", "and within U(1 + sqrt n) of its summed weights")


def lemma2(
    problem: Subject = None,
    *,
    mean: State = None,
    natural: State = None,
    steps: int = 20_000,
    runs: int = 8,
    seed: Any = 0,
    tracking: str | TrackingRule | None = None,
) -> Check:
    """Check both tracking inequalities at every step of every run.

    By default there are two sets of runs: the library's cumulative tracking for ``steps`` steps,
    and the paper's, which recomputes the weights at every step, for up to 1,000 (200 where pieces
    need a solver). The other arguments are those of :func:`verify` and of :func:`policy.trace`.

    Examples
    --------
    >>> lemma2(steps=200).verdict, lemma2(steps=20).verdict
    ('holds', 'vacuous')
    """
    case, steps = case_of(problem, mean, natural), whole_number(steps, "steps")
    rules: list[tuple[Any, int]] = [(tracking, steps)]
    if tracking is None:
        exact = min(steps, 200 if case.losses.needs_solver else 1000)
        rules = [("cumulative", steps), (CumulativeTracking(refresh=0), exact)]
    records = [
        trace(case.problem, **case.state, alpha=0.1, steps=n, runs=runs, seed=seed, tracking=rule)
        for rule, n in rules
    ]
    findings = []
    for inequality in (_floor, _drift):
        found = [inequality(record) for record in records]
        findings.append(worst([f for f in found if f.verdict != "vacuous"] or found))
    return Check("Lemma 2", case.name, tuple(findings))


def _floor(record: Trace) -> Finding:
    runs, steps, size = record.counts.shape
    floor = np.sqrt(record.samples + size**2) - 2 * size
    if floor[-1] <= 0:
        return _FLOOR.skip("vacuous", floor[-1], f"the floor is not positive up to n = {steps}")
    least = record.counts.min(axis=(0, 2))
    i = int(np.where(floor > 0, least - floor, np.inf).argmin())
    note = f"closest at n = {i + 1:,}, over all {steps:,} steps of {runs} runs"
    return _FLOOR.judge(least[i], floor[i], 0, note)


def _drift(record: Trace) -> Finding:
    runs, steps, size = record.counts.shape
    allowed = size * (1 + np.sqrt(record.samples))
    if allowed[-1] >= steps:
        return _DRIFT.skip("vacuous", allowed[-1], f"the bound exceeds n up to n = {steps}")
    drift = abs(record.counts - record.weights.cumsum(axis=1)).max(axis=(0, 2))
    i = int((drift / allowed).argmax())
    note = f"closest at n = {i + 1:,}, over all {steps:,} steps of {runs} runs"
    return _DRIFT.judge(drift[i], allowed[i], 0, note)
