"""Optimal weights when every control of one group must be told from every control of another.

Scaling the weights turns the max-min problem into: minimise sum(cost * x) while each pair's
projection f(x_high, x_low) is at least 1. In z = log x the constraints log f >= 0 are close to
linear and free of scale, so a primal-dual interior-point method needs only a few steps. Each
constraint couples two controls, which leaves a linear system the size of the smaller group.

SciPy's solvers take one problem at a time, and return no bracket on the rate.
"""

import numpy as np

from policy.allocation.base import Allocation
from policy.arguments import Floats, some_runs
from policy.projection.pairwise import PairProjector

_TINY = 1e-300
_LONGEST_STEP = 1.5


def allocate_pairs(
    pairs: PairProjector,
    means: Floats,
    cost: Floats,
    split: int,
    tolerance: float,
    max_steps: int,
) -> Allocation:
    """Allocate between the first ``split`` controls and the rest, whose means are lower.

    ``cost[u]`` is how many samples of control ``u`` are worth one of ``pairs.family``. At a tie
    the rate is 0, and the tied controls share the weight equally.
    """
    runs = means.shape[1]
    high, low = means[:split, None], means[None, split:]
    even = pairs.bound(1 / cost[:split, None], 1 / cost[None, split:], high, low)
    hardest = np.minimum(np.concatenate([even.min(axis=1), even.min(axis=0)]), 1 / _TINY)
    tied = hardest < _TINY
    ties = tied.sum(axis=0)
    result = Allocation(tied / np.maximum(ties, 1), np.zeros(runs), np.zeros(runs))
    which = np.flatnonzero(ties == 0)
    if not len(which):
        return result
    if len(which) < runs:
        means, cost, hardest = some_runs(which, means, cost, hardest)
    result.upper[which] = np.inf

    # `spent` is the weight of a control, in units that keep it near 1 for the hardest pair.
    unit = hardest.min(axis=0)
    spent = unit / hardest
    result.weights[:, which] = spent / spent.sum(axis=0)
    importance = np.minimum(spent[:split, None], spent[None, split:])
    multiplier, slack, centring = importance, importance, np.full(len(which), 0.1)
    with np.errstate(all="ignore"):
        for step in range(max_steps):
            x = spent / cost
            x_high, x_low = x[:split, None], x[None, split:]
            high, low = means[:split, None], means[None, split:]
            value, point, fall, rise = pairs.meet(x_high, x_low, high, low)
            part_high = x_high * fall
            reached = part_high + x_low * rise
            share = part_high / reached
            other = 1 - share
            level = np.log(reached / unit)
            if step == 0:
                slack = np.maximum(level, 0) + 0.1
                multiplier = importance * (0.1 / slack)

            total = spent.sum(axis=0)
            lower = value.min(axis=(0, 1)) / total
            load = _by_control(multiplier * share, multiplier * other)
            upper = (load / spent).max(axis=0) / (multiplier / reached).sum(axis=(0, 1))
            better = np.flatnonzero(lower > result.lower[which])
            result.weights[:, which[better]] = (spent / total).take(better, axis=-1)
            result.lower[which] = lower = np.fmax(lower, result.lower[which])
            result.upper[which] = upper = np.fmin(upper, result.upper[which])
            going = upper - lower > tolerance * lower
            if not going.any() or step == max_steps - 1:
                break

            curvature = share * other
            if pairs.plain:
                spread = pairs.family.variance_from_mean(point) * (x_high + x_low) * reached
                exact = (x_high * (high - point)) ** 2 / spread - curvature
                curvature = np.fmin(np.fmax(exact, 0.2 * curvature), 1)
            stiffness = multiplier / slack
            mean_gap = (multiplier * slack).sum(axis=(0, 1)) / importance.sum(axis=(0, 1))
            force = np.maximum(centring * mean_gap, 1e-13) * importance / slack
            force += multiplier - stiffness * level
            bend = multiplier * curvature
            pull_high, pull_low = stiffness * share, stiffness * other
            move = _solve_bipartite(
                spent + _by_control(bend + pull_high * share, bend + pull_low * other),
                pull_high * other - bend,
                _by_control(force * share, force * other) - spent,
            )
            gain = share * move[:split, None] + other * move[None, split:]
            d_slack = gain + level - slack
            d_multiplier = force - stiffness * gain - multiplier
            blocking = np.maximum(-d_slack / slack, -d_multiplier / multiplier).max(axis=(0, 1))
            length = 1 / np.maximum(
                np.maximum(blocking / 0.99, abs(move).max(axis=0) / _LONGEST_STEP), 1
            )
            spent = spent * np.exp(length * move)
            slack = slack + length * d_slack
            multiplier = multiplier + length * d_multiplier
            centring = np.clip((1 - length) ** 2, 0.03, 0.5)

            going &= np.isfinite(spent.sum(axis=0)) & (spent.min(axis=0) > 0)
            if not going.all():
                keep = np.flatnonzero(going)
                if not len(keep):
                    break
                carried = (which, means, cost, unit, spent, importance, multiplier, slack, centring)
                which, means, cost, unit, spent, importance, multiplier, slack, centring = (
                    some_runs(keep, *carried)
                )
    return result


def _by_control(of_high: Floats, of_low: Floats) -> Floats:
    return np.concatenate([of_high.sum(axis=1), of_low.sum(axis=0)])


def _solve_bipartite(diagonal: Floats, coupling: Floats, right: Floats) -> Floats:
    """Solve a symmetric system whose two diagonal blocks are diagonal matrices."""
    split, rest = coupling.shape[:2]
    if split > rest:
        swapped = _solve_bipartite(diagonal[::-1], coupling[::-1, ::-1].swapaxes(0, 1), right[::-1])
        return swapped[::-1]
    ratio = coupling / diagonal[split:]
    reduced = right[:split] - (ratio * right[split:]).sum(axis=1)
    matrix = -np.einsum("abr,cbr->acr", ratio, coupling)
    matrix[range(split), range(split)] += diagonal[:split]
    for row in range(split - 1):
        factor = matrix[row + 1 :, row] / matrix[row, row]
        matrix[row + 1 :] -= factor[:, None] * matrix[row]
        reduced[row + 1 :] -= factor * reduced[row]
    for row in range(split - 1, -1, -1):
        reduced[row] /= matrix[row, row]
        if row:
            reduced[:row] -= matrix[:row, row] * reduced[row]
    others = right[split:] / diagonal[split:] - (ratio * reduced[:, None]).sum(axis=0)
    return np.concatenate([reduced, others])
