"""Theorem 4: the concentration bound, for any way of choosing controls."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from policy.arguments import Floats, real_array
from policy.paper.findings import Check
from policy.paper.harness.case import State, Subject, case_of
from policy.paper.harness.laws import law_of
from policy.paper.harness.tails import LOG2, capped_exp
from policy.paper.harness.verdicts import Inequality

_THEOREM = Inequality("bound", "the concentration bound")
_REPAIRED = _THEOREM.variant("repaired", "the same with 2^U for 2, which is what is proved")


def log_concentration(levels: Floats, size: int, samples: ArrayLike, doublings: int) -> Floats:
    """Return the logarithm of the bound of Theorem 4, with 2^doublings sign patterns."""
    slices = np.maximum(np.ceil(levels * np.log(samples)), 1)
    return doublings * LOG2 - levels + size * np.log(levels * slices / size) + size + 1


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
    """Check the concentration theorem of Appendix C, as printed and with :math:`2^U` for 2.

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
        bounds = capped_exp(log_concentration(levels, size, law.steps, doublings))
        findings.append(law.tail(claim, sums, levels, bounds))
    return Check("Theorem 4", case.name, tuple(findings))
