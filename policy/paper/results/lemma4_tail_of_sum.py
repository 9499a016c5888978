"""Lemma 4: a bound on a joint tail gives one on the tail of a sum."""

from typing import Any

import numpy as np
from scipy import stats

from policy.arguments import Floats
from policy.paper.findings import Check
from policy.paper.harness.case import State, Subject, case_of
from policy.paper.harness.laws import law_of
from policy.paper.harness.tails import LOG2, capped_exp, judge_probabilities
from policy.paper.harness.verdicts import Inequality

_SUM = Inequality("sum", "a joint tail bound gives one for the sum")
_EXTREME = _SUM.variant("exponentials", "so it does for exponentials, the extreme case")
_SIGNED = _SUM.variant("signed", "and where Z may be negative, as printed", documented=True)


def sum_bound(levels: Floats, size: int) -> Floats:
    """Return the bound of Lemma 4, with a = 1."""
    return capped_exp(size * (1 + np.log(levels / size)) - levels)


def lemma4(
    problem: Subject = None,
    *,
    mean: State = None,
    natural: State = None,
    steps: int | None = None,
    runs: int = 20_000,
    seed: Any = 0,
) -> Check:
    r"""Check the first lemma of Appendix C, which turns a joint tail into the tail of a sum.

    It is applied to the positive parts of :math:`N_u D_u - \log 2` with the controls measured in
    turn, which meet its premise by Chernoff's bound. The arguments are those of :func:`theorem4`.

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
