"""Intervals and p-values: the constraints that the bets refute."""

from dataclasses import dataclass
from functools import partial
from math import exp, inf, log, nan, nextafter

import numpy as np

from policy.geometry.sample import Sample
from policy.numerics.scalars import quotient
from policy.stopping.betting.bets import LOG_BETS, LOG_PRIOR, Bettor, Side
from policy.stopping.betting.pair import PairBets
from policy.stopping.intervals import Test, nearest_refuted

ENDLESS = -inf, inf
#: Evidence is worked out only within so much of the level that it is held against.
_MARGIN = 3.0
#: With so much evidence, a p-value is too small for a float.
_UNDERFLOW = 750.0
MOST_WAITS = 10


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
    level, mean = log(2 * len(bettor.sides)) - bettor.setting.log_alpha, side.tally.mean

    def limit(sign: float, edge: float) -> float:
        def surplus(trial: float) -> float:
            return LOG_BETS + bettor.against_level(side, trial, sign, level, 1, True) - level

        return nearest_refuted(surplus, mean, 0.7 * abs(edge - mean), edge, 1e-7)

    low, high = _bounds(side, level, 1)
    return limit(1.0, low), limit(-1.0, high)


def waiting_for(bettor: Bettor) -> list[str]:
    """Return a sentence for each of the first controls that wait for more than data."""
    level = -bettor.setting.log_alpha
    sentences: list[str] = []
    for name, side in zip(bettor.sample.controls.names, bettor.sides, strict=True):
        if side.tally.count and len(sentences) < MOST_WAITS:
            # Would the bets refute the first mean that is not withheld?
            delayed = any(
                bettor.against_level(side, nextafter(end, -sign * inf), sign, level, 1, False)
                >= level
                for sign, end in zip((1, -1), side.model.withheld(side.tally, level), strict=True)
                if 0 < abs(end - side.tally.mean) < inf
            )
            if reason := side.model.waiting_for(side.tally, delayed):
                sentences.append(f"Control {name!r} {reason}")
    return sentences


def compare(bettor: Bettor, first: int, second: int, pairs: int) -> Comparison:
    """Compare two controls, widening the result to hold for so many pairs at once."""
    new, old = bettor.sides[first], bettor.sides[second]
    if not (new.tally.information and old.tally.information):
        return Comparison(nan, ENDLESS, nan, ENDLESS, 1.0)
    bets, tails = PairBets(bettor), log(2 * pairs)
    level, difference = tails - bettor.setting.log_alpha, new.tally.mean - old.tally.mean
    (a, b), (c, d) = _bounds(new, level, 2), _bounds(old, level, 2)

    def surplus(rising: bool, shift: float, ratio: float, level: float) -> float:
        """Test ``new <= ratio * old + shift``, or if not ``rising``, its reverse."""
        line = (new, old, -shift / ratio, 1 / ratio) if rising else (old, new, shift, ratio)
        return LOG_BETS + bets.against(*line, level, level - _MARGIN, level + _MARGIN) - level

    # More evidence can be shown only with wider regions, so the best level is searched for.
    against_equal = partial(surplus, difference > 0, 0.0, 1.0)
    shown = nearest_refuted(against_equal, level + _UNDERFLOW, _UNDERFLOW, tails, 1e-6)
    if a > d or c > b:
        shown = max(shown, level)
    if new.model.law is old.model.law:
        # A verdict may use the evidence of the mixture's prior against equal means.
        rows = (first, second) if difference > 0 else (second, first)
        equal = Sample.pair(bettor.sample, *rows, 0.0, 1.0)
        equal.project()
        shown = max(shown, equal.loss - sum(map(bettor.priors.regret, rows)) + LOG_PRIOR)

    def limit(test: Test, start: float, guess: float, end: float, sign: int, ulp: float) -> float:
        """Search to one side, on a scale where equal means are 0. Those are judged only once."""
        if shown < level:
            start = sign * max(sign * start, 0.0)
        elif sign * start <= 0:
            end = sign * min(sign * end, -ulp)
        return nearest_refuted(test, start, guess, end, 1e-4) if sign * (end - start) > 0 else end

    def difference_limit(sign: int, end: float) -> float:
        def test(shift: float) -> float:
            return surplus(sign < 0, shift, 1.0, level)

        return limit(test, difference, abs(end - difference) / 2, end, sign, 5e-324)

    # The bets refute positive ratios, and the regions bound the others.
    direction = 1 if old.tally.mean > 0 or c >= 0 else -1
    ratio = quotient(direction * new.tally.mean, abs(old.tally.mean))
    signed, ratios = c >= 0 or d <= 0, ENDLESS
    if signed:
        corners = [quotient(direction * top, abs(bottom)) for top in (a, b) for bottom in (c, d)]
        ratios = float(np.nanmin(corners)), float(np.nanmax(corners))

    def ratio_limit(sign: int, end: float) -> float:
        def test(log_ratio: float) -> float:
            return surplus(sign * direction < 0, 0.0, exp(log_ratio), level)

        found = limit(test, _logarithm(ratio), 1.0, _logarithm(end), sign, 3e-16)
        return end if found == _logarithm(end) else exp(found)

    differences = difference_limit(-1, a - d), difference_limit(1, b - c)
    low, high = map(ratio_limit, (-1, 1), ratios)
    # A refuted ratio on each side of the estimate also shows the sign of the second mean.
    ratios = (low, high) if signed or 0 < low < high < inf else ENDLESS
    return Comparison(difference, differences, ratio, ratios, exp(tails - shown))


def _logarithm(ratio: float) -> float:
    """No ratio is tried beyond these, since its square must be a float."""
    return min(log(ratio), 200.0) if ratio > 1e-87 else -200.0
