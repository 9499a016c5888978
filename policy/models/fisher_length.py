"""A family's Fisher arc length, tabulated: the scale on which one observation has spread 1."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from expfam import Family, FamilyError
from policy.arguments import Floats
from policy.models.space import anchors_of

#: Steps along the stretched axis of `_naturals`, which reach 1e30 or come within 1e-30 of an end.
_STEPS = np.append(np.arange(101) / 10, np.arange(41, 281) / 4)
#: An arc that has not ended by then is followed this far along the axis, to 1e150 or 1e-150, beyond
#: which a variance is no float. That shapes the priors and the bets, so a saved test keeps its own.
ARC_LIMIT = 345
#: The family is evaluated only at this interval out there, since its formulas can be slow.
_FAR_STEP = 25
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
    #: The natural parameters at which the variance turns, as far as these points show.
    turns: tuple[float, ...]


@lru_cache(maxsize=64)
def arc_of(family: Family, limit: int) -> Arc:
    """Tabulate the arc length as far as floats and the family's formulas go.

    The table need not be accurate. It only shapes the prior, and any prior keeps the guarantee.
    """
    (low, low_ends), (high, high_ends) = _walk(family, -1, limit), _walk(family, 1, limit)
    coarse, speeds, means = np.concatenate([low[:0:-1], high]).T
    log_speeds, rows = np.log(speeds), np.arange(len(coarse))
    places = np.arange(rows[-1] * _SUBDIVISIONS + 1) / _SUBDIVISIONS
    natural, logs = np.interp(places, rows, coarse), np.interp(places, rows, log_speeds)
    pieces = np.diff(natural) * np.exp((logs[1:] + logs[:-1]) / 2)
    # Each side is summed outward from the reference point, so that the lengths near it keep digits.
    before, after = np.split(pieces, [(len(low) - 1) * _SUBDIVISIONS])
    length = np.r_[-before[::-1].cumsum()[::-1], 0, after.cumsum()]
    distinct = np.append(True, np.diff([length, natural]).min(axis=0) > 0)
    finite, turns = (low_ends, high_ends), tuple(_turns(family, coarse, np.diff(log_speeds)))
    return Arc(natural[distinct], length[distinct], finite, means, length[::_SUBDIVISIONS], turns)


def _turns(family: Family, natural: Floats, rises: Floats) -> Iterator[float]:
    for before, after in pairwise(np.flatnonzero(abs(rises) > 1e-9)):
        if rises[before] * rises[after] < 0:
            points = np.linspace(natural[before], natural[after + 1], 257)
            yield float(points[(rises[before] * family.variance(points)).argmax()])


def spread_of(family: Family, limit: int) -> tuple[Floats, Floats, Floats]:
    """Return means, the log of the standard deviation that sizes bets there, and its variation.

    Near an end that has mass, effects are relative changes of a rare rate, so the standard
    deviation is kept above half of its value at about one event per observation.
    """
    arc = arc_of(family, limit)
    steps, spans = np.diff([arc.means, arc.length_at_means])
    middle = (arc.means[1:] + arc.means[:-1]) / 2
    sound = (steps > 1e-9 * abs(middle)) & (spans > 0)
    means, spread = middle[sound], steps[sound] / spans[sound]
    for end, anchor in zip(family.mean_range, anchors_of(family), strict=True):
        if math.isfinite(end) and math.isfinite(family.conjugate(end)):
            least = math.sqrt(family.variance_from_mean(anchor)) / 2
            spread = np.maximum(spread, least * (abs(means - end) < abs(anchor - end)))
    logs = np.log(spread)
    return means, logs, np.append(0, abs(np.diff(logs)).cumsum())


def _naturals(family: Family, x: Floats) -> Floats:
    low, high = family.natural_range
    if math.isinf(low) and math.isinf(high):
        return np.sinh(x) / math.sqrt(max(family.variance(0.0), 1.0))
    if math.isinf(low) or math.isinf(high):
        return high - np.exp(-x) if math.isinf(low) else low + np.exp(x)
    inset = (high - low) / (1 + np.exp(abs(x)))
    return np.where(x < 0, low + inset, high - inset)


def _walk(family: Family, side: int, limit: int) -> tuple[Floats, bool]:
    """Return rows of (natural parameter, speed, mean) going outward, and whether the arc ends."""
    points = _naturals(family, side * _STEPS)
    end = family.natural_range[side > 0]
    if math.isfinite(end):
        points = points[abs(points - end) > 1e-12 * abs(end)]
    speeds = [math.sqrt(family.variance(points[0]))]
    total = piece = 0.0
    for previous, point in pairwise(points):
        if (speed := _speed(family, point)) is None:
            break
        piece = abs(point - previous) * math.sqrt(speed * speeds[-1])
        total += piece
        speeds.append(speed)
        if total > _LONGEST or piece < 1e-10 * total:
            break
    points, ends = points[: len(speeds)], piece < 1e-4 * total
    rows = np.column_stack([points, speeds, family.mean(points)])
    if len(rows) == len(_STEPS) and not ends:
        rows = np.vstack([rows, _far_rows(family, side, limit, rows[-1])])
    return rows, bool(ends)


def _far_rows(family: Family, side: int, limit: int, last: Any) -> Floats:
    """Continue a walk from its last row, taking the speed and the mean to follow powers."""
    steps, rows = np.arange(_STEPS[-1], limit + 1, _FAR_STEP), [last]
    for step in steps[1:]:
        point = float(_naturals(family, side * step))
        if abs(rows[-1][0] * rows[-1][1]) > _LONGEST or (speed := _speed(family, point)) is None:
            break
        rows.append([point, speed, family.mean(point)])
    steps = steps[: len(rows)]
    between = np.arange(steps[0], steps[-1]) + 1
    logs = np.log(np.maximum(np.abs(rows), 1e-300)).T
    return np.sign(last) * np.exp([np.interp(between, steps, column) for column in logs]).T


def _speed(family: Family, natural: float) -> float | None:
    """Return the root of the variance, which is the arc length's derivative, if it can be had."""
    try:
        speed = math.sqrt(family.variance(natural))
    except FamilyError:
        return None
    return speed if 1e-150 < speed < 1e150 else None
