"""Lower bounds on what the bets pay, over all the states of a constraint on one or two means."""

import math
from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats
from policy.models.payoffs import Payoffs, Region
from policy.models.stakes import WINDOW, least_weight, log_sum, window
from policy.models.statistics import Summary, least_scatter

#: Each side of the centre has nine cells, which widen outward.
_CELLS = np.linspace(0, 1, 10)[:, None]
_STAIRS = np.linspace(0, 1, 25)[:, None, None]
#: Of the bets on a pair that are not balanced, the share for each control betting alone.
_ALONE = 0.08
#: The rest fall off by this factor with each step between the two stakes.
_DECAY = 0.6
_STEPS = abs(np.arange(WINDOW)[:, None] - np.arange(WINDOW))
_UNBALANCED = (1 - 2 * _ALONE) * (1 - _DECAY) / (1 + _DECAY) * _DECAY**_STEPS
#: Half as many bets of this size are balanced, since over so large a step the variance changes.
_LOG_LARGE = math.log(0.4)


class Side(NamedTuple):
    """A control with its data, for a batch of questions."""

    payoffs: Payoffs
    data: Summary
    #: Its stakes are the grid's points over this.
    unit: Any


def against_level(
    side: Side, means: Floats, signs: Floats, level: Any, controls: Any = 1, *, nested: bool = False
) -> Floats:
    """Bound log M against "at most ``means``" where ``signs`` is 1, and "at least" where -1.

    With ``nested``, the bets are sized at the state and not at ``means``, so that they are the
    same for every constraint that holds it, as an interval needs.
    """
    payoffs, data, unit = side
    region = far = None
    nodes = span = np.array([means, means])
    if nested or not payoffs.monotone:
        region = payoffs.region(data, level, controls)
        far = np.where(signs > 0, np.minimum(region.low, means), np.maximum(region.high, means))
        span = np.sort([far, means], axis=0) if nested else nodes
    log_stakes = window(payoffs.best_stake(data, means) * unit, WINDOW + 2, 4.0) - np.log(unit)
    weights = least_weight(log_stakes[:, None], *payoffs.log_sd(region, span))
    found = payoffs.lines(data, nodes, signs * np.exp(log_stakes), far)[0]
    terms = np.fmax(found + np.log(payoffs.kinds[:, None, None, None] * weights), -np.inf)
    return np.where(no_spread(side, region), -np.inf, log_sum(terms.reshape(-1, len(means))))


def no_spread(side: Side, region: Region | None) -> Any:
    """Mark supposedly normal data that have shown no spread, as rare events do before the first.

    They say nothing of how far the mean may be from them, so they refute no level or margin.
    """
    counts, means, scatters = side.data.counts, side.data.means, side.data.scatters
    if region is None or region.log_sd is None or scatters is None:
        return False
    return scatters <= 4 * least_scatter(counts, means)


def meeting(high: Side, low: Side, shift: Any, ratio: Any, by_counts: bool = False) -> Floats:
    """Return a mean of ``low`` at which the boundary is about nearest to the data."""
    least, (floor, roof) = high.payoffs.mean_range[0], low.payoffs.mean_range
    left = np.clip(np.maximum(low.data.means, ratio * least + shift), floor, roof)
    right = np.clip(ratio * high.data.means + shift, floor, roof)
    first, second = (side.data.counts if by_counts else _precision(side) for side in (high, low))
    return left + (right - left) / (1 + ratio**2 * second / first)


def _precision(side: Side) -> Floats:
    """Return the count over the variance, up to a factor that one family's controls share."""
    free = not side.payoffs.monotone
    return side.data.information if free else side.data.information / side.payoffs.unit**2


