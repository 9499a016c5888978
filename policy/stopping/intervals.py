"""Confidence intervals for a mean, from a budget of log-likelihood."""

import math

from scipy.optimize import brentq

from expfam import Family, FamilyError


def likelihood_interval(family: Family, mean: float, budget: float, step: float) -> list[float]:
    """Return the ends of the set of means x with ``KL(mean, x) <= budget``.

    ``step`` is any positive guess at the half-width. Where an end cannot be located, the end of
    the family's range takes its place.
    """
    return [_end(family, mean, budget, step, end) for end in family.mean_range]


def _end(family: Family, mean: float, budget: float, step: float, end: float) -> float:
    def excess(x: float) -> float:
        return min(float(family.kl_mean(mean, x)), 1e300) - budget

    inner, step = mean, math.copysign(max(step, 4 * math.ulp(mean)), end - mean)
    while True:
        outer = inner + step if abs(step) < abs(end - inner) / 2 else (inner + end) / 2
        if outer in (inner, end) or not abs(outer) < 1e300:
            return end
        try:
            if excess(outer) >= 0:
                slack = 1e-12 * abs(outer - inner) + math.ulp(outer)
                root = brentq(excess, inner, outer, xtol=slack, rtol=1e-15)
                return root + math.copysign(slack, step)
        except FamilyError:
            return end
        inner, step = outer, 2 * step
