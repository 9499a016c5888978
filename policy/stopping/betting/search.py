"""Lower bounds on what the bets pay, over all the states of a constraint on one or two means."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats, Mask
from policy.models.payoffs import Payoffs
from policy.models.stakes import BETS_SHARE, LOG_RATIO, WINDOW, least_weight, log_sum, window
from policy.models.statistics import Summary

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
#: One window of stakes serves two controls whose best stakes are within this factor.
_ONE_WINDOW = 6
#: Cells are cut finer, up to so many times, while their bound gives away more than this evidence.
_REFINEMENTS, _SLACK = 6, 0.2


class Side(NamedTuple):
    """A control with its data, for a batch of questions."""

    payoffs: Payoffs
    data: Summary
    #: Its stakes are the grid's points over this.
    unit: Any

    def map(self, change: Callable[[Any], Any]) -> "Side":
        """Apply a function to each of the arrays that have an entry for every question."""
        return Side(self.payoffs, self.data.map(change), change(self.unit))

    def negated(self) -> "Side | None":
        """Return the control as its bets would see -y, if its model has a mirror image."""
        image, data = self.payoffs.mirror_image, self.data._replace(means=-self.data.means)
        return None if image is None else Side(image, data, self.unit)


def against_level(
    side: Side, means: Floats, signs: Floats, level: Any, controls: Any = 1, *, nested: bool = False
) -> Floats:
    """Bound log M against "at most ``means``" where ``signs`` is 1, and "at least" where -1.

    With ``nested``, the bets are sized at the state and not at ``means``, so that they are the
    same for every constraint that holds it, as an interval needs. With a free variance, the result
    is also at least the level at which the confidence region leaves the constraint out.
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
    paid = log_sum(terms.reshape(-1, len(means)))
    if payoffs.monotone:
        return paid
    excluded = payoffs.exclusion(data, means, controls)
    # This is no payoff, so under the level it must not be multiplied by other controls' payoffs.
    usable = (signs * (data.means - means) > 0) & ((controls == 1) | (excluded >= level))
    withheld = payoffs.withheld(data, level)
    waiting = (withheld.low <= means) & (means <= withheld.high)
    return np.where(waiting, -np.inf, np.fmax(paid, np.where(usable, excluded, -np.inf)))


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
    high: Side,
    low: Side,
    shift: Any,
    ratio: Any,
    level: Any,
    balanced: float,
    *,
    rough: bool,
    mirror: bool = False,
) -> Floats:
    """Bound log M against ``ratio * mean[high] + shift <= mean[low]``.

    The bets raise ``high`` and lower ``low``, and are sized at the mean of ``low``. Moving the mean
    of ``high`` up to the boundary only lowers the bound on each payoff, so the search is along the
    boundary, within the confidence regions. With ``rough`` it looks at one point instead.

    With ``mirror``, and models that have a mirror image, half of the weight goes to the same bets
    on the negated data. There the two controls change places, so the result favours neither.
    """
    pair = _Boundary(high, low, shift, ratio, balanced)
    if high.payoffs.monotone and low.payoffs.monotone:
        return _paid(pair if rough else pair.within_regions(level), level, rough=rough)
    pair = pair.within_regions(level)
    paid = _paid(pair, level, rough=rough)
    if mirror and (first := low.negated()) and (second := high.negated()):
        image = _Boundary(first, second, shift / ratio, 1 / ratio, balanced).within_regions(level)
        paid = np.logaddexp(paid, _paid(image, level, rough=rough)) - math.log(2)
    least = high.payoffs.withheld(high.data, level).low
    most = low.payoffs.withheld(low.data, level).high
    waiting = (ratio * least + shift <= low.data.means) | (ratio * high.data.means + shift <= most)
    return np.where(waiting, -np.inf, np.fmax(paid, _exclusion(pair)))


class _Boundary(NamedTuple):
    """The arguments of :func:`against_pair`, and the regions of ``high`` and ``low`` if needed."""

    high: Side
    low: Side
    shift: Any
    ratio: Any
    balanced: float
    upper: Any = None
    lower: Any = None

    def within_regions(self, level: Any) -> "_Boundary":
        upper, lower = (side.payoffs.region(side.data, level, 2) for side in (self.high, self.low))
        return self._replace(upper=upper, lower=lower)


def _paid(pair: _Boundary, level: Any, *, rough: bool) -> Floats:
    """Return log M at the state nearest to the data, or else a bound on it within the regions."""
    high, low, shift, ratio, _, upper, lower = pair
    centre = meeting(high, low, shift, ratio)
    if rough:
        return _on_cells(pair, centre, np.array([centre, centre]), None)[0][0]
    start = np.minimum(np.maximum(lower.low, ratio * upper.low + shift), centre)
    end = np.maximum(lower.high, centre)
    bounded = np.isfinite(end - start)
    nodes = cells(np.where(bounded, start, centre), centre, np.where(bounded, end, centre))
    return np.where(bounded, _least(pair, centre, nodes, level, _REFINEMENTS), -np.inf)


