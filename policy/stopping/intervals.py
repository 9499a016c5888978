"""Confidence intervals for a mean, from a budget of log-likelihood."""

import math

import numpy as np
from scipy.optimize import brentq

from expfam import Family, FamilyError
from policy.arguments import Floats
from policy.models.base import Models, Summary


def likelihood_intervals(models: Models, data: Summary, budgets: Floats) -> Floats:
    """Return the means at which each control of one run loses no more than its budget."""
    inside = models.estimate(data)
    result = np.hstack([models.mean_low, models.mean_high])
    for row in np.flatnonzero(data.counts):
        family, budget = models.each[row], float(budgets[row, 0] / data.counts[row, 0])
        step = math.sqrt(min(budget, 1) * family.variance_from_mean(inside[row, 0]))
        mean = float(data.means[row, 0])
        result[row] = [_end(family, mean, budget, step, end) for end in family.mean_range]
    return result


def _end(family: Family, mean: float, budget: float, step: float, end: float) -> float:
    """Return where ``KL(mean, x)`` reaches the budget toward ``end``, or else ``end`` itself."""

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
                root, outcome = brentq(
                    excess, inner, outer, xtol=slack, rtol=1e-15, full_output=True, disp=False
                )
                return root + math.copysign(slack, step) if outcome.converged else outer
        except FamilyError:
            return end
        inner, step = outer, 2 * step
