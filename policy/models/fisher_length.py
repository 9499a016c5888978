"""A family's Fisher arc length, tabulated: the scale on which one observation has spread 1."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from expfam import Family, FamilyError
from policy.arguments import Floats

#: Steps along the stretched axis of `_naturals`, which reach 1e30 or come within 1e-30 of an end.
_STEPS = np.concatenate([np.arange(1, 101) / 10, 10 + np.arange(1, 241) / 4])
_SUBDIVISIONS = 12
_LONGEST = 1e15


class Arc(NamedTuple):
    """Arc length at increasing natural parameters, 0 at the family's reference point."""

    natural: Floats
    length: Floats
    #: Whether the length converges toward the lower and toward the upper end of the domain.
    finite: tuple[bool, bool]
    #: Means at some of the points, and the length there.
    means: Floats
    length_at_means: Floats


@lru_cache(maxsize=64)
def arc_of(family: Family) -> Arc:
    """Tabulate the arc length as far as floats and the family's formulas go.

    The table need not be accurate. It only shapes the prior, and any prior keeps the guarantee.
    """
    (low, low_speed, low_ends), (high, high_speed, high_ends) = _walk(family, -1), _walk(family, 1)
    coarse = np.concatenate([low[:0:-1], high])
    speed = np.log(np.concatenate([low_speed[:0:-1], high_speed]))
    places = np.arange((len(coarse) - 1) * _SUBDIVISIONS + 1) / _SUBDIVISIONS
    natural, speed = (np.interp(places, np.arange(len(coarse)), a) for a in (coarse, speed))
    pieces = np.diff(natural) * np.exp((speed[1:] + speed[:-1]) / 2)
    middle = (len(low) - 1) * _SUBDIVISIONS
    before = -np.cumsum(pieces[:middle][::-1])[::-1]
    length = np.concatenate([before, [0], np.cumsum(pieces[middle:])])
    distinct = np.append(True, (np.diff(length) > 0) & (np.diff(natural) > 0))
    means, at_means = family.mean(coarse), length[::_SUBDIVISIONS]
    return Arc(natural[distinct], length[distinct], (low_ends, high_ends), means, at_means)


def _naturals(family: Family, x: Floats) -> Floats:
    low, high = family.natural_range
    if math.isinf(low) and math.isinf(high):
        return np.sinh(x) / math.sqrt(max(family.variance(0.0), 1.0))
    if math.isinf(low) or math.isinf(high):
        return high - np.exp(-x) if math.isinf(low) else low + np.exp(x)
    inset = (high - low) / (1 + np.exp(abs(x)))
    return np.where(x < 0, low + inset, high - inset)


def _walk(family: Family, side: int) -> tuple[Floats, Floats, bool]:
    """Return points going outward, the speed sqrt(variance) there, and whether the arc ends."""
    points = _naturals(family, side * np.append(0, _STEPS))
    end = family.natural_range[side > 0]
    if math.isfinite(end):
        points = points[abs(points - end) > 1e-12 * abs(end)]
    speeds = [math.sqrt(family.variance(points[0]))]
    total = piece = 0.0
    for previous, point in zip(points[:-1].tolist(), points[1:].tolist(), strict=True):
        try:
            speed = math.sqrt(family.variance(point))
        except FamilyError:
            break
        if not 1e-150 < speed < 1e150:
            break
        piece = abs(point - previous) * math.sqrt(speed * speeds[-1])
        total += piece
        speeds.append(speed)
        if total > _LONGEST or piece < 1e-10 * total:
            break
    return points[: len(speeds)], np.array(speeds), piece < 1e-4 * total
