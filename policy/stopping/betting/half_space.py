"""Bets against a half-space, and a lower bound on what they pay over all of its states.

Every control bets out of the half-space. A common scale s lies on the grid of stakes, and given s,
each control draws its own stake near s times its direction, or does not bet. For any weights q on
the scales, Jensen's inequality gives log M >= sum_u f_u(mean_u) - KL(q, the scales' weights), where
f_u is the average under q of the log of what control u's bets pay. The controls then separate, and
any Lagrange multiplier bounds the least of that sum over the half-space.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from policy.arguments import Floats
from policy.models.stakes import LOG_RATIO, least_weight, log_sum, window
from policy.stopping.betting.search import Side

_SCALES, _STAKES = 9, 8
#: Of the bets that are not at the common scale, the share that is no bet at all.
_NO_BET = 0.1
#: The rest fall off by this factor with each step from the common scale.
_DECAY = 0.6
_STAIRS = np.linspace(0, 1, 41)[:, None, None]
_HALVINGS = 12
_CELLS = 28
#: About the least that a control's cells give away, unless its payoffs are linear in the mean.
#: The look at one state gives it away too, which spares most searches that would fail.
_LOOSENESS = 0.03


def offset_weights(steps: Floats, balanced: float) -> tuple[Floats, float]:
    """Return the weight of a stake so many steps from the common scale, and that of no bet."""
    spread = (1 - _NO_BET) * (1 - _DECAY) / (1 + _DECAY) * _DECAY ** abs(steps)
    return balanced * (steps == 0) + (1 - balanced) * spread, (1 - balanced) * _NO_BET


def against_half_space(
    groups: Sequence[tuple[Any, Side]],
    slopes: Floats,
    bounds: Floats,
    nearby: Floats,
    level: float,
    balanced: float,
    *,
    in_means: bool,
    rough: bool,
) -> Floats:
    """Bound log M against ``(slopes * x).sum(axis=0) <= bounds``, within the confidence regions.

    Arrays end in ``(controls, questions)``, and each group has the flat indices of the entries that
    share a model. A control's stakes are the grid's points over its side's unit. ``nearby`` holds
    means near the projection, and with ``rough`` only that state is looked at.
    """

    def each(function: Callable[..., Any], *arrays: Floats) -> Floats:
        flat, result = [a.reshape(*a.shape[:-2], -1) for a in arrays], None
        for part, side in groups:
            found = np.asarray(function(side, *(a[..., part] for a in flat)))
            result = np.empty((*found.shape[:-1], slopes.size)) if result is None else result
            result[..., part] = found
        return np.reshape(result, (*found.shape[:-1], *slopes.shape))  # type: ignore[arg-type]

    def terms(means: Floats) -> Floats:
        return slopes * (means if in_means else each(lambda s, x: s.payoffs.coordinate(x), means))

    def spread(side: Side, means: Floats) -> list[Floats]:
        """Return the ends of the means to cover, and of the log size of a bet at the scale 1."""
        payoffs, data, unit = side
        region = None if rough and payoffs.monotone else payoffs.region(data, level, len(slopes))
        ends = np.array(region[:2] if region else [0 * means + end for end in payoffs.mean_range])
        sizes = payoffs.log_sd(region, np.array([means, means]) if rough else ends)
        return [*ends, *(size[0] - np.log(unit) for size in sizes)]

    low, high, *sizes = each(spread, nearby)
    best = each(lambda side, x: side.payoffs.best_stake(side.data, x) * side.unit, nearby)
    scales = window(np.median(best, axis=0), _SCALES)
    log_weights = np.log(least_weight(scales, *np.max(sizes, axis=1)))
    given = np.sign(slopes), best, scales[:, None] + 0 * slopes
    paid = partial(_given_scale, balanced=balanced)
    at_state = log_weights + each(paid, *given, np.array([nearby, nearby]))[0, :, 0].sum(axis=1)
    total, linear = log_sum(at_state), each(lambda side, x: side.payoffs.linear + 0 * x, slopes)
    found = total - _LOOSENESS * (1 - linear).sum(axis=0)
    if not rough:
        shares, nodes = np.exp(at_state - total), np.linspace(low, high, _CELLS + 1)
        middle, rise = (_mean(shares[:, None, None], part) for part in each(paid, *given, nodes))
        if in_means and not linear.all():
            middle = middle - abs(rise) * each(_curvature, nodes)
        places, room = terms(nodes) - terms(nearby), bounds - terms(nearby).sum(axis=0)
        values = np.concatenate([middle - rise / 2, middle + rise / 2])
        least = _dual_bound(values, np.concatenate([places[:-1], places[1:]]), room)
        found = np.minimum(found, least + _mean(shares, log_weights - np.log(shares)))
    free = not all(side.payoffs.monotone for _, side in groups)
    if free or not rough:
        excluded = terms(np.array([low, high])).min(axis=0).sum(axis=0) > bounds
        found = np.where(excluded, np.inf, found)
    if free:
        # A control that must wait holds the others up if it alone could satisfy the constraint.
        seen = terms(each(lambda side: side.data.means))
        moved = terms(each(lambda side: side.payoffs.withheld(side.data, level)[:2])).min(axis=0)
        found = np.where((seen.sum(axis=0) - seen + moved <= bounds).any(axis=0), -np.inf, found)
    return np.fmax(found, -np.inf)


def _mean(shares: Floats, values: Floats) -> Floats:
    return np.where(shares > 0, shares * values, 0).sum(axis=0)


def _given_scale(
    side: Side, signs: Floats, best: Floats, scales: Floats, nodes: Floats, balanced: float
) -> tuple[Floats, Floats]:
    """Return a line under the log of a control's payoff, for each scale and cell.

    A log-sum-exp of lines is convex, so it lies above its tangent at the middle of the cell. The
    results are the tangent's value there, and its rise across the cell.
    """
    (payoffs, data, unit), log_stakes = side, window(best, _STAKES)
    left, right = payoffs.lines(data, nodes, signs * np.exp(log_stakes) / unit)
    middle = np.fmax((left + right) / 2, -np.inf)
    top = np.maximum(middle.max(axis=(0, 1)), 0)
    each = np.exp(middle - top) * payoffs.kinds[:, None, None, None]
    rises = (each * np.where(each > 0, right - left, 0)).sum(axis=0)
    weights, no_bet = offset_weights(np.rint((scales[:, None] - log_stakes) / LOG_RATIO), balanced)
    total = np.einsum("sjq,jcq->scq", weights, each.sum(axis=0)) + no_bet * np.exp(-top)
    return np.log(total) + top, np.einsum("sjq,jcq->scq", weights, rises) / total


def _curvature(side: Side, nodes: Floats) -> Floats:
    """Bound how far apart a point's shares of a cell are, in the mean and in the lines' coordinate.

    Both grow along the cell, so that stays within the steps between any points on it.
    """
    if side.payoffs.linear:
        return 0 * nodes[1:]
    along = side.payoffs.coordinate(nodes[:-1] + np.diff(nodes, axis=0) * _STAIRS)
    shares = (along - along[0]) / (along[-1] - along[0])
    return np.fmin(np.maximum(shares[1:] - _STAIRS[:-1], _STAIRS[1:] - shares[:-1]).max(axis=0), 1)


def _dual_bound(values: Floats, places: Floats, room: Floats) -> Floats:
    """Bound the least sum of values, one for each control, whose places sum to at most ``room``."""
    values = np.fmax(values, -np.inf)
    spread = [np.ptp(np.where(np.isfinite(a), a, 0), axis=0).sum(axis=0) for a in (values, places)]
    log_multiplier, step, best = np.log(spread[0] / spread[1]), 4.0, values.min(axis=0).sum(axis=0)
    for _ in range(_HALVINGS):
        multiplier = np.exp(log_multiplier)
        trial = values + multiplier * places
        used = np.take_along_axis(places, trial.argmin(axis=0)[None], axis=0)[0].sum(axis=0)
        best = np.fmax(best, trial.min(axis=0).sum(axis=0) - multiplier * room)
        log_multiplier, step = log_multiplier + np.where(used > room, step, -step), step / 2
    return best
