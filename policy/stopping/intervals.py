"""Confidence intervals for means, from a budget of log-likelihood."""

import numpy as np

from expfam import Family, FamilyError
from policy.arguments import Floats, Indices
from policy.models.controls import Models
from policy.models.statistics import Summary
from policy.projection.roots import bracket_root


def likelihood_intervals(models: Models, data: Summary, budgets: Floats) -> Floats:
    """Return the means at which each control of one run loses no more than its budget."""
    result, groups = np.hstack([models.mean_low, models.mean_high]), dict[Family, list[int]]()
    for row in np.flatnonzero(data.counts).tolist():
        groups.setdefault(models.space.families[row], []).append(row)
    inside = models.estimate(data)
    for family, rows in groups.items():
        budget = budgets[rows, 0] / data.counts[rows, 0]
        steps = np.sqrt(np.minimum(budget, 1) * family.variance_from_mean(inside[rows, 0]))
        for side, end in enumerate(family.mean_range):
            result[rows, side] = _limits(family, data.means[rows, 0], budget, steps, end)
    return result


def _limits(family: Family, means: Floats, budgets: Floats, steps: Floats, end: float) -> Floats:
    """Return where ``KL(mean, x)`` reaches the budget toward ``end``, or else ``end`` itself."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            return _search(family, means, budgets, steps, end)
    except FamilyError:
        if len(means) == 1:
            return np.array([end])
        each = zip(means[:, None], budgets[:, None], steps[:, None], strict=True)
        return np.concatenate([_limits(family, a, b, c, end) for a, b, c in each])


def _search(family: Family, means: Floats, budgets: Floats, steps: Floats, end: float) -> Floats:
    sign = 1 if end == family.mean_range[1] else -1

    def excess(x: Floats, which: Indices) -> Floats:
        return np.minimum(family.kl_mean(means[which], x), 1e300) - budgets[which]

    inner, outer = means.copy(), np.full(len(means), end)
    steps, going = np.maximum(steps, 4 * np.spacing(abs(means))), np.arange(len(means))
    share = 0.5
    while len(going):
        here, step = inner[going], steps[going]
        trials = np.where(
            step < abs(end - here) / 2, here + sign * step, end + (here - end) * share
        )
        usable = (trials != here) & (trials != end) & (abs(trials) < 1e300)
        going, trials = going[usable], trials[usable]
        beyond = excess(trials, going) >= 0
        outer[going[beyond]], inner[going[~beyond]] = trials[beyond], trials[~beyond]
        going, steps, share = going[~beyond], 2 * steps, share * 0.8
    found = np.flatnonzero(outer != end)
    near, far = sign * inner[found], sign * outer[found]
    bracket = bracket_root(
        lambda x, i: excess(sign * x, found[i]), near, far, (near + far) / 2, 1e-12
    )
    outer[found] = sign * bracket[1]
    return outer
