"""Confidence intervals, by inverting a test."""

import math
from collections.abc import Callable

from policy.models.base import Model
from policy.models.tally import Tally
from policy.numerics.roots import Bracket

#: From a point to the evidence against it, less the level at which it is refuted.
Test = Callable[[float], float]
_FIRST_STEP = 0.4
_LOG_FARTHEST = 690.0


def nearest_refuted(
    surplus: Test,
    start: float,
    guess: float,
    end: float,
    precision: float = 1e-5,
) -> float:
    """Return a refuted point close to ``start`` on the way to ``end``, which counts as refuted.

    A point is refuted if its ``surplus`` of evidence is at least 0. ``guess`` is about the distance
    to the answer, and ``precision`` is relative to that distance.
    """
    sign, found = math.copysign(1.0, end - start), end

    def surplus_at(log_distance: float) -> float:
        nonlocal found
        point = start + sign * math.exp(log_distance)
        if sign * point >= sign * end:
            return math.inf
        value = -math.inf if point == start else surplus(point)
        found = point if value >= 0 else found
        return value

    # The search is on a scale of logarithms, in ever longer steps, since the guess may be far off.
    here = math.log(min(guess if guess > 0 else 1.0, abs(end - start) or 1.0, 1e150))
    value = surplus_at(here)
    step = -_FIRST_STEP if value >= 0 else _FIRST_STEP
    while abs(there := here + step) < _LOG_FARTHEST:
        other = surplus_at(there)
        if (other >= 0) != (value >= 0):
            below, above = sorted([(here, value), (there, other)])
            bracket = Bracket(*below, *above, precision)
            while bracket.is_open():
                bracket.narrow(surplus_at(bracket.trial))
            break
        here, value, step = there, other, 1.5 * step
    return found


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
