"""Lemma 2 and Claim 3: what the control law guarantees on every path."""

from typing import Any

import numpy as np

from policy.arguments import whole_number
from policy.paper.case import State, Subject, case_of
from policy.paper.findings import Check, Claim, Finding, worst
from policy.paper.limits import long_runs
from policy.simulation.tracing import Trace, trace
from policy.tracking.weights import CumulativeTracking, TrackingRule

_FLOOR = Claim("floor", "each count is at least sqrt(n + U^2) - 2U", relation=">=")
_DRIFT = Claim("drift", "and within U(1 + sqrt n) of its summed weights")
_SHARES = Claim("shares", "on the good event, shares are within 2 eps of q*")
_CHAIN = Claim("chain", "shares are as near to q* as the weights were", "step")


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
        exact = min(steps, 200 if case.needs_solver else 1000)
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


def claim3(
    problem: Subject = None,
    *,
    mean: State = None,
    natural: State = None,
    steps: int | None = None,
    runs: int = 8,
    seed: Any = 0,
    tracking: str | TrackingRule = "cumulative",
) -> Check:
    """Check that the shares stay within 2 eps of q* from sqrt(N) to N, where N is ``steps``.

    The claim needs eps >= (2U + 1) / N^(1/4), so it says nothing until N exceeds 16 (2U + 1)^4.
    The good event is taken to be what the proof draws from it: weights within eps of q* from
    N^(1/4) on. The inequality behind the claim is checked on all paths. The arguments are those
    of :func:`proposition3`.

    Examples
    --------
    >>> check = claim3(steps=5000)
    >>> check.verdict, check["chain"].verdict
    ('vacuous', 'holds')
    """
    case = case_of(problem, mean, natural)
    record = long_runs(case, steps, runs, seed, tracking)
    n, size, best = record.samples, case.size, case.bound.weights
    steps, late = len(n), n >= len(n) ** 0.5
    off = abs(record.counts / n[:, None] - best).max(axis=2)[:, late]
    astray = abs(record.weights - best).max(axis=2) * (n > steps**0.25)

    epsilon = (2 * size + 1) / steps**0.25
    good = astray.max(axis=1) < epsilon
    where = f"at N = {steps:,} the least eps is {epsilon:.3g}"
    if 2 * epsilon >= 1:
        note = f"{where}; the bound is below 1 only from N = {16 * (2 * size + 1) ** 4:,}"
        shares = _SHARES.found("vacuous", off.max(), 2 * epsilon, 0, note)
    elif good.any():
        note = f"{where}, and {good.sum()} of {runs} paths are in the good event"
        shares = _SHARES.judge(off[good].max(), 2 * epsilon, 0, note)
    else:
        shares = _SHARES.skip("untestable", 2 * epsilon, f"{where}, and no path is in the event")

    allowed = ((size * (1 + np.sqrt(n)) + steps**0.25 + astray.cumsum(axis=1)) / n)[:, late]
    run, i = np.unravel_index(np.where(allowed < 1, off / allowed, -1).argmax(), off.shape)
    note = f"closest at n = {n[late][i]:,}, over all steps from sqrt(N) to N of {runs} runs"
    chain = _CHAIN.judge(off[run, i], allowed[run, i], 0, note)
    if allowed.min() >= 1:
        chain = _CHAIN.skip("vacuous", allowed.min(), "the bound exceeds 1 at every step")
    return Check("Claim 3", case.name, (shares, chain))
