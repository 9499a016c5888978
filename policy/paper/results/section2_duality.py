"""Section II: the duality between A and b."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import integrate, optimize

from expfam import Family
from policy.paper.findings import Check, Finding
from policy.paper.harness.case import State, Subject, case_of
from policy.paper.harness.integration import ROUNDING, TOLERANCE, DensityIntegrator
from policy.paper.harness.members import around
from policy.paper.harness.verdicts import Inequality, worst

_MASS = Inequality("mass", "A normalises the density")
_MEAN = Inequality("mean", "the mean of T is A'")
_CONJUGATE = Inequality("conjugate", "b is the supremum of kappa theta - A")
_INVERSE = Inequality("inverse", "b' is the inverse of A'")
_ESTIMATE = _MASS.variant("printed_estimate", "the estimate is b(S/N), as printed", documented=True)


def duality(problem: Subject = None, *, mean: State = None, natural: State = None) -> Check:
    """Check the duality between A and b, at five members of each family.

    A and its derivative are held against integrals of the density, and b against a numerical
    maximum. The arguments are those of :func:`verify`, and a problem needs no state.

    Examples
    --------
    >>> from expfam import poisson
    >>> check = duality(poisson())
    >>> check.verdict, check["printed_estimate"].verdict
    ('holds', 'false')
    """
    case = case_of(problem, mean, natural, any_state=True)
    found: dict[str, list[Finding]] = {}
    for family, centre in case.distinct:
        grid = around(family, centre)
        for finding in (*_moments(family, grid[::2]), *_conjugates(family, grid)):
            found.setdefault(finding.name, []).append(finding)
    return Check("Duality", case.name, tuple(map(worst, found.values())))


def _moments(family: Family, grid: list[float]) -> Iterator[Finding]:
    for natural in grid:
        measure, where = (
            DensityIntegrator(family, natural),
            f"{family.name} at theta = {natural:.4g}",
        )
        rounding = ROUNDING * abs(family.log_partition(natural))
        mass, error = measure.expect(lambda y, statistic, _: np.ones_like(statistic))
        note = f"error of the total mass, for {where}"
        yield _MASS.judge(abs(mass - 1), TOLERANCE, error + rounding, note)
        shift, error = _standardised_mean(measure)
        note = f"error in standard deviations, for {where}"
        yield _MEAN.judge(abs(shift), TOLERANCE, error + rounding, note)


def _standardised_mean(measure: DensityIntegrator) -> tuple[float, float]:
    mean = measure.family.mean(measure.natural)
    deviation = math.sqrt(measure.family.variance(measure.natural))
    return measure.expect(lambda y, statistic, _: (statistic - mean) / deviation)


def _conjugates(family: Family, grid: list[float]) -> Iterator[Finding]:
    means = [float(family.mean(natural)) for natural in grid]
    for i in (1, 2, 3):
        natural, mean = grid[i], means[i]
        where = f"{family.name} at theta = {natural:.4g}"
        rounding = ROUNDING * (abs(natural * mean) + abs(family.log_partition(natural)))
        best, value = _maximum(family, mean, grid[i - 1], grid[i + 1])
        gap = abs(family.conjugate(mean) - value)
        yield _CONJUGATE.judge(gap, TOLERANCE, rounding, f"error against a search, for {where}")
        deviation = math.sqrt(family.variance(natural))
        gap = abs(family.natural(mean) - natural) * deviation
        error = ROUNDING * (abs(mean) / deviation + abs(natural) * deviation)
        yield _INVERSE.judge(gap, TOLERANCE, error, f"error in standard deviations, for {where}")
        note = f"b(S/N) is {value:.4g} where the likelihood peaks at {best:.4g}, for {family.name}"
        yield _ESTIMATE.judge(abs(value - best), 1e-3 * (grid[i + 1] - grid[i - 1]), 0, note)
    for low, high in pairwise(means):
        rise, error = integrate.quad(family.natural, low, high, epsabs=1e-10, full_output=True)[:2]
        ends = family.conjugate(low), family.conjugate(high)
        error += ROUNDING * (abs(ends[0]) + abs(ends[1]))
        note = f"error of b against the integral of b' from {low:.4g} to {high:.4g}, {family.name}"
        yield _INVERSE.judge(abs(ends[1] - ends[0] - rise), TOLERANCE, error, note)


def _maximum(family: Family, mean: float, low: float, high: float) -> tuple[float, float]:
    """Return where ``mean * theta - A(theta)`` peaks, and its value there."""

    def loss(share: float) -> float:
        natural = low + share * (high - low)
        return float(family.log_partition(natural) - mean * natural)

    found = optimize.minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-8})
    return low + found.x * (high - low), -found.fun
