"""Intervals and p-values: the constraints that the bets refute."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from policy.geometry.sample import Sample
from policy.numerics.scalars import clip, log, quotient
from policy.stopping.betting.bets import LOG_BETS, LOG_PRIOR, Bettor, Side
from policy.stopping.betting.pair import PairBets
from policy.stopping.intervals import nearest_refuted

ENDLESS = -math.inf, math.inf
#: No ratio is tried beyond this, since its square must be a float.
_LOG_FARTHEST = 200.0
_MOST_WAITS = 10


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


def _bounds(side: Side, level: float, controls: int) -> tuple[float, float]:
    """Return bounds on a mean that need no bets: its region, and what it may not refute yet."""
    region = side.model.region(side.tally, level, controls)
    least, most = side.model.withheld(side.tally, level)
    return min(region.low, least), max(region.high, most)


def mean_interval(bettor: Bettor, row: int) -> tuple[float, float]:
    """Return an interval for one mean, which holds together with those of all the others."""
    side = bettor.sides[row]
    if not side.tally.information:
        return side.model.mean_low, side.model.mean_high
    level, mean = math.log(2 * len(bettor.sides)) - bettor.setting.log_alpha, side.tally.mean

    def limit(sign: float, edge: float) -> float:
        def surplus(trial: float) -> float:
            return LOG_BETS + bettor.against_level(side, trial, sign, level, 1, True) - level

        return nearest_refuted(surplus, mean, 0.7 * abs(edge - mean), edge, 1e-7)

    low, high = _bounds(side, level, 1)
    return limit(1.0, low), limit(-1.0, high)


def waiting_for(bettor: Bettor) -> list[str]:
    """Return a sentence for each of the first controls that wait for more than data."""
    level, sentences = -bettor.setting.log_alpha, []
    for name, side in zip(bettor.sample.controls.names, bettor.sides, strict=True):
        if side.tally.count and len(sentences) < _MOST_WAITS:
            ends = zip((1.0, -1.0), side.model.withheld(side.tally, level), strict=True)
            delayed = any(
                bettor.against_level(
                    side, math.nextafter(end, -sign * math.inf), sign, level, 1, False
                )
                >= level
                for sign, end in ends
                if 0 < abs(end - side.tally.mean) < math.inf
            )
            if reason := side.model.waiting_for(side.tally, delayed):
                sentences.append(f"Control {name!r} {reason}")
    return sentences


def compare(bettor: Bettor, first: int, second: int, pairs: int) -> Comparison:
    """Compare two controls, widening the result to hold for so many pairs at once."""
    new, old = bettor.sides[first], bettor.sides[second]
    means = new.tally.mean, old.tally.mean
    if not (new.tally.information and old.tally.information):
        return Comparison(math.nan, ENDLESS, math.nan, ENDLESS, 1.0)
    shown = 0.0
    if new.model.law is old.model.law and new.model.own_family and old.model.own_family:
        # A verdict may use the evidence of the mixture's prior against equal means.
        high, low = (first, second) if means[0] > means[1] else (second, first)
        equal = Sample.pair(bettor.sample, high, low, 0.0, 1.0)
        equal.project()
        shown = equal.loss - bettor.priors.regret(first) - bettor.priors.regret(second) + LOG_PRIOR
    pair = _Comparer(bettor, new, old, math.log(2 * pairs), shown)
    differences, ratios = pair.difference_interval(), pair.ratio_interval()
    return Comparison(means[0] - means[1], differences, quotient(*means), ratios, pair.p_value)


class _Comparer:
    """Two controls. Equal means are judged once, and both intervals follow that."""

    def __init__(self, bettor: Bettor, new: Side, old: Side, tails: float, shown: float) -> None:
        self._bets, self._new, self._old = PairBets(bettor), new, old
        self._level, self._rising = (
            tails - bettor.setting.log_alpha,
            new.tally.mean > old.tally.mean,
        )
        self._bounds = _bounds(new, self._level, 2), _bounds(old, self._level, 2)
        # More evidence can be shown only with wider regions, so the best level is searched for.
        if (surplus := self._surplus(self._rising, 0.0, 1.0, self._level)) >= 0:
            shown = max(shown, self._level)
        guess = max(self._level + surplus - tails, 1.0)
        level = nearest_refuted(self._shortfall, tails, min(guess, 700.0), tails + 800, 1e-4)
        self._unequal = max(shown, self._proved) >= self._level
        self.p_value = math.exp(min(tails - max(shown, min(self._proved, level)), 0.0))

    #: The greatest level at which equal means have been refuted.
    _proved = 0.0

    def _shortfall(self, level: float) -> float:
        surplus = self._surplus(self._rising, 0.0, 1.0, level)
        self._proved = max(self._proved, level + min(surplus, 0.0))
        return -surplus

    def _surplus(self, rising: bool, shift: float, ratio: float, level: float) -> float:
        """Return the evidence against ``new <= ratio * old + shift``, or its reverse, less a level."""
        new, old = self._new, self._old
        line = (new, old, -shift / ratio, 1 / ratio) if rising else (old, new, shift, ratio)
        return LOG_BETS + self._bets.against(*line, level, level - 3, level + 3) - level

    def _limit(
        self, surplus: Callable[[float], float], start: float, guess: float, end: float, sign: int
    ) -> float:
        """Search below ``start`` or, if ``sign`` is 1, above it, where 0 means equal means."""
        if sign * start <= 0 and self._unequal:
            end = sign * min(sign * end, 0.0)
        elif sign * start <= 0:
            start, end = 0.0, sign * max(sign * end, 0.0)
        return nearest_refuted(surplus, start, guess / 2, end, 1e-4)

    def _open_at(self, equal: float, low: float, high: float) -> tuple[float, float]:
        """Move an end off the value that stands for equal means, if those are refuted."""
        if self._unequal and low == equal:
            low = math.nextafter(low, high)
        if self._unequal and high == equal:
            high = math.nextafter(high, low)
        return low + 0.0, high + 0.0

    def difference_interval(self) -> tuple[float, float]:
        (a, b), (c, d) = self._bounds
        start = self._new.tally.mean - self._old.tally.mean

        def limit(sign: int, end: float) -> float:
            def surplus(shift: float) -> float:
                return self._surplus(sign < 0, shift, 1.0, self._level)

            return self._limit(surplus, start, abs(end - start), end, sign)

        return self._open_at(0.0, limit(-1, a - d), limit(1, b - c))

    def ratio_interval(self) -> tuple[float, float]:
        """The bets refute positive ratios, and the regions bound the others.

        A refuted ratio on each side of the estimate also shows the sign of the second mean.
        """
        (a, b), (c, d) = self._bounds
        positive, signed = self._old.tally.mean > 0 or c >= 0, c >= 0 or d <= 0
        direction, (low, high) = 1 if positive else -1, ENDLESS
        if signed:
            corners = [
                direction * quotient(top, abs(bottom)) for top in (a, b) for bottom in (c, d)
            ]
            low, high = float(np.nanmin(corners)), float(np.nanmax(corners))
        estimate = direction * quotient(self._new.tally.mean, abs(self._old.tally.mean))
        start = clip(log(estimate if estimate > 0 else 0.0), -_LOG_FARTHEST, _LOG_FARTHEST)

        def limit(sign: int, end: float) -> float:
            def surplus(log_ratio: float) -> float:
                if abs(log_ratio) > _LOG_FARTHEST:
                    return -math.inf
                return self._surplus((sign < 0) == positive, 0.0, math.exp(log_ratio), self._level)

            log_end = log(end)
            if not sign * (log_end - start) > 0:
                return end
            found = self._limit(surplus, start, min(abs(log_end - start), 4), log_end, sign)
            return end if found == log_end else math.exp(found)

        low, high = self._open_at(1.0, limit(-1, low), limit(1, high))
        return (low, high) if signed or 0 < low < high < math.inf else ENDLESS
