"""Claim 3: on the good event, the shares stay near the optimal weights."""

from typing import Any

import numpy as np

from policy import TrackingRule
from policy.paper.findings import Check
from policy.paper.harness.case import State, Subject, case_of
from policy.paper.harness.limits import long_runs
from policy.paper.harness.verdicts import Inequality

_SHARES = Inequality("shares", "on the good event, shares are within 2 eps of q*")
_CHAIN = Inequality("chain", "shares are as near to q* as the weights were", "step")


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
    r"""Check that the shares stay within :math:`2\epsilon` of q* from :math:`\sqrt N` to :math:`N`.

    Here :math:`N` is ``steps``. The claim needs :math:`\epsilon \ge (2U + 1) / N^{1/4}`, so it says
    nothing until :math:`N > 16 (2U + 1)^4`. The good event is taken to be what the proof draws from
    it: weights within :math:`\epsilon` of q* from :math:`N^{1/4}` on. The inequality behind the
    claim is checked on all paths. The arguments are those of :func:`proposition3`.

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