def _exclusion(pair: _Boundary) -> Floats:
    """Return a level up to which both regions stop short of one point on the boundary.

    The point divides the gap as the regions' widths do, which is best when they just touch.
    """
    high, low, shift, ratio, _, upper, lower = pair
    gap = ratio * high.data.means + shift - low.data.means
    widths = ratio * (high.data.means - upper.low) / (lower.high - low.data.means)
    point = low.data.means + np.fmax(gap / (1 + widths), 0)
    partner = np.minimum((point - shift) / ratio, high.data.means)
    return np.minimum(
        high.payoffs.exclusion(high.data, partner, 2), low.payoffs.exclusion(low.data, point, 2)
    )


def _least(pair: _Boundary, centre: Floats, nodes: Floats, level: Any, refinements: int) -> Floats:
    """Bound log M between the outer nodes, cutting the cells finer where that may gain much."""
    high, low, shift, ratio, balanced, upper, _ = pair
    far = np.minimum(upper.low, (nodes[0] - shift) / ratio)
    middles, bounds = _on_cells(pair, centre, nodes, far, closely=refinements < _REFINEMENTS)
    least, attained = bounds.min(axis=0), middles.min(axis=0)
    loose = bounds < np.minimum(0.99 * attained - _SLACK, level - math.log(BETS_SHARE) + 1e-9)
    at = np.flatnonzero(loose.any(axis=0) & (attained > 0))
    if not (refinements and len(at)):
        return least

    def some(values: Any) -> Any:
        return values[..., at] if np.ndim(values) else values

    loose = some(loose)
    inside = np.maximum.accumulate(loose) & np.maximum.accumulate(loose[::-1])[::-1]
    first = inside.argmax(axis=0)
    start, end = nodes[first, at], nodes[first + inside.sum(axis=0), at]
    finer = np.linspace(start, end, len(nodes))
    part = _Boundary(high.map(some), low.map(some), some(shift), some(ratio), balanced)
    level = some(level)
    inner = _least(part.within_regions(level), some(centre), finer, level, refinements - 1)
    outer = np.where(inside, np.inf, some(bounds)).min(axis=0)
    least[at] = np.maximum(least[at], np.minimum(inner, outer))
    return least


def _on_cells(
    pair: _Boundary, centre: Floats, nodes: Floats, far: Any, *, closely: bool = False
) -> tuple[Floats, Floats]:
    """Return about log M at the middle of each cell, and a lower bound on it across the cell.

    The stakes are those that suit the state at ``centre``.
    """
    high, low, shift, ratio, balanced, _, _ = pair
    partners = (nodes - shift) / ratio
    partner = np.clip((centre - shift) / ratio, *high.payoffs.mean_range)
    grid, used = _windows(
        high.payoffs.best_stake(high.data, partner) * high.unit,
        low.payoffs.best_stake(low.data, centre) * low.unit,
    )
    log_stakes, log_sd = (grid - np.log(low.unit))[:, None], _log_sd(pair, partners, nodes)
    kinds = max(high.payoffs.kinds, low.payoffs.kinds, key=len)
    weights = kinds[:, None, None, None] * least_weight(log_stakes, *log_sd)
    least = most = balanced
    if not high.payoffs.linear:
        most, least = (balanced / (1 + np.exp(2 * (log_stakes + x - _LOG_LARGE))) for x in log_sd)
    stakes = np.exp(grid)
    up = high.payoffs.lines(high.data, partners, stakes / high.unit, far)
    down = low.payoffs.lines(low.data, nodes, -stakes / low.unit)
    if used is not None:
        up, down = np.where(used, up, -np.inf), np.where(used, down, -np.inf)
    shares = weights * least, weights * (1 - most)
    value, rise, fall = _tangent(up, down, *shares)
    middles = np.fmax(value, -np.inf)
    if far is None:
        return middles, middles
    # A log-sum-exp of lines is convex, so it lies above its tangent at the middle of the cell.
    value -= abs(rise + fall) / 2
    identical = high.payoffs is low.payoffs and np.all((shift == 0) & (ratio == 1))
    if not (identical or (high.payoffs.linear and low.payoffs.linear)):
        value -= np.minimum(abs(rise), abs(fall)) * _curvature(high, low, partners, nodes)
    if closely:
        # Where one steep line sets the tangent, each bet's worse end is the better bound.
        up, down = (np.array([lines.min(axis=0)] * 2) for lines in (up, down))
        value = np.fmax(value, _tangent(up, down, *shares)[0])
    return middles, np.fmax(value, -np.inf)


