"""Bets against a half-space, and a lower bound on what they pay over all of its states.

Every control bets out of the half-space. A common scale s lies on the grid of stakes, and given s,
each control draws its own stake near s times its direction, or does not bet. For any weights q on
the scales, Jensen's inequality gives log M >= sum_u f_u(mean_u) - KL(q, the scales' weights), where
f_u is the average under q of the log of what control u's bets pay. The controls then separate, and
any Lagrange multiplier bounds the least of that sum over the half-space.
"""

from collections.abc import Sequence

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
    sides: Sequence[Side],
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

    A control's stakes are the grid's points over its side's unit. ``nearby`` holds means near the
    projection, and with ``rough`` only that state is looked at.
    """

    def terms(u: int, means: Floats) -> Floats:
        return slopes[u] * (means if in_means else sides[u].payoffs.coordinate(means))

    def least_excess(ends: Sequence[Sequence[Floats]]) -> Floats:
        """Return how much each control can lower the sum by moving to an end of its range."""
        return np.array(
            [np.minimum(terms(u, low), terms(u, high)) for u, (low, high, *_) in enumerate(ends)]
        )

    free = not all(side.payoffs.monotone for side in sides)
    regions: list = [None] * len(sides)
    spans = [np.array([point, point]) for point in nearby]
    if free or not rough:
        regions = [side.payoffs.region(side.data, level, len(sides)) for side in sides]
    if not rough:
        spans = [np.array(region[:2]) for region in regions]
    best = [s.payoffs.best_stake(s.data, x) * s.unit for s, x in zip(sides, nearby, strict=True)]
    scales = window(np.median(best, axis=0), _SCALES)
    sizes = [
        np.array(s.payoffs.log_sd(r, n)) - np.log(s.unit)
        for s, r, n in zip(sides, regions, spans, strict=True)
    ]
    log_weights = np.log(least_weight(scales, *np.max(sizes, axis=0)))

    def paid(u: int, nodes: Floats) -> tuple[Floats, Floats]:
        return _given_scale(
            sides[u], np.sign(slopes[u]), window(best[u], _STAKES), scales, nodes, balanced
        )

    at_state = log_weights + sum(paid(u, np.array([x, x]))[0][:, 0] for u, x in enumerate(nearby))
    total = log_sum(at_state)
    found = total - _LOOSENESS * sum(not side.payoffs.linear for side in sides)
    if not rough:
        shares = np.exp(at_state - total)
        values, places = [], []
        for u, (low, high) in enumerate(spans):
            nodes = np.linspace(low, high, _CELLS + 1)
            middle, rise = (_mean(shares[:, None], part) for part in paid(u, nodes))
            if in_means and not sides[u].payoffs.linear:
                middle = middle - abs(rise) * _curvature(sides[u], nodes)
            place = terms(u, nodes) - terms(u, nearby[u])
            values.append(np.concatenate([middle - rise / 2, middle + rise / 2]))
            places.append(np.concatenate([place[:-1], place[1:]]))
        room = bounds - sum(terms(u, x) for u, x in enumerate(nearby))
        least = _dual_bound(values, places, room) + _mean(shares, log_weights - np.log(shares))
        found = np.minimum(found, least)
    if regions[0] is not None:
        found = np.where(least_excess(regions).sum(axis=0) > bounds, np.inf, found)
    if free:
        # A control that must wait holds the others up if it alone could satisfy the constraint.
        seen = np.array([terms(u, side.data.means) for u, side in enumerate(sides)])
        moved = least_excess([side.payoffs.withheld(side.data, level) for side in sides])
        found = np.where((seen.sum(axis=0) - seen + moved <= bounds).any(axis=0), -np.inf, found)
    return np.fmax(found, -np.inf)


def _mean(shares: Floats, values: Floats) -> Floats:
    return np.where(shares > 0, shares * values, 0).sum(axis=0)


def _given_scale(
    side: Side, signs: Floats, log_stakes: Floats, scales: Floats, nodes: Floats, balanced: float
) -> tuple[Floats, Floats]:
    """Return a line under the log of a control's payoff, for each scale and cell.

    A log-sum-exp of lines is convex, so it lies above its tangent at the middle of the cell. The
    results are the tangent's value there, and its rise across the cell.
    """
    payoffs, data, unit = side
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
    along = side.payoffs.coordinate(nodes[:-1] + np.diff(nodes, axis=0) * _STAIRS)
    shares = (along - along[0]) / (along[-1] - along[0])
    return np.fmin(np.maximum(shares[1:] - _STAIRS[:-1], _STAIRS[1:] - shares[:-1]).max(axis=0), 1)


def _dual_bound(values: list[Floats], places: list[Floats], room: Floats) -> Floats:
    """Bound the least sum of values, one for each control, whose places sum to at most ``room``."""
    value, place, each = np.fmax(values, -np.inf), np.array(places), np.arange(len(room))
    spread = [np.ptp(np.where(np.isfinite(a), a, 0), axis=1).sum(axis=0) for a in (value, place)]
    log_multiplier, step = np.log(spread[0] / spread[1]), 4.0
    best = value.min(axis=1).sum(axis=0)
    for _ in range(_HALVINGS):
        multiplier = np.exp(log_multiplier)
        trial = value + multiplier * place
        lowest = np.arange(len(value))[:, None], trial.argmin(axis=1), each
        best = np.fmax(best, trial[lowest].sum(axis=0) - multiplier * room)
        log_multiplier = log_multiplier + np.where(place[lowest].sum(axis=0) > room, step, -step)
        step /= 2
    return best
