"""Confidence intervals, by inverting a test."""

import math
from collections.abc import Callable

from policy.models.base import Model
from policy.models.tally import Tally
from policy.numerics.roots import Bracket
from policy.numerics.scalars import exp, quotient

#: From a point to the evidence against it, less the level at which it is refuted.
Test = Callable[[float], float]
_FIRST_STEP = 0.4


def _log_factor(trial: float) -> float:
    """Stretch (-1, 1) over all the numbers, so that halving toward an end doubles each step."""
    return quotient(_FIRST_STEP * trial, 1 - abs(trial))


def nearest_refuted(
    surplus: Test, start: float, guess: float, end: float, precision: float
) -> float:
    """Return a refuted point close to ``start`` on the way to ``end``, which counts as refuted.

    A point is refuted if its ``surplus`` of evidence is at least 0. ``guess`` is about the distance
    to the answer, and ``precision`` is relative to that distance.
    """
    sign, refuted = math.copysign(1.0, end - start), end
    step = sign * min(guess if guess > 0 else 1.0, abs(end - start) or 1.0, 1e150)
    # The search is for the log of a factor on the guess, which may be far off.
    bracket = Bracket(-1.0, -math.inf, 1.0, math.inf, precision / 1000)
    while bracket.is_open() and _log_factor(bracket.above) - _log_factor(bracket.below) > precision:
        point, value = start + step * exp(_log_factor(bracket.trial)), math.inf
        if sign * point < sign * end:
            value = -math.inf if point == start else surplus(point)
            refuted = point if value >= 0 else refuted
        bracket.narrow(value)
    return refuted


def likelihood_interval(model: Model, tally: Tally, budget: float) -> tuple[float, float]:
    """Return the means at which a control loses no more than a budget."""
    if not tally.information:
        return model.mean_low, model.mean_high

    def surplus(mean: float) -> float:
        return tally.loss_at(model.law.natural(mean)) - budget

    def limit(sign: float) -> float:
        edge = model.limit(tally, budget, sign)  # type: ignore[attr-defined]
        return nearest_refuted(surplus, tally.mean, abs(edge - tally.mean), edge, 1e-11)

    return limit(-1.0), limit(1.0)