def _windows(first: Floats, second: Floats) -> tuple[Floats, Mask | None]:
    """Return the log stakes to evaluate for two controls' best stakes, and those that count.

    One window serves both, unless the spreads or the counts differ so much that the smaller stake
    falls below it. A second window then follows, and counts for those questions only.
    """
    larger, smaller = np.fmax(first, second), np.fmin(first, second)
    grid, apart = window(larger), smaller * _ONE_WINDOW < larger
    if not apart.any():
        return grid, None
    grid = np.concatenate([grid, np.minimum(window(smaller), grid - WINDOW * LOG_RATIO)])
    return grid, (apart | (np.arange(2 * WINDOW) < WINDOW)[:, None])[:, None]


def cells(start: Floats, centre: Floats, end: Floats, steps: Floats = _CELLS) -> Floats:
    """Return increasing nodes from ``start`` to ``end``, closest together at ``centre``."""
    left, right = centre - start, end - centre
    unit = np.maximum(np.minimum(left, right) / 2, np.maximum(left, right) / 100) + 1e-300
    before, after = (unit * np.sinh(np.arcsinh(extent / unit) * steps) for extent in (left, right))
    nodes = np.clip(np.concatenate([centre - before[:0:-1], centre + after]), start, end)
    nodes[0], nodes[-1] = start, end
    return nodes


def _log_sd(pair: _Boundary, partners: Floats, nodes: Floats) -> tuple[Floats, Floats]:
    """The bets are sized by the standard deviation of ``low``, or of ``high`` if that is free."""
    least, most = pair.low.payoffs.log_sd(pair.lower, nodes)
    if pair.upper is None or pair.upper.log_sd is None:
        return least, most
    own = pair.high.payoffs.log_sd(pair.upper, partners)
    return np.maximum(least, own[0]), np.maximum(most, own[1])


def _tangent(
    up: Floats, down: Floats, balanced: Floats, unbalanced: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return log M at the middle of each cell, and its change across it by each control's lines.

    The weights go with the stake of the low control wherever that bets, and else with the other's.
    Two stakes are paired only within a block, which is one window of one kind of bet.
    """
    if up.shape != down.shape:
        up, down = np.broadcast_arrays(up, down)
    blocks = -1, WINDOW, *up.shape[3:]
    first, rises, top_first = _scaled(up.reshape(2, *blocks))
    second, falls, top_second = _scaled(down.reshape(2, *blocks))
    balanced, unbalanced = (
        w.reshape(len(first), WINDOW, *w.shape[2:]) for w in (balanced, unbalanced)
    )

    def mixed(values: Floats) -> Floats:
        return (_UNBALANCED @ values.reshape(len(values), WINDOW, -1)).reshape(values.shape)

    first_alone = unbalanced * (_ALONE * np.exp(-top_second))
    of_first = first * (balanced * second + mixed(unbalanced * second) + first_alone)
    second_alone = _ALONE * np.exp(-top_first)
    of_second = second * (balanced * first + unbalanced * (mixed(first) + second_alone))
    total = (of_second + first * first_alone).sum(axis=1)
    rise, fall = (of_first * rises).sum(axis=1) / total, (of_second * falls).sum(axis=1) / total
    values = np.log(total) + (top_first + top_second)[:, 0]
    if len(values) == 1:
        return values[0], rise[0], fall[0]
    value = log_sum(values)
    shares = np.exp(values - value)
    return value, np.nansum(shares * rise, axis=0), np.nansum(shares * fall, axis=0)


def _scaled(lines: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the middle payoffs over their block's largest or 1, their slopes, and its log."""
    middle = (lines[0] + lines[1]) / 2
    sound = middle > -np.inf
    middle = np.where(sound, middle, -np.inf)
    top = np.maximum(middle.max(axis=1, keepdims=True), 0)
    return np.exp(middle - top), np.where(sound, lines[1] - lines[0], 0), top


def _curvature(high: Side, low: Side, partners: Floats, nodes: Floats) -> Floats:
    """Bound how far apart the two controls' shares of a cell can be, on the boundary.

    Both grow along it, so it stays within the steps between any points on it.
    """
    shares = []
    for side, ends in ((high, partners), (low, nodes)):
        places = side.payoffs.coordinate(ends[:-1] + np.diff(ends, axis=0) * _STAIRS)
        shares.append((places - places[0]) / (places[-1] - places[0]))
    first, second = shares
    return np.fmin(np.maximum(first[1:] - second[:-1], second[1:] - first[:-1]).max(axis=0), 1)
