"""Whether two pieces overlap, which means that their relative interiors meet."""

from typing import Any

import numpy as np

from policy.arguments import Floats
from policy.models.space import Space
from policy.pieces.curved import curved_interior, probes, starting_points
from policy.pieces.linear import box_rows
from policy.pieces.means import MeanRows, converted
from policy.pieces.standard_form import ConstraintSystem, NaturalBox, StandardForm, linear_form
from policy.pieces.units import Coordinates, coordinates


def shared_state(space: Space, first: Any, second: Any) -> str | None:
    """Describe a state inside both pieces, if one is found. A user's own piece is trusted."""
    if not all(isinstance(shape, NaturalBox | StandardForm) for shape in (first, second)):
        return None
    first, second = sorted((first, second), key=_rank)
    if isinstance(first, NaturalBox):
        return _described(_in_both_boxes(first, second))
    if isinstance(second, NaturalBox):
        system, centre = ConstraintSystem(*box_rows(*second)), np.clip(first.centre, *second)
    else:
        system, centre = second.system, second.centre
    if _rank(first) == 0 < _rank(second):
        return _across_coordinates(space, first, system)
    starts = np.linspace(first.centre, centre, 9)
    point = _inside(first.system.meet(system), first.coordinates, starts)
    return _described(point, first.coordinates.in_means)


def _rank(shape: NaturalBox | StandardForm) -> int:
    return 2 if isinstance(shape, NaturalBox) else 0 if shape.coordinates.in_means else 1


def _described(point: Floats | None, in_means: bool = False) -> str | None:
    if point is None:
        return None
    numbers = ", ".join(f"{x + 0:.6g}" for x in point)
    return f"the {'means' if in_means else 'natural parameters'} [{numbers}]"


def _inside(system: ConstraintSystem, axes: Coordinates, starts: Floats | None) -> Floats | None:
    """Return a point where all the inequalities are strict, if one is found."""
    # Sectors that end at the angles 0 and 2*pi touch, although sin(2*pi) is not quite 0.
    upper = system.upper.copy()
    sizes = abs(upper[:, :-1]) * axes.units
    upper[:, :-1][sizes < 1e-15 * np.nan_to_num(sizes).max(axis=1, keepdims=True)] = 0
    form = linear_form(system._replace(upper=upper), axes, strict=True)
    if form is None or not system.smooth:
        return None if form is None else form.centre
    own = starting_points(form)
    return curved_interior(
        form, own if starts is None else np.vstack([form.hull.onto(starts), own])
    )


def _across_coordinates(space: Space, form: StandardForm, natural: ConstraintSystem) -> str | None:
    """Compare a polyhedron of means with constraints on natural parameters."""
    in_means, rest = converted(space, natural, to_means=True)
    point = _inside(form.system.meet(in_means), form.coordinates, None)
    if point is None or not rest.involved().any():
        return _described(point, in_means=True)
    in_natural, rest = converted(space, form.system, to_means=False)
    system = natural.meet(in_natural)
    if len(rest.upper):
        system = system._replace(smooth=(*system.smooth, MeanRows(space, rest.upper)))
    if not len(rest.equal):
        return _described(_inside(system, coordinates(space), None))
    # A plane of means is a curved surface here, so points on it are tried one by one.
    other = linear_form(natural, coordinates(space), strict=True)
    if other is None or len(natural.equal):
        return None
    points = np.tile(other.centre, (len(means := probes(form)), 1))
    for i in np.flatnonzero(form.involved):
        points[:, i] = space.families[i].natural(means[:, i])
    points = points[np.isfinite(points).all(axis=1)]
    inside = other.contains(points, -1e-9 * np.broadcast_to(other.units, points.shape))
    return _described(points[inside.argmax()] if inside.any() else None)


def _in_both_boxes(first: NaturalBox, second: NaturalBox) -> Floats | None:
    low, high = np.maximum(first.low, second.low), np.minimum(first.high, second.high)
    if (low > high).any():
        return None
    ends = np.nan_to_num(np.array([low, high]), posinf=0, neginf=0)
    room = 1 + abs(ends).max(axis=0)
    point = np.clip(ends.sum(axis=0) / 2, low, high)
    point = np.where(np.isinf(low) ^ np.isinf(high), ends.sum(axis=0), point)
    point += room * (np.isinf(high).astype(float) - np.isinf(low))
    rounding = 1e-14 * abs(point)
    for box in (first, second):
        inside = (point - box.low > rounding) & (box.high - point > rounding)
        if not (inside | (box.low == box.high)).all():
            return None
    return point
