"""Appendix C: the likelihood ratio of a tilted state is a martingale of mean 1."""

import math
from typing import Any

import numpy as np
from scipy import stats

from expfam import Family
from policy.paper.findings import Check, Finding
from policy.paper.harness.case import ProblemCase, State, Subject, case_of
from policy.paper.harness.integration import DensityIntegrator
from policy.paper.harness.laws import LawOfSums, law_of
from policy.paper.harness.members import nearby
from policy.paper.harness.verdicts import RISK, Inequality, worst

_MEAN = Inequality("mean", "M(n) has mean 1 under adaptive controls")
_STEP = Inequality("increment", "each factor of M(n) has mean 1")


def martingale(
    problem: Subject = None,
    *,
    mean: State = None,
    natural: State = None,
    steps: int | None = None,
    runs: int = 20_000,
    seed: Any = 0,
) -> Check:
    r"""Check that the likelihood ratio of a tilted state has mean 1.

    .. math::

        M(n) &= \exp \sum_u \big(\lambda_u S_u(n) - \kappa_u N_u(n)\big) \\
        \kappa_u &= A_u(\theta_u + \lambda_u) - A_u(\theta_u)

    One factor is checked by integration, and the whole product under an adaptive choice of
    controls. The arguments are those of :func:`theorem4`.

    Examples
    --------
    >>> from expfam import bernoulli
    >>> check = martingale(bernoulli(), mean=[0.3, 0.6], steps=20)
    >>> check.verdict, check.measured < 1e-12
    ('holds', True)
    """
    case = case_of(problem, mean, natural, any_state=True)
    law = law_of(case, steps, runs, seed, adaptive=True)
    alternating = (-1.0) ** np.arange(case.size)
    patterns = (alternating**2, -(alternating**2), alternating)
    findings = (
        worst([_product(case, law, signs) for signs in patterns]),
        worst([_factor(*member, sign) for member in case.distinct for sign in (-1, 1)]),
    )
    return Check("Martingale", case.name, findings)


def _tilt(family: Family, natural: float, distance: float) -> float:
    """Return a lambda small enough for M to have a fourth moment."""
    return (nearby(family, natural, 4 * distance) - natural) / 4


def _cumulant(family: Family, natural: float, tilt: float) -> float:
    return float(family.log_partition(natural + tilt) - family.log_partition(natural))


def _factor(family: Family, natural: float, sign: float) -> Finding:
    tilt = _tilt(family, natural, sign / 2)
    cumulant = _cumulant(family, natural, tilt)
    value, error = DensityIntegrator(family, natural).expect(
        lambda y, t, _: np.exp(tilt * t - cumulant)
    )
    error += 1e-14 * abs(family.log_partition(natural))
    note = f"error by integration, for {family.name} at theta = {natural:.4g}, lambda = {tilt:.3g}"
    return _STEP.judge(abs(value - 1), 1e-7, error, note)


def _product(case: ProblemCase, law: LawOfSums, signs: Any) -> Finding:
    rows = []
    for member, sign in zip(case.members, signs, strict=True):
        tilt = _tilt(*member, sign * 0.6 / math.sqrt(law.steps))
        rows.append((tilt, _cumulant(*member, tilt), _cumulant(*member, 2 * tilt)))
    tilts, cumulants, doubled = np.array(rows).T
    error = abs(law.chances @ np.exp(tilts @ law.totals - cumulants @ law.counts) - 1)
    note = f"error of the mean, {law.method}"
    if not law.runs:
        scale = max(abs(family.log_partition(natural)) for family, natural in case.members)
        return _MEAN.judge(error, 1e-8, 1e-14 * law.steps * (1 + scale), note)
    # A sample of a skewed product understates its variance, so this is an upper bound on it.
    variance = math.expm1(law.steps * abs(doubled - 2 * cumulants).max())
    return _MEAN.judge(error, 0.05, stats.norm.isf(RISK) * math.sqrt(variance / law.runs), note)
