"""Intervals and p-values: the constraints that the bets refute."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from policy.arguments import Floats, Mask
from policy.models.stakes import BETS_SHARE
from policy.models.statistics import Summary
from policy.stopping.base import Effort
from policy.stopping.betting.bets import Bets, Search
from policy.stopping.betting.search import Side, against_level, no_spread

#: Trial distances from the estimate, as fractions of the way to the edge of its region.
_SCAN = np.append(np.geomspace(1 / 64, 0.8, 10), [1, 4, 64, 1e4, 1e8])[:, None]
_STEPS = np.linspace(0, 1, 9)[1:, None]
_ROUNDS = 6


@dataclass(frozen=True)
class Comparison:
    """Two controls' means of T(y), compared by :meth:`TrackAndStop.compare`.

    The intervals and the p-value hold together and at all times, for a pair chosen before the data.

    Attributes
    ----------
    difference, ratio : float
        The first mean minus the second, and over it. They are NaN until both are observed.
    difference_interval, ratio_interval : (float, float)
        Each misses with probability at most alpha. The ratio's is endless while the second mean
        may be 0 or below.
    p_value : float
        Two-sided. If the means are equal, it ever falls to p with probability at most p.
    """

    difference: float
    difference_interval: tuple[float, float]
    ratio: float
    ratio_interval: tuple[float, float]
    p_value: float


def nearest_refuted(
    refuted: Callable[[Floats], Mask], start: Floats, reach: Floats, end: Floats
) -> Floats:
    """Return a refuted point close to ``start`` on the way to ``end``, or else ``end``.

    ``refuted`` takes points ``(trials, questions)``. ``reach`` is a guess at the distance.
    """
    sign, each = np.sign(end - start), np.arange(len(start))
    inner, outer = start, end
    trials = start + sign * np.fmin(reach * _SCAN, abs(end - start))
    found = np.zeros(len(start), dtype=bool)
    for _ in range(_ROUNDS + 1):
        trials = np.where(np.isfinite(trials), trials, start)
        hits = refuted(trials) & (trials != start)
        hits[-1] |= found
        first, found = hits.argmax(axis=0), hits.any(axis=0)
        inner = np.where(first > 0, trials[first - 1, each], inner)
        outer = np.where(found, trials[first, each], end)
        trials = np.where(found, inner + (outer - inner) * _STEPS, start)
        trials[-1] = np.where(found, outer, start)
    return outer


def _repeated(side: Side, times: int) -> Side:
    data = side.data.map(lambda array: np.tile(array, times))
    return Side(side.payoffs, data, np.tile(side.unit, times))


def mean_intervals(bets: Bets, data: Summary, log_alpha: float) -> Floats:
    """Return intervals for one run's means, which hold together."""
    models = bets.models
    result, at = np.hstack([models.mean_low, models.mean_high]), np.flatnonzero(data.counts)
    level = math.log(2 * len(result)) - log_alpha
    with np.errstate(all="ignore"):
        for part, (side,) in bets.controls.grouped(data, at):
            for column in range(2):
                result[at[part], column] = _mean_limit(side, column, level)
    return result


def _mean_limit(side: Side, column: int, level: float) -> Floats:
    region, sign = side.payoffs.region(side.data, level, 1), np.array(1.0 - 2 * column)
    means, edge = side.data.means, region.high if column else region.low

    def refuted(trials: Floats) -> Mask:
        found = against_level(
            _repeated(side, len(trials)), trials.ravel(), sign, level, nested=True
        )
        return found.reshape(trials.shape) + math.log(BETS_SHARE) >= level

    end = np.where(no_spread(side, region), -sign * np.inf, edge)
    return nearest_refuted(refuted, means, abs(edge - means), end)


def compare(
    bets: Bets, data: Summary, rows: tuple[int, int], log_alpha: float, pairs: int
) -> Comparison:
    """Compare two controls of one run, widening the result to hold for so many pairs at once."""
    endless = -math.inf, math.inf
    if not data.counts[list(rows)].all():
        return Comparison(math.nan, endless, math.nan, endless, 1.0)
    new, old = (next(bets.controls.grouped(data, np.array([row])))[1][0] for row in rows)
    tails = math.log(2 * pairs)
    level = tails - log_alpha

    def evidence(high: Side, low: Side, shift: Floats, ratio: Floats, level: Any) -> Floats:
        high, low = _repeated(high, shift.size), _repeated(low, shift.size)
        found = bets.pair(high, low, shift.ravel(), ratio.ravel(), Search(Effort.EXACT, level, 0))
        return found.reshape(shift.shape)

    def gap(high: Side, low: Side) -> float:
        """Return a number that the first mean exceeds the second by."""
        first, second = (side.payoffs.region(side.data, level, 2) for side in (high, low))
        start, edge = high.data.means - low.data.means, first.low - second.high
        end = np.where(no_spread(high, first) | no_spread(low, second), -np.inf, edge)
        found = nearest_refuted(
            lambda d: evidence(high, low, -d, np.ones_like(d), level) >= level,
            start,
            start - edge,
            end,
        )
        return float(found[0])

    def factor(high: Side, low: Side) -> float:
        """Return a number that the first mean is at least so many times the second, or 0."""
        first, second = (side.payoffs.region(side.data, level, 2) for side in (high, low))
        start = np.fmin(high.data.means / low.data.means, 1e6 * high.data.means / second.high)
        if not start[0] > 0:
            return 0.0
        edge = np.maximum(first.low / second.high, 0)
        found = nearest_refuted(
            lambda logs: (
                evidence(high, low, 0 * logs, np.exp(np.minimum(-logs, 200)), level) >= level
            ),
            np.log(start),
            np.fmin(np.log(start / edge), 20),
            np.log(edge),
        )
        return float(np.exp(found[0]))

    with np.errstate(all="ignore"):
        first, second = new.data.means[0], old.data.means[0]
        high, low = (new, old) if first >= second else (old, new)
        levels = tails + 1.25 ** np.arange(31.0)
        for _ in range(2):
            shown = np.minimum(evidence(high, low, 0 * levels, 1 + 0 * levels, levels), levels)
            best = levels[shown.argmax()]
            levels = np.append(best * np.linspace(0.78, 1, 30), best)
        p_value = min(1.0, math.exp(min(tails - shown.max(), 0.0)))
        ratios = _ratio_interval(new, old, level, factor)
        return Comparison(
            float(first - second),
            (gap(new, old), -gap(old, new) + 0.0),
            float(first / second),
            ratios,
            p_value,
        )


def _ratio_interval(
    new: Side, old: Side, level: float, factor: Callable[[Side, Side], float]
) -> tuple[float, float]:
    """A ratio is searched for where both means are positive, and else bounded by the regions."""
    first, second = (side.payoffs.region(side.data, level, 2) for side in (new, old))
    (a, b, _), (c, d, _) = first, second
    if no_spread(new, first) | no_spread(old, second):
        return -math.inf, math.inf
    if a[0] >= 0 and c[0] >= 0:
        inverse = factor(old, new)
        return factor(new, old), 1 / inverse if inverse else math.inf
    if c[0] > 0 or d[0] < 0:
        corners = np.concatenate([a / c, a / d, b / c, b / d])
        return float(np.nanmin(corners)), float(np.nanmax(corners))
    return -math.inf, math.inf
