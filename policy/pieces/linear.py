"""Linear constraints, held as rows ``[a, b]`` that mean ``a @ x <= b`` or ``a @ x == b``.

The solver's tolerances are absolute, and it reads small coefficients as zero. So it only proposes
points and multipliers, in scaled coordinates. Each is then checked against the original rows, with
an allowance for rounding that is relative to the terms of each sum and so has no units.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog

from policy.arguments import Floats, Mask
from policy.errors import ProblemError
from policy.pieces.units import fitted_units

#: A slack below this, relative to the terms of its constraint, is rounding error.
ROUNDING = 1e-13
#: A sum of coefficients below this, relative to its terms, is zero.
CANCELLED = 1e-11
_REFINEMENTS = 6
_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Hull(NamedTuple):
    """An affine set. Its free coordinates give the others, by ``offset + basis @ x``."""

    offset: Floats
    basis: Floats

    def onto(self, points: Floats) -> Floats:
        """Return the points of the set that have the same free coordinates."""
        return self.offset + points @ self.basis.T


def slacks(rows: Floats, points: Floats) -> Floats:
    """Return ``b - a @ x`` for each row, at one point or at several."""
    return rows[:, -1] - points @ rows[:, :-1].T


def allowance(rows: Floats, point: Floats, known: Floats, relative: float = ROUNDING) -> Floats:
    """Return the slack that rounding explains. A large offset does not make it a visible one."""
    terms = abs(rows[:, -1]) + abs(rows[:, :-1]) @ abs(point)
    unit = abs(rows[:, :-1]) @ np.nan_to_num(known)
    visible = np.where(unit > 0, np.maximum(1e-6 * unit, 5e-16 * terms), np.inf)
    return np.minimum(relative * terms, visible)


def box_rows(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return a box's inequalities and equalities."""
    eye, flat = np.eye(len(low)), low == high
    below, above = np.column_stack([eye, high]), -np.column_stack([eye, low])
    sides = [below[np.isfinite(high) & ~flat], above[np.isfinite(low) & ~flat]]
    return np.vstack(sides), below[flat]


class Interior(NamedTuple):
    """A polyhedron in which no inequality is an equality in disguise, and a point inside it."""

    upper: Floats
    equal: Floats
    hull: Hull
    centre: Floats


def interior(
    upper: Floats, strict: Mask, equal: Floats, involved: Mask, units: Floats, known: Floats
) -> Interior | None:
    """Find a point inside a polyhedron, or return ``None`` if it is empty.

    Inequalities that are always tight become equalities, or leave nothing if they are ``strict``.
    """
    constant = ~upper[:, :-1].any(axis=1)
    if (constant & np.where(strict, upper[:, -1] <= 0, upper[:, -1] < 0)).any():
        return None
    upper, strict = upper[~constant], strict[~constant]
    while (hull := _affine_hull(equal, involved, units, known)) is not None:
        centre, tight = _linear_interior(upper, hull, units, known)
        if centre is not None:
            return Interior(upper, equal, hull, centre)
        if not tight.any() or (tight & strict).any():
            break
        upper, strict, equal = upper[~tight], strict[~tight], np.vstack([equal, upper[tight]])
    return None


def _affine_hull(equal: Floats, involved: Mask, units: Floats, known: Floats) -> Hull | None:
    """Solve equalities by Gauss-Jordan elimination, or return ``None`` if they contradict."""
    rows, terms = equal.copy(), abs(equal)
    pivots: dict[int, int] = {}
    while True:
        sizes = abs(rows[:, :-1]) * units
        sizes[list(pivots.values())] = 0
        if not sizes.any():
            break
        sizes /= np.maximum((terms[:, :-1] * units).max(axis=1, keepdims=True), 1e-300)
        row, column = divmod(int(sizes.argmax()), len(units))
        pivot = rows[row] / rows[row, column]
        terms[row] /= abs(rows[row, column])
        change = np.outer(rows[:, column], pivot)
        change[row], rows[row] = 0, pivot
        rows, terms = rows - change, np.maximum(terms, abs(change))
        rows[:, :-1] *= abs(rows[:, :-1]) > CANCELLED * terms[:, :-1]
        pivots[column] = row
    offset, basis = np.zeros(len(units)), np.diag(involved.astype(float))
    for column, row in pivots.items():
        offset[column] = rows[row, -1]
        basis[column] -= rows[row, :-1]
    left = np.setdiff1d(np.arange(len(rows)), list(pivots.values()))
    original = np.column_stack([equal[left, :-1], terms[left, -1]])
    contradict = abs(rows[left, -1]) > allowance(original, offset, known, 100 * ROUNDING)
    return None if contradict.any() else Hull(offset, basis)


def _linear_interior(
    upper: Floats, hull: Hull, units: Floats, known: Floats
) -> tuple[Floats | None, Mask]:
    """Return a point of the hull where every slack is positive, or else rows that are always tight.

    With neither, no point satisfies the rows.
    """
    if not len(upper):
        return hull.offset, np.zeros(0, dtype=bool)
    found = _refine(_ScaledRows(upper, hull, units), known)
    if found is None:
        # The coefficients themselves show the units in which none of them is lost.
        along = np.column_stack([_along(upper, hull)[0], slacks(upper, hull.offset)])
        units = fitted_units(np.full(len(units), np.nan), along)
        found = _refine(_ScaledRows(upper, hull, units), known)
    if found is None:
        raise ProblemError(
            "double precision cannot settle whether the linear constraints leave any room. "
            "Look for coefficients that are rounding errors, and make them 0."
        )
    return found


