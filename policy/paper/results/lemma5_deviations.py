"""Lemma 5: a bound on the deviations, for counts in a window."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from expfam import bernoulli
from policy.arguments import Floats
from policy.paper.findings import Check, Finding
from policy.paper.harness.case import ProblemCase, State, Subject, case_of
from policy.paper.harness.laws import LawOfSums, law_of
from policy.paper.harness.tails import LOG2, capped_exp
from policy.paper.harness.verdicts import Inequality, worst

_WINDOW = Inequality("bound", "the deviation bound, for counts in a window")
_JOINT = Inequality("joint", "its joint tail bound, with 2 sign patterns", "step", True)
_COINS = replace(_JOINT, name="joint_coins", statement="and for two fair coins tossed once")
_PATTERNS = _WINDOW.variant("joint_repaired", "the joint tail bound with 2^U patterns")


def window_bound(levels: Floats, size: int, width: float) -> Floats:
    """Return the bound of Lemma 5, with eta = ``width``."""
    return capped_exp(LOG2 + size * (1 + np.log(levels / size)) - levels / (1 + width))


def lemma5(
    problem: Subject = None,
    *,
    mean: State = None,
    natural: State = None,
    steps: int | None = None,
    runs: int = 20_000,
    seed: Any = 0,
) -> Check:
    r"""Check the second lemma of Appendix C, and the joint tail inequality in its proof.

    There are two cases: controls measured in turn with :math:`\eta` near 0, and adaptive controls
    with :math:`\eta = 1`. The arguments are those of :func:`theorem4`.

    Examples
    --------
    >>> coins = lemma5(runs=2000)["joint_coins"]
    >>> coins.verdict, round(coins.measured, 6), round(coins.bound, 6)
    ('step fails', 1.0, 0.5)
    """
    case = case_of(problem, mean, natural, any_state=True)
    cases = [
        _in_window(case, law_of(case, steps, runs, seed, adaptive=adaptive), width)
        for adaptive, width in ((False, 1e-9), (True, 1.0))
    ]
    coins = case_of(bernoulli(), [0.5, 0.5], None)
    tossed = _in_window(coins, law_of(coins, 2, runs, seed, adaptive=False), 1e-9)
    window, joint, _ = (_worst_tested(found) for found in zip(*cases, strict=True))
    repaired = _worst_tested([found[2] for found in (*cases, tossed)])
    witness = replace(tossed[1], name=_COINS.name, statement=_COINS.statement)
    return Check("Lemma 5", case.name, (window, joint, witness, repaired))


def _worst_tested(findings: Any) -> Finding:
    """Return a failure, or else the tested finding that is nearest to its bound."""
    tested = [f for f in findings if f.failed] or [f for f in findings if f.verdict == "holds"]
    return max(tested, key=lambda f: f.measured / f.bound) if tested else worst(list(findings))


def _in_window(case: ProblemCase, law: LawOfSums, width: float) -> tuple[Finding, Finding, Finding]:
    size, wide = case.size, 1 + width
    starts = np.maximum(np.round(law.counts @ law.chances / math.sqrt(wide)), 1)[:, None]
    inside = ((starts <= law.counts) & (law.counts <= wide * starts)).all(axis=0)
    deviations = np.where(inside, case.deviations(law.counts, law.totals), 0)
    sums, least = deviations.sum(axis=0), deviations.min(axis=0)
    levels = law.levels(sums, wide * (size + LOG2), wide * (3 * size + 30))
    window = law.tail(_WINDOW, sums, levels, window_bound(levels, size, width))
    levels = law.levels(least, 0.01, wide * (LOG2 + 10 / size))
    printed, repaired = (
        law.tail(claim, least, levels, capped_exp(doublings * LOG2 - size * levels / wide))
        for claim, doublings in ((_JOINT, 1), (_PATTERNS, size))
    )
    return window, printed, repaired
