"""How T and h behave at the open ends of the support, which decides the domain.

Where T tends to +inf, the mass is finite for theta below the limit of -log(h dy/dlog y)/T, and
infinite above it. Where T tends to -inf it is the other way round.
"""

import math
from typing import Any, NamedTuple

import sympy as sp

from expfam.numeric.high_precision import Exact, limit, to_float
from expfam.numeric.special_functions import context
from expfam.quadrature.segments import Segment, distance
from expfam.symbolic.stable_forms import log_of

#: Distances are 2 to these powers. The second row settles limits that are neared like 1/log(y).
_POWERS = ([64, 128, 256, 512, 1024], [2**60, 2**90, 2**120, 2**150, 2**180])


class Tail(NamedTuple):
    """The limit of T, NaN if it has none; and if that is infinite, the critical theta or NaN."""

    statistic: float
    critical: float = math.nan
    #: Whether T neither has a limit nor is seen to stay bounded.
    oscillating: bool = False


def tail_of(segment: Segment, way: int, T: sp.Expr, h: sp.Expr, discrete: bool) -> Tail | None:
    """Follow a segment to its start (-1) or to infinity (+1). Return None if h vanishes there."""
    mp = context()
    statistic = Exact(segment.along(T), distance)
    log_mass = Exact(log_of(segment.along(h) * distance), distance)
    weight = Exact(segment.along(h), distance)

    def distances(powers: list[int], shift: float) -> list[Any]:
        points = [mp.ldexp(1, way * power) for power in powers]
        return [mp.fadd(x, shift, exact=True) for x in points] if shift else points

    def vanishes(point: Any) -> bool:
        value = log_mass(point)
        return bool(weight(point) == 0 if value is None else value == -math.inf)

    # Powers of two may all be zeros of an h that is positive elsewhere, such as on odd numbers.
    shifts = [0] if way < 0 else range(8) if discrete else [0, 0.375]
    shift = next((k for k in shifts if not all(map(vanishes, distances([8, 64], k)))), None)
    if shift is None:
        return None
    found = Tail(math.nan)
    for row, powers in enumerate(_POWERS[: 1 if shift else 2]):
        points = distances(powers, shift)
        values = _while_defined(statistic, points)
        bounded = len(values) >= 3 and all(abs(value) < 1e15 for value in values)
        if row == 0 and not bounded and math.isnan(_steady_limit(values)):
            return Tail(math.nan, oscillating=True)
        end = _steady_limit(values)
        if math.isfinite(end):
            return Tail(end)
        if math.isinf(end):
            masses = _while_defined(log_mass, points)
            if masses and masses[-1] == -math.inf:
                return Tail(end, end)
            slopes = [
                (masses[i] - masses[i + 1]) / (values[i + 1] - values[i])
                for i in range(min(len(masses), len(values)) - 1)
            ]
            found = Tail(end, _steady_limit(slopes))
            if not math.isnan(found.critical):
                break
    return found


def _while_defined(function: Exact, points: list[Any]) -> list[Any]:
    values = []
    for point in points:
        if (value := function(point)) is None:
            break
        values.append(value)
    return values


def _steady_limit(values: list[Any]) -> float:
    """Return the limit, or NaN. Divergence must show all along, or an oscillation could pass."""
    limits = [to_float(limit(values[i : i + 3])) for i in range(len(values) - 2)]
    if not limits or (math.isinf(limits[-1]) and len(set(limits)) > 1):
        return math.nan
    return limits[-1]
