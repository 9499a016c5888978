"""Appendix C: the two lemmas on deviations, and the concentration theorem."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from expfam import bernoulli
from policy.arguments import Floats, real_array
from policy.paper.case import Case, State, Subject, case_of
from policy.paper.findings import Check, Claim, Finding, worst
from policy.paper.laws import Law, law_of
from policy.paper.tails import judge_probabilities

LOG2 = math.log(2)

_SUM = Claim("sum", "a joint tail bound gives one for the sum")
_EXTREME = _SUM.variant("exponentials", "so it does for exponentials, the extreme case")
_SIGNED = _SUM.variant("signed", "and where Z may be negative, as printed", documented=True)
_WINDOW = Claim("bound", "the deviation bound, for counts in a window")
_JOINT = Claim("joint", "its joint tail bound, with 2 sign patterns", "step", True)
_COINS = replace(_JOINT, name="joint_coins", statement="and for two fair coins tossed once")
_PATTERNS = _SUM.variant("joint_repaired", "the joint tail bound with 2^U patterns")
_THEOREM = Claim("bound", "the concentration bound")
_REPAIRED = _SUM.variant("repaired", "the same with 2^U for 2, which is what is proved")


def sum_bound(levels: Floats, size: int) -> Floats:
    """Return the bound of Lemma 4, with a = 1."""
    return _exp(size * (1 + np.log(levels / size)) - levels)


def window_bound(levels: Floats, size: int, width: float) -> Floats:
    """Return the bound of Lemma 5, with eta = ``width``."""
    return _exp(LOG2 + size * (1 + np.log(levels / size)) - levels / (1 + width))


def log_concentration(levels: Floats, size: int, samples: ArrayLike, doublings: int) -> Floats:
    """Return the logarithm of the bound of Theorem 4, with 2^doublings sign patterns."""
    slices = np.maximum(np.ceil(levels * np.log(samples)), 1)
    return doublings * LOG2 - levels + size * np.log(levels * slices / size) + size + 1


def lemma4(
    problem: Subject = None,
    *,
    mean: State = None,
    natural: State = None,
    steps: int | None = None,
    runs: int = 20_000,
    seed: Any = 0,
) -> Check:
    """Check the first lemma of Appendix C, which turns a joint tail into the tail of a sum.

    It is applied to the positive parts of N D - log 2 with the controls measured in turn, which
    meet its premise by Chernoff's bound. The arguments are those of :func:`theorem4`.

    Examples
    --------
    >>> check = lemma4(runs=2000)
    >>> check.verdict, check["signed"].verdict
    ('holds', 'false')
    """
    case = case_of(problem, mean, natural, any_state=True)
    law, size = law_of(case, steps, runs, seed, adaptive=False), case.size
    sums = np.maximum(case.deviations(law.counts, law.totals) - LOG2, 0).sum(axis=0)
    levels = law.levels(sums, size, 2 * size + 30)
    own = law.tail(_SUM, sums, levels, sum_bound(levels, size))

    grid = np.linspace(size, 2 * size + 30, 60)[1:]
    exact, places = stats.gamma.sf(grid, size), [f"level {level:.4g}" for level in grid]
    how = f"exactly for {size} independent ones"
    extreme = judge_probabilities(
        _EXTREME, exact, (exact, exact), sum_bound(grid, size), places, how
    )

    point = np.array([10.0, -1.0])
    note = "the constant Z = (10, -1) is never above a nonnegative vector, yet its sum reaches 9"
    signed = _SIGNED.judge(point.sum() >= 9, sum_bound(np.array([9.0]), 2)[0], 0, note)
    return Check("Lemma 4", case.name, (own, extreme, signed))


def lemma5(
    problem: Subject = None,
    *,
    mean: State = None,
    natural: State = None,
    steps: int | None = None,
    runs: int = 20_000,
    seed: Any = 0,
) -> Check:
    """Check the second lemma of Appendix C, and the joint tail inequality in its proof.

    There are two cases: controls measured in turn with eta near 0, and adaptive controls with
    eta = 1. The arguments are those of :func:`theorem4`.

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


def _in_window(case: Case, law: Law, width: float) -> tuple[Finding, Finding, Finding]:
    size, wide = case.size, 1 + width
    starts = np.maximum(np.round(law.counts @ law.chances / math.sqrt(wide)), 1)[:, None]
    inside = ((starts <= law.counts) & (law.counts <= wide * starts)).all(axis=0)
    deviations = np.where(inside, case.deviations(law.counts, law.totals), 0)
    sums, least = deviations.sum(axis=0), deviations.min(axis=0)
    levels = law.levels(sums, wide * (size + LOG2), wide * (3 * size + 30))
    window = law.tail(_WINDOW, sums, levels, window_bound(levels, size, width))
    levels = law.levels(least, 0.01, wide * (LOG2 + 10 / size))
    printed, repaired = (
        law.tail(claim, least, levels, _exp(doublings * LOG2 - size * levels / wide))
        for claim, doublings in ((_JOINT, 1), (_PATTERNS, size))
    )
    return window, printed, repaired


def theorem4(
    problem: Subject = None,
    *,
    mean: State = None,
    natural: State = None,
    steps: int | None = None,
    runs: int = 20_000,
    seed: Any = 0,
    beta: ArrayLike | None = None,
) -> Check:
    """Check the concentration theorem of Appendix C, as printed and with 2^U in place of 2.

    The theorem is about any control law. The one used here always measures the control that
    deviates least, which leaves large deviations standing.

    Parameters
    ----------
    problem, mean, natural
        As for :func:`verify`. Only the families matter, and a problem needs no state.
    steps : int, optional
        The sample size n. For discrete families every outcome is enumerated if there is room,
        and the default n is as large as room allows, up to 40 or four times the controls.
    runs, seed
        For the simulation that is used otherwise.
    beta : float or sequence of float, optional
        The levels to try. By default they cover bounds from above 1 to below 1e-10.

    Examples
    --------
    >>> [theorem4(runs=1000, beta=beta).verdict for beta in (10, 45, 100)]
    ['vacuous', 'holds', 'untestable']
    """
    case = case_of(problem, mean, natural, any_state=True)
    size, given = case.size, None if beta is None else np.ravel(real_array(beta, "beta"))
    first = size + 1 + LOG2
    if given is not None and not (given.size and ((first <= given) & (given < np.inf)).all()):
        raise ValueError(f"the theorem needs a finite beta of at least {first:.4g}, not {beta!r}")
    law = law_of(case, steps, runs, seed, adaptive=True)
    sums = case.deviations(law.counts, law.totals).sum(axis=0)
    findings = []
    for claim, doublings in ((_THEOREM, 1), (_REPAIRED, size)):
        levels = given
        if levels is None:
            last = size * (11 + math.log(size) + math.log(math.log(law.steps + 1))) + 30
            levels = law.levels(sums, size + 1 + doublings * LOG2, last)
        bounds = _exp(log_concentration(levels, size, law.steps, doublings))
        findings.append(law.tail(claim, sums, levels, bounds))
    return Check("Theorem 4", case.name, tuple(findings))


def _exp(logs: Floats) -> Floats:
    return np.exp(np.minimum(logs, 700))
