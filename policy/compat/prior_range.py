"""The range of natural parameters that a piece gave to the priors, in formats 1 and 2.

A saved test must resume under the priors that it began with, and those files hold only pieces.
Where a piece nears an asymptote, the range is wherever a local search happens to stop, so every
starting point and tolerance here is part of the file format. None of it is free of units, and the
range may be wrong. That costs samples and never the guarantee; nothing else may rely on it.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import linprog, minimize

from policy.arguments import Floats
from policy.pieces.convexity import probes
from policy.pieces.curves import Formula
from policy.pieces.linear import hull_basis, slacks
from policy.pieces.regions import ConvexSet

_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


@np.errstate(all="ignore")
def prior_range(region: ConvexSet) -> Floats | None:
    """Return a piece's two sides, or ``None`` if the search finds no point inside."""
    size, involved = len(region.centre), region.involved
    lengths = np.linalg.norm(region.rows[:, :-1], axis=1, keepdims=True)
    rows, used = region.rows / lengths, region.rows[:, :-1][:, involved].any(axis=1)
    upper, flat = rows[used & ~region.flat], rows[used & region.flat]
    equal = flat[[[*-row] not in flat[:i].tolist() for i, row in enumerate(flat)]]
    curves = region.curves

    def excess(point: Floats) -> Floats:
        values = np.append(
            -slacks(upper, point), [curve.table(point, False)[-1][-1].real for curve in curves]
        )
        return np.nan_to_num(values, nan=1e30, posinf=1e30, neginf=-1e30)

    def end(goal: Floats) -> Any:
        """Return the least of ``goal @ x`` where a search stops, or else over the rows alone."""
        if curves:
            limits = ("ineq", lambda x: -excess(x)), ("eq", lambda x: slacks(equal, x))
            found = _local(goal, centre, limits)
            near = abs(found - centre).max() < 1e4 * (1 + abs(centre).max())
            if near and excess(found).max() < 1e-6:
                return goal @ found
        corner = _vertex(goal, upper, equal, (None, None))
        return -np.inf if corner is None else goal @ corner

    centre: Any = _linear_centre(upper, equal, size)
    if centre is not None and curves:
        basis, sizes = (
            hull_basis(equal[:, :-1], involved),
            np.append(slacks(upper, centre), [1] * len(curves)),
        )
        starts = probes(upper, centre, basis)
        centre = _curved_centre(lambda x: excess(x) / sizes, curves, starts, basis)
    if centre is None:
        return None
    sides = [[sign * end(sign * axis) for axis in np.eye(size)] for sign in (1, -1)]
    return np.where(involved, sides, [[-np.inf], [np.inf]])


def _linear_centre(upper: Floats, equal: Floats, size: int) -> Floats | None:
    """Return the point nearest the origin that has half of the widest margin."""
    systems = np.insert(upper, size, 1.0, axis=1), np.insert(equal, size, 0.0, axis=1)
    widest = _vertex(-np.eye(size + 1)[size], *systems, [(None, None)] * size + [(None, 1.0)])
    if widest is None or widest[size] <= 0:
        return None
    inner, flat = (np.c_[rows[:, :-1], -rows[:, :-1], rows[:, -1]] for rows in (upper, equal))
    inner[:, -1] -= widest[size] / 2
    parts = _vertex(np.ones(2 * size), inner, flat, (0, None))
    point = widest[:size] if parts is None else parts[:size] - parts[size:]
    point = point + np.linalg.lstsq(equal[:, :-1], slacks(equal, point), rcond=1e-11)[0]
    return point if (slacks(upper, point) > 0).all() else None


def _curved_centre(excess: Any, curves: Sequence[Formula], starts: Any, basis: Floats) -> Any:
    """Return a point inside, by lowering the largest excess from the best of the starts."""

    def worst(point: Floats) -> Any:
        return excess(point).max()

    def room(variables: Floats) -> Any:
        return variables[-1] - excess(origin + moves @ variables[:-1]) / height

    point, last = min(starts, key=worst), np.eye(len(basis) + 1)[-1]
    for _ in range(6):
        origin, height = point, max(abs(worst(point)), 1e-12)
        steepest = abs(np.nan_to_num([curve.expand(point)[1] for curve in curves])).max()
        moves = basis * np.clip(height / steepest, 1e-12, max(1.0, height))
        limits = ("ineq", room), ("ineq", lambda variables: variables[-1] + 1)
        found = _local(last, last * worst(point) / height, limits)
        point = min(origin, origin + moves @ found[:-1], key=worst)
        if worst(point) < -1e-3 or worst(origin) - worst(point) < 1e-3 * height:
            break
    return point if worst(point) < 0 else None


def _vertex(goal: Floats, upper: Floats, equal: Floats, bounds: Any) -> Any:
    systems = upper[:, :-1], upper[:, -1], equal[:, :-1], equal[:, -1]
    return linprog(goal, *systems, bounds=bounds, options=_HIGHS).x


def _local(goal: Floats, start: Floats, limits: Any) -> Any:
    constraints = [{"type": kind, "fun": function} for kind, function in limits]
    with warnings.catch_warnings(action="ignore"):
        return minimize(goal.dot, start, method="SLSQP", constraints=constraints, tol=1e-10).x
