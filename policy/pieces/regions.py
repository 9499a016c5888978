"""Pieces as the solvers take them: a box, or rows and curves with a point inside."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats, Mask
from policy.errors import ProblemError
from policy.models.space import Space
from policy.pieces.convexity import probes, require_convex
from policy.pieces.curves import Formula, Quadratic, tangents
from policy.pieces.linear import (
    allowance,
    box_rows,
    hull_basis,
    normalised,
    opposed,
    point_inside,
    search,
    slacks,
)
from policy.pieces.units import axes, fitted_units, natural_units

#: Equalities fix a point only up to rounding, so beside them a row must hold by so many units.
BLUR = 1e-13


class NaturalBox(NamedTuple):
    """A box in natural parameters, cut to the domain."""

    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class ConvexSet:
    """The states that satisfy rows and curves, in means or in natural parameters."""

    #: The first ``walls`` of them are the ends of the controls' open ranges.
    rows: Floats
    walls: int
    #: Marks the rows that hold with equality throughout.
    flat: Mask
    curves: Sequence[Formula]
    in_means: bool
    units: Floats
    #: A point that is strictly inside the curves, and the rows that are not flat.
    centre: Floats

    @cached_property
    def involved(self) -> Any:
        """Which controls it constrains."""
        in_curves = [
            any(curve.expression.has(x) for curve in self.curves) for x in axes(len(self.units))
        ]
        return np.logical_or(self.rows[self.walls :, :-1].any(axis=0), in_curves)

    def contains(self, point: Floats, errors: Floats) -> Any:
        """Say whether a point may be inside, given an error in each coordinate."""
        rows = np.vstack([self.rows[self.walls :], tangents(self.curves, point, -1)])
        return all(slacks(rows, point) + allowance(rows, point) + abs(rows[:, :-1]) @ errors >= 0)

    @cached_property
    def moves(self) -> Floats:
        """A column for each free control: a move of one unit in it that keeps the flat rows."""
        equal = normalised(self.rows[self.flat], self.units)[:, :-1] * self.units
        return self.units[:, None] * hull_basis(equal, self.involved)

    def probes(self) -> Floats:
        """Return the centre, and then points of the rows' polyhedron that lie ever further out."""
        return probes(self.rows[~self.flat], self.centre, self.moves)[::2]

    def centred(self) -> "ConvexSet | None":
        """Move a centre of the rows inside the curves too, by cutting planes, if that can be."""
        cuts = [*self.rows]

        def rows_at(point: Floats) -> Any:
            latest = tangents(self.curves, point)
            if not np.isfinite(latest).all():
                return latest, True
            cuts.extend(latest)
            return np.array(cuts), ~np.pad(self.flat, (0, len(cuts) - len(self.flat)))

        starts = (x for x in self.probes() if np.isfinite(tangents(self.curves, x)).all())
        centre = search(rows_at, next(starts, self.centre), self.units)
        return None if centre is None else replace(self, centre=centre)


def region_of(
    space: Space,
    rows: Floats,
    in_means: bool = False,
    curves: Sequence[Formula] = (),
    strict: Any = False,
    checked: bool = False,
) -> ConvexSet | None:
    """Cut rows and curves to the families' domains, or return ``None`` if that leaves nothing.

    Curves, and the rows that are marked ``strict``, must hold strictly somewhere. A curve that is
    not convex is refused, unless it is said to have been ``checked``.
    """
    known, walls = natural_units(space)[:, 0], box_rows(space.natural_low, space.natural_high)
    if in_means:
        known, walls = 1 / known, box_rows(space.mean_low, space.mean_high)
    strict = np.r_[np.ones(len(walls), dtype=bool), np.full(len(rows), strict, dtype=bool)]
    rows = np.vstack([walls, rows])
    units = fitted_units(known, rows, [curve.expression for curve in curves])
    # The search starts where the linear parts inside the curves are nearest 0: a ball's middle.
    inner = normalised(np.vstack([rows[:0], *(curve.arguments for curve in curves)]), units)
    start = units * np.linalg.lstsq(inner[:, :-1] * units, inner[:, -1])[0]
    flat = opposed(rows)
    centre = point_inside(rows, strict | ~flat, units, start)
    if centre is None and (edge := point_inside(rows, strict, units, start)) is not None:
        # Some inequalities are equalities in disguise.
        margins = BLUR * abs(rows[:, :-1]) @ (units + abs(edge))
        for row in np.flatnonzero(~flat):
            tighter = rows.copy()
            tighter[row, -1] -= margins[row]
            flat[row] = point_inside(tighter, strict, units, edge) is None
        centre = point_inside(rows, strict | ~flat, units, edge)
        if any(flat & (allowance(rows, edge) > 0.01 * abs(rows[:, :-1]) @ known)):
            raise ProblemError(
                "the bounds are too large beside the room between them for double precision. "
                "Subtract a baseline from the measurements and from the hypotheses."
            )
    if centre is None:
        return None
    outer = ConvexSet(rows, len(walls), flat, curves, in_means, units, centre)
    region = outer.centred() if curves else outer
    for curve in curves:
        if not (checked or isinstance(curve, Quadratic)):
            require_convex(curve, np.vstack([outer.probes(), (region or outer).probes()]), units)
    return region