def linear_extent(
    upper: Floats, hull: Hull, centre: Floats, units: Floats, axis: int, sign: float
) -> float:
    """Return a bound on one coordinate, which is infinite unless multipliers prove a finite one."""
    goal = sign * hull.basis[axis]
    if not goal.any():
        return float(hull.offset[axis])
    scaled = _ScaledRows(upper, hull, units)
    room, length = slacks(upper, centre) / scaled.norms, np.linalg.norm(goal * units)
    zoom = min(1.0, room.max(initial=0)) or 1.0
    found = _linear_programme(-goal * units / length, scaled.rows, room / zoom, (None, None))
    if found.status == 0:
        multipliers = scaled.multipliers(found, goal / length)
        if multipliers is not None:
            span = length * multipliers @ slacks(upper, hull.offset)
            return float(hull.offset[axis] + sign * span)
    return sign * np.inf


def _along(upper: Floats, hull: Hull) -> tuple[Floats, Floats]:
    """Return the rows' coefficients on the free coordinates, and the size of the terms in each."""
    along, terms = upper[:, :-1] @ hull.basis, abs(upper[:, :-1]) @ abs(hull.basis)
    return along * (abs(along) > CANCELLED * terms), terms


class _ScaledRows:
    """Inequalities along a hull, with coordinates in units and rows of length 1."""

    def __init__(self, upper: Floats, hull: Hull, units: Floats) -> None:
        self.upper, self.hull, self.units = upper, hull, units
        self.along, self.terms = _along(upper, hull)
        lengths = [np.hypot.reduce(abs(r) * units, axis=1) for r in (self.along, upper[:, :-1])]
        self.norms = np.where(lengths[0] > 0, *lengths)
        self.rows = self.along * units / self.norms[:, None]

    def multipliers(self, found: Any, goal: Floats | float = 0.0) -> Floats | None:
        """Return the solver's multipliers if they do combine the original rows into ``goal``."""
        duals = -found.ineqlin.marginals
        for negligible in (1e-9, 1e-13, 0):
            multipliers = duals * (duals > negligible * duals.max(initial=0)) / self.norms
            error = abs(multipliers @ self.along - goal)
            if multipliers.any() and (error <= CANCELLED * multipliers @ self.terms).all():
                return np.asarray(multipliers)
        return None


def _refine(scaled: _ScaledRows, known: Floats) -> tuple[Floats | None, Mask] | None:
    """Maximise the least slack, about the last point and at a finer scale until it is resolved."""
    upper, norms, size = scaled.upper, scaled.norms, len(known)
    point, zoom = scaled.hull.offset, 1.0
    for _ in range(_REFINEMENTS):
        room = (slacks(upper, point) - 2 * allowance(upper, point, known)) / norms
        zoom = max(zoom, -1e-6 * room.min())
        room = np.minimum(room, 1e9 * zoom) / zoom
        widest = _linear_programme(
            -np.eye(size + 1)[size],
            np.insert(scaled.rows, size, 1.0, axis=1),
            room,
            [(None, None)] * size + [(None, 1.0)],
        )
        if widest.status != 0:
            return None
        margin, multipliers = widest.x[size], scaled.multipliers(widest)
        if multipliers is None and margin <= 0:
            return None
        if (tight := _tight_rows(scaled, multipliers, point, known)) is not None:
            return None, tight
        step = _shortest_step(scaled.rows, room - margin + abs(margin) / 2, widest.x[:size])
        point = scaled.hull.onto(point + zoom * scaled.units * step)
        left = slacks(upper, point)
        if (left > allowance(upper, point, known)).all():
            return point, np.zeros(len(upper), dtype=bool)
        if (tight := _tight_rows(scaled, multipliers, point, known)) is not None:
            return None, tight
        zoom = zoom if multipliers is None else float(multipliers @ left)
    return None


def _tight_rows(
    scaled: _ScaledRows, multipliers: Floats | None, point: Floats, known: Floats
) -> Mask | None:
    """Return the rows that the multipliers prove tight, which are none if they prove emptiness.

    Their sum of the slacks is the same at every point. If it is positive it proves nothing.
    """
    if multipliers is None:
        return None
    upper = scaled.upper
    gap = multipliers @ slacks(upper, point)
    if gap > 4 * multipliers @ allowance(upper, point, known):
        return None
    if gap < -multipliers @ allowance(upper, point, known, 100 * ROUNDING):
        return np.zeros(len(upper), dtype=bool)
    if abs(gap) > 0.01 * multipliers @ abs(upper[:, :-1]) @ np.nan_to_num(known) > 0:
        raise ProblemError(
            "the bounds are too large beside the room between them for double precision. "
            "Subtract a baseline from the measurements and from the hypotheses."
        )
    shares = multipliers * scaled.norms
    return np.asarray(shares > 1e-3 * shares.max())


def _shortest_step(rows: Floats, room: Floats, default: Floats) -> Floats:
    """Prefer a modest point: a far corner of a wide piece can overflow a family's formulas."""
    size = len(default)
    found = _linear_programme(np.ones(2 * size), np.hstack([rows, -rows]), room, (0, None))
    return found.x[:size] - found.x[size:] if found.status == 0 else default


def _linear_programme(goal: Floats, rows: Floats, room: Floats, bounds: Any) -> Any:
    return linprog(goal, rows, room, bounds=bounds, options=_HIGHS)
