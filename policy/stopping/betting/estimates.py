"""Intervals and p-values: the constraints that the bets refute."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from policy.arguments import Floats, Mask
from policy.models.payoffs import Region
from policy.models.stakes import BETS_SHARE, PRIOR_SHARE
from policy.models.statistics import Summary
from policy.stopping.base import Effort
from policy.stopping.betting.bets import Bets, Search
from policy.stopping.betting.search import Side, against_level

#: Trial distances from the estimate, as multiples of a guess.
_SCAN = np.concatenate(
    [np.geomspace(1e-16, 1e-3, 7), np.geomspace(1 / 64, 0.8, 10), [1, 4, 64, 1e4, 1e8]]
)[:, None]
#: Each later round tries these fractions of the way across the bracket, on a log scale.
_STEPS = np.linspace(0, 1, 9)[1:-1, None]
_ENDLESS = -math.inf, math.inf
#: No ratio is tried beyond this, since its square must be a float.
_LOG_FARTHEST = 200.0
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
        Each misses with probability at most alpha. They leave out 0 and 1 exactly when the p-value
        is at most alpha, except that the ratio's is endless while the second mean may be 0.
    p_value : float
        Two-sided. If the means are equal, it ever falls to p with probability at most p. A verdict
        is one-sided and shares alpha in its own way, so it can come before or after p <= alpha.
    """

    difference: float
    difference_interval: tuple[float, float]
    ratio: float
    ratio_interval: tuple[float, float]
    p_value: float


def nearest_refuted(
    refuted: Callable[[Floats], Mask], start: Floats, guess: Floats, end: Floats
) -> Floats:
    """Return a refuted point close to ``start`` on the way to ``end``, which counts as refuted.

    ``refuted`` takes points ``(trials, questions)``. ``guess`` is about the distance to the answer.
    """
    sign, each, whole = np.sign(end - start), np.arange(len(start)), abs(end - start)
    inner, outer = np.fmin(guess, whole) * _SCAN[0] / 2, whole
    distances = np.fmin(guess * _SCAN, whole)
    for _ in range(_ROUNDS + 1):
        points = start + sign * distances
        points = np.where(np.isfinite(points), points, start)
        hits = refuted(points) & (points != start) | (distances >= outer)
        first = np.where(hits.any(axis=0), hits.argmax(axis=0), len(hits))
        ladder = np.vstack([inner, distances, outer])
        inner, outer = ladder[first, each], ladder[first + 1, each]
        distances = inner * (outer / inner) ** _STEPS
    return np.where(outer < whole, start + sign * outer, end)


def _repeated(side: Side, times: int) -> Side:
    return side.map(lambda values: np.tile(values, times))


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


def _bounds(side: Side, level: float, controls: int) -> Region:
    """Return bounds on a mean that need no bets: its region, and what it may not refute yet."""
    region = side.payoffs.region(side.data, level, controls)
    withheld = side.payoffs.withheld(side.data, level)
    return Region(np.minimum(region.low, withheld.low), np.maximum(region.high, withheld.high))


def _mean_limit(side: Side, column: int, level: float) -> Floats:
    bounds, sign = _bounds(side, level, 1), np.array(1.0 - 2 * column)
    means, edge = side.data.means, bounds.high if column else bounds.low

    def refuted(trials: Floats) -> Mask:
        found = against_level(
            _repeated(side, len(trials)), trials.ravel(), sign, level, nested=True
        )
        return found.reshape(trials.shape) + math.log(BETS_SHARE) >= level

    return nearest_refuted(refuted, means, abs(edge - means), edge)


def waiting_for(bets: Bets, data: Summary, log_alpha: float) -> dict[int, str]:
    """Return the controls of one run that wait for more than data, with what each waits for."""
    at, level, reasons = np.flatnonzero(data.counts), -log_alpha, dict[int, str]()
    with np.errstate(all="ignore"):
        for part, (side,) in bets.controls.grouped(data, at):
            withheld = side.payoffs.withheld(side.data, level)
            delayed = np.zeros(len(side.data.counts), dtype=bool)
            for sign, end in ((1.0, withheld.low), (-1.0, withheld.high)):
                if (end != side.data.means).any():
                    beyond = np.nextafter(end, -sign * np.inf)
                    delayed |= against_level(side, beyond, np.array(sign), level) >= level
            found = side.payoffs.waiting_for(side.data, delayed)
            reasons.update(zip(at[part].tolist(), found, strict=True))
    return {row: reasons[row] for row in sorted(reasons) if reasons[row]}


def compare(
    bets: Bets, data: Summary, rows: tuple[int, int], log_alpha: float, pairs: int
) -> Comparison:
    """Compare two controls of one run, widening the result to hold for so many pairs at once."""
    if not data.counts[list(rows)].all():
        return Comparison(math.nan, _ENDLESS, math.nan, _ENDLESS, 1.0)
    new, old = (next(bets.controls.grouped(data, np.array([row])))[1][0] for row in rows)
    with np.errstate(all="ignore"):
        prior = _by_prior(bets, data, rows) if new.payoffs is old.payoffs else 0.0
        pair = _Pair(bets, (new, old), math.log(2 * pairs), log_alpha, prior)
        return Comparison(
            float(pair.first - pair.second),
            pair.difference_interval(),
            float(pair.first / pair.second),
            pair.ratio_interval(),
            pair.p_value,
        )


