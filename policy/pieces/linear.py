"""Rows ``[a, b]``, which mean ``a @ x <= b``, and the search for a point inside them.

An equality is two opposite rows. Each row has its own allowance for rounding, which is relative to
the terms of its sum. So no row's range or unit affects what is decided about another.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import qr

from policy.arguments import Floats, Mask
from policy.numerics.quadratic import QuadraticProgram, arrays, blank
from policy.pieces.units import fitted_units

#: A slack below this, relative to the terms of its row, is rounding error.
_ROUNDING = 1e-15
#: A point is sought this many units inside the strict rows, and then ever less deep.
_DEPTHS = 1, 0.25, 0.06, 0.01, 1e-3, 1e-5, 1e-7, 1e-10, 1e-14, 1e-20, 1e-30
_MOST_STEPS = 30


def slacks(rows: Floats, point: Floats) -> Floats:
    """Return ``b - a @ x`` for each row."""
    return rows[:, -1] - rows[:, :-1] @ point


def allowance(rows: Floats, point: Floats) -> Floats:
    """Return the slack that rounding explains."""
    return _ROUNDING * abs(rows) @ np.append(abs(point), 1)


def normalised(rows: Floats, units: Floats) -> Floats:
    """Return the same rows, with slacks that are about the distances to them in units."""
    return rows / (abs(rows[:, :-1]) @ units + 1e-200)[:, None]


def box_rows(low: Floats, high: Floats) -> Floats:
    """Return the rows of a box's finite sides."""
    identity = np.eye(len(low))
    rows = np.vstack([np.c_[identity, high], -np.c_[identity, low]])
    return rows[np.isfinite(rows[:, -1])]


def opposed(rows: Floats) -> Mask:
    """Mark the rows that are half of an equality."""
    opposites = {*map(tuple, (-rows).tolist())}
    return np.array([tuple(row) in opposites for row in rows.tolist()], dtype=bool)


def hull_basis(equal: Floats, involved: Mask) -> Floats:
    """Return the moves that keep equalities of about length 1, as a column for each free axis.

    The columns of the other axes are 0.
    """
    basis: Floats = np.diag(involved * 1.0)
    if len(equal):
        triangle, order = qr(equal, mode="r", pivoting=True)
        rank = sum(abs(np.diag(triangle)) > 1e-11)
        fixed, free = np.split(order, [rank])
        basis[fixed] = 0
        basis[np.ix_(fixed, free)] = -np.linalg.solve(*np.hsplit(triangle[:rank], [rank]))
    return basis


def point_inside(rows: Floats, strict: Mask, units: Floats, start: Any = 0.0) -> Floats | None:
    """Return a point near ``start`` that satisfies rows, or ``None`` if there is none.

    The rows that are marked ``strict`` hold by more than rounding. Units that are NaN are fitted.
    """
    if (strict & opposed(rows)).any():
        return None
    units = fitted_units(units, rows)
    start = np.full(len(units), start)
    point = search(lambda _: (rows, strict), start, units)
    # Rows that are nearly parallel meet far away, where only a longer unit reaches. A coefficient
    # as small as sin(2 * pi) is rounding, so sectors that end at 0 and at 2 * pi only touch.
    sizes = abs(normalised(rows, units)[:, :-1]) * units
    least = sizes.min(axis=0, initial=1, where=sizes > _ROUNDING)
    if point is None and least.min(initial=1) < 1e-4:
        return search(lambda _: (rows, strict), start, units / least)
    return point


@np.errstate(all="ignore")
def search(
    rows_at: Callable[[Floats], tuple[Floats, Mask]], start: Floats, units: Floats
) -> Floats | None:
    """Take shortest steps into some rows until a point is inside its own, if that happens.

    ``rows_at`` gives the rows at a point, and marks the strict ones. Where they are the tangents
    to curves this is Newton's method. For fixed rows, a further step only restores lost digits.
    """
    program = QuadraticProgram(len(start))
    for depth in _DEPTHS:
        point, step = start, 0 * start
        for _ in range(_MOST_STEPS):
            rows, strict = rows_at(point)
            if not np.isfinite(rows).all():
                # The step has left the set on which a formula is defined.
                step = step / 2
                point = point - step
                continue
            rows = normalised(rows, units)
            rounding = allowance(rows, point)
            room = slacks(rows, point) + rounding - strict * (depth + 5 * rounding)
            if not program.solve(arrays(np.c_[rows[:, :-1] * units, room]), blank(len(start))):
                break
            if (room + rounding >= -depth * np.where(strict, 0.5, _ROUNDING)).all():
                return point
            step = units * program.step.values
            point = point + step
    return None