def against_pair(
    high: Side, low: Side, shift: Any, ratio: Any, level: Any, balanced: float, *, rough: bool
) -> Floats:
    """Bound log M against ``ratio * mean[high] + shift <= mean[low]``.

    The bets raise ``high`` and lower ``low``, and are sized at the mean of ``low``. Moving the mean
    of ``high`` up to the boundary only lowers the bound on each payoff, so the search is along the
    boundary, within the confidence regions. With ``rough`` it looks at one point instead.
    """
    centre = meeting(high, low, shift, ratio)
    upper = lower = None
    if not (rough and high.payoffs.monotone and low.payoffs.monotone):
        upper, lower = (side.payoffs.region(side.data, level, 2) for side in (high, low))
    nodes, far = np.array([centre, centre]), None
    if not rough:
        assert upper is not None
        assert lower is not None
        start = np.minimum(np.maximum(lower.low, ratio * upper.low + shift), centre)
        end = np.maximum(lower.high, centre)
        if lower.log_sd is not None or upper.log_sd is not None:
            # Those regions rest on normality, and shrink to a point on data that repeat a value.
            start = np.minimum(start, low.data.means)
            end = np.maximum(end, ratio * high.data.means + shift)
            end = np.minimum(end, low.payoffs.mean_range[1])
        bounded = np.isfinite(end - start)
        start, end = np.where(bounded, start, centre), np.where(bounded, end, centre)
        nodes, far = cells(start, centre, end), np.minimum(upper.low, (start - shift) / ratio)
    partners = (nodes - shift) / ratio
    partner = np.clip((centre - shift) / ratio, *high.payoffs.mean_range)
    best = np.fmax(
        high.payoffs.best_stake(high.data, partner) * high.unit,
        low.payoffs.best_stake(low.data, centre) * low.unit,
    )
    grid = window(best)
    log_stakes, log_sd = (grid - np.log(low.unit))[:, None], _log_sd(low, upper, lower, nodes)
    kinds = max(high.payoffs.kinds, low.payoffs.kinds, key=len)
    weights = kinds[:, None, None, None] * least_weight(log_stakes, *log_sd)
    least = most = balanced
    if not high.payoffs.linear:
        most, least = (balanced / (1 + np.exp(2 * (log_stakes + x - _LOG_LARGE))) for x in log_sd)
    stakes = np.exp(grid)
    up = high.payoffs.lines(high.data, partners, stakes / high.unit, far)
    down = low.payoffs.lines(low.data, nodes, -stakes / low.unit)
    value, rise, fall = _tangent(up, down, weights * least, weights * (1 - most))
    plain = (shift == 0) & (ratio == 1)
    value = np.where(
        no_spread(high, upper) & no_spread(low, lower) & np.logical_not(plain), -np.inf, value
    )
    if rough:
        return np.fmax(value[0], -np.inf)
    # A log-sum-exp of lines is convex, so it lies above its tangent at the middle of the cell.
    value -= abs(rise + fall) / 2
    identical = high.payoffs is low.payoffs and np.all(plain)
    if not (identical or (high.payoffs.linear and low.payoffs.linear)):
        value -= np.minimum(abs(rise), abs(fall)) * _bend(high, low, partners, nodes)
    return np.where(bounded, np.fmax(value.min(axis=0), -np.inf), -np.inf)


def cells(start: Floats, centre: Floats, end: Floats, steps: Floats = _CELLS) -> Floats:
    """Return increasing nodes from ``start`` to ``end``, closest together at ``centre``."""
    left, right = centre - start, end - centre
    unit = np.maximum(np.minimum(left, right) / 2, np.maximum(left, right) / 100) + 1e-300
    before, after = (unit * np.sinh(np.arcsinh(reach / unit) * steps) for reach in (left, right))
    nodes = np.clip(np.concatenate([centre - before[:0:-1], centre + after]), start, end)
    nodes[0], nodes[-1] = start, end
    return nodes


def _log_sd(
    low: Side, upper: Region | None, lower: Region | None, nodes: Floats
) -> tuple[Floats, Floats]:
    """The bets are sized by the standard deviation of ``low``, or of ``high`` if that is free."""
    least, most = low.payoffs.log_sd(lower, nodes)
    if upper is None or upper.log_sd is None:
        return least, most
    return np.maximum(least, upper.log_sd[0]), np.maximum(most, upper.log_sd[1])


def _tangent(
    up: Floats, down: Floats, balanced: Floats, unbalanced: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return log M at the middle of each cell, and its change across it by each control's lines.

    The weights go with the stake of the low control wherever that bets, and else with the other's.
    """
    (first, rises, top_first), (second, falls, top_second) = _scaled(up), _scaled(down)

    def mixed(values: Floats) -> Floats:
        return (_UNBALANCED @ values.reshape(len(values), WINDOW, -1)).reshape(values.shape)

    first_alone = unbalanced * (_ALONE * np.exp(-top_second))
    of_first = first * (balanced * second + mixed(unbalanced * second) + first_alone)
    second_alone = _ALONE * np.exp(-top_first)
    of_second = second * (balanced * first + unbalanced * (mixed(first) + second_alone))
    total = (of_second + first * first_alone).sum(axis=(0, 1))
    rise, fall = (of_first * rises).sum(axis=(0, 1)), (of_second * falls).sum(axis=(0, 1))
    return np.log(total) + top_first + top_second, rise / total, fall / total


def _scaled(lines: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the payoffs at the middle over their largest or 1, their slopes, and its log."""
    middle = (lines[0] + lines[1]) / 2
    sound = middle > -np.inf
    middle = np.where(sound, middle, -np.inf)
    top = np.maximum(middle.max(axis=(0, 1)), 0)
    return np.exp(middle - top), np.where(sound, lines[1] - lines[0], 0), top


def _bend(high: Side, low: Side, partners: Floats, nodes: Floats) -> Floats:
    """Bound how far apart the two controls' shares of a cell can be, on the boundary.

    Both grow along it, so it stays within the steps between any points on it.
    """
    shares = []
    for side, ends in ((high, partners), (low, nodes)):
        places = side.payoffs.coordinate(ends[:-1] + np.diff(ends, axis=0) * _STAIRS)
        shares.append((places - places[0]) / (places[-1] - places[0]))
    first, second = shares
    return np.fmin(np.maximum(first[1:] - second[:-1], second[1:] - first[:-1]).max(axis=0), 1)