def _by_prior(bets: Bets, data: Summary, rows: tuple[int, int]) -> float:
    """Return the evidence of the mixture's prior against equal means, which a verdict may use."""
    if not bets.models.exact:
        return 0.0
    counts, means = data.counts[rows, 0], data.means[rows, 0]
    common = np.clip(counts @ means / counts.sum(), means.min(), means.max())
    losses = counts * bets.models.space.families[rows[0]].kl_mean(means, common)
    regrets = bets.controls.regret(data, Effort.EXACT)[rows, 0]
    return float((losses - regrets).sum()) + math.log(PRIOR_SHARE)


class _Pair:
    """Two controls of one run. Equal means are judged once, and both intervals follow that."""

    def __init__(
        self, bets: Bets, sides: tuple[Side, Side], log_tails: float, log_alpha: float, shown: float
    ) -> None:
        new, old = sides
        self._bets, self._sides, self._level = bets, sides, log_tails - log_alpha
        self.first, self.second = new.data.means[0], old.data.means[0]
        self._bounds = [np.concatenate(_bounds(side, self._level, 2)[:2]) for side in sides]
        # More evidence can be shown only with wider regions, so the best level is searched for.
        levels = np.append(log_tails + 1.25 ** np.arange(-8.0, 31), self._level)
        for _ in range(2):
            found = np.minimum(self._evidence(self.first > self.second, 0, 1, levels), levels)
            shown = max(0.0, shown, found.max())
            levels = shown * np.linspace(1, 1.25, 30)
        self._unequal = shown >= self._level
        self.p_value = math.exp(min(log_tails - shown, 0.0))

    def _evidence(self, rising: bool, shift: Any, ratio: Any, level: Any) -> Floats:
        """Return the evidence against ``first <= ratio * second + shift``, or else its reverse."""
        shift, ratio, level = np.broadcast_arrays(shift, ratio, level)
        new, old = (_repeated(side, shift.size) for side in self._sides)
        line = (new, old, -shift / ratio, 1 / ratio) if rising else (old, new, shift, ratio)
        search = Search(Effort.EXACT, level.ravel(), 0)
        found = self._bets.pair(*line[:2], line[2].ravel(), line[3].ravel(), search)
        return found.reshape(shift.shape)

    def _limit(
        self, refuted: Callable[[Floats], Mask], start: float, guess: float, end: float, sign: int
    ) -> float:
        """Search below ``start`` or, if ``sign`` is 1, above it, where 0 means equal means."""
        if sign * start <= 0 and self._unequal:
            end = sign * min(sign * end, 0.0)
        elif sign * start <= 0:
            start, end = 0.0, sign * max(sign * end, 0.0)
        return float(nearest_refuted(refuted, *np.array([[start], [guess], [end]]))[0])

    def _open_at(self, equal: float, low: float, high: float) -> tuple[float, float]:
        """Move an end off the value that stands for equal means, if those are refuted."""
        if self._unequal and low == equal:
            low = math.nextafter(low, high)
        if self._unequal and high == equal:
            high = math.nextafter(high, low)
        return low + 0.0, high + 0.0

    def difference_interval(self) -> tuple[float, float]:
        (a, b), (c, d) = self._bounds
        start = self.first - self.second

        def limit(sign: int, end: float) -> float:
            def refuted(shifts: Floats) -> Mask:
                return self._evidence(sign < 0, shifts, 1, self._level) >= self._level

            return self._limit(refuted, start, abs(end - start), end, sign)

        return self._open_at(0.0, limit(-1, a - d), limit(1, b - c))

    def ratio_interval(self) -> tuple[float, float]:
        """The bets refute positive ratios, and the regions bound the others.

        A refuted ratio on each side of the estimate also shows the sign of the second mean.
        """
        (a, b), (c, d) = self._bounds
        positive = self.second > 0 or c >= 0
        signed = c >= 0 or d <= 0
        low, high = _ENDLESS
        if signed:
            corners = np.outer([a, b], 1 / np.abs([c, d])) * (1 if positive else -1)
            low, high = np.nanmin(corners), np.nanmax(corners)
        estimate = self.first / abs(self.second) * (1 if positive else -1)
        start = np.clip(np.log(np.fmax(estimate, 0)), -_LOG_FARTHEST, _LOG_FARTHEST)

        def limit(sign: int, end: float) -> float:
            def refuted(logs: Floats) -> Mask:
                ratios = np.exp(np.clip(logs, -_LOG_FARTHEST, _LOG_FARTHEST))
                found = self._evidence((sign < 0) == positive, 0, ratios, self._level)
                return (found >= self._level) & (abs(logs) <= _LOG_FARTHEST)

            log_end = np.log(max(end, 0))
            if not sign * (log_end - start) > 0:
                return float(end)
            found = self._limit(refuted, start, min(abs(log_end - start), 400), log_end, sign)
            return float(end) if found == log_end else math.exp(found)

        low, high = self._open_at(1.0, limit(-1, low), limit(1, high))
        return (low, high) if signed or 0 < low < high < math.inf else _ENDLESS
