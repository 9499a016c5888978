"""A piece in the form that solvers need: its affine hull, its inequalities and a point inside."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.optimize import linprog, minimize

from policy.arguments import Floats, Mask
from policy.errors import ProblemError
from policy.pieces.convex import Curves

#: A slack below this, relative to the terms of its constraint, is rounding error.
_ROUNDING = 1e-13
_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


@dataclass(frozen=True)
class StandardForm:
    """The set where ``upper @ [x, -1] <= 0``, ``equal @ [x, -1] == 0`` and the curves are <= 0.

    Every inequality holds strictly at ``centre``. ``walls`` counts the first rows of ``upper``,
    which are ends of the families' open domains.
    """

    upper: Floats
    equal: Floats
    curves: tuple[Curves, ...]
    centre: Floats
    involved: Mask
    walls: int

    def directions(self) -> Floats:
        """Return Z such that ``centre + Z @ d`` spans the hull, moving free coordinates by d."""
        size = len(self.centre)
        basis = np.diag(self.involved.astype(float))
        if len(self.equal):
            triangle, order = qr(self.equal[:, :size], mode="r", pivoting=True)
            rank = int((abs(np.diag(triangle)) > 1e-11).sum())
            fixed, free = order[:rank], order[rank:]
            basis[fixed] = 0
            basis[np.ix_(fixed, free)] = -np.linalg.solve(
                triangle[:rank, :rank], triangle[:rank, rank:]
            )
        return basis

    def contains(self, points: Floats, slack: Floats) -> Mask:
        """Say which of the points ``(n, controls)`` are within ``slack`` of satisfying each row."""
        both = np.vstack([self.upper[self.walls :], self.equal, -self.equal])
        allowed = slack @ abs(both[:, :-1].T) + _ROUNDING * abs(both[:, -1])
        inside = np.asarray((-_slacks(both, points) <= allowed).all(axis=1))
        for curves in self.curves:
            allowed = (abs(curves.gradients(points)) * slack[:, None]).sum(axis=2)
            inside &= (curves.values(points) <= np.nan_to_num(allowed)).all(axis=1)
        return inside

    def extent(self, axis: int, sign: float) -> float:
        """Return about how far the body reaches along an axis. Only priors depend on this."""
        if not self.involved[axis]:
            return sign * np.inf
        goal = -sign * np.eye(len(self.centre))[axis]
        outer = _linear_programme(goal, self.upper, self.equal, (None, None))
        reach = outer.x[axis] if outer.status == 0 else sign * np.inf
        if not self.curves:
            return float(reach)
        limits = _constraints(lambda x: -self.excess(x), self.equal)
        found = _local_search(lambda x: goal @ x, self.centre, limits)
        near = abs(found.x - self.centre).max() < 1e4 * (1 + abs(self.centre).max())
        return float(found.x[axis] if near and self.excess(found.x).max() < 1e-6 else reach)

    def closed(self, sign: float) -> Mask:
        """Say along which axes, in the direction of ``sign``, no constraint can become violated."""
        blocked = (sign * self.upper[self.walls :, :-1] > 0).any(axis=0)
        blocked |= self.equal[:, :-1].any(axis=0)
        for curves in self.curves:
            blocked |= curves.involved
        return np.asarray(~blocked)

    def excess(self, point: Floats) -> Floats:
        """Return every inequality's value at a point, which is large where one is undefined."""
        parts = [-_slacks(self.upper, point), *(c.values(point[None])[0] for c in self.curves)]
        return np.nan_to_num(np.concatenate(parts), nan=1e30, posinf=1e30, neginf=-1e30)


def make_body(
    upper: Floats, equal: Floats, curves: Curves | None, low: Floats, high: Floats
) -> StandardForm | None:
    """Cut a piece to the open domain between ``low`` and ``high``; ``None`` if nothing is left."""
    involved = np.asarray((np.vstack([upper, equal])[:, :-1] != 0).any(axis=0))
    if curves:
        involved |= curves.involved
    walls = box_rows(np.where(involved, low, -np.inf), np.where(involved, high, np.inf))[0]
    if (upper[~upper[:, :-1].any(axis=1), -1] < 0).any() or equal[
        ~equal[:, :-1].any(axis=1), -1
    ].any():
        return None
    upper, equal = np.vstack([walls, _normalised(upper)]), _normalised(equal)
    while True:
        centre, tight = _linear_interior(upper, equal)
        if centre is not None:
            break
        if not tight.any() or tight[: len(walls)].any():
            return None
        upper, equal = upper[~tight], np.vstack([equal, upper[tight]])
    body = StandardForm(upper, equal, (curves,) if curves else (), centre, involved, len(walls))
    if not curves:
        return body
    points = _probes(body)
    _check_convex(curves, points)
    centre = _curved_interior(body, points)
    return None if centre is None else replace(body, centre=centre)


def shared_point(first: StandardForm, second: StandardForm) -> Floats | None:
    """Return a point in the relative interior of both bodies, if one is found."""
    upper, equal = np.vstack([first.upper, second.upper]), np.vstack([first.equal, second.equal])
    centre = _linear_interior(upper, equal)[0]
    curves = first.curves + second.curves
    if centre is None or not curves:
        return centre
    both = StandardForm(upper, equal, curves, centre, first.involved | second.involved, 0)
    blends = np.linspace(first.centre, second.centre, 9)
    return _curved_interior(both, centre + (blends - centre) @ both.directions().T)


def box_rows(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return a box's inequalities and equalities as rows ``[a, b]``."""
    eye, flat = np.eye(len(low)), low == high
    below, above = np.column_stack([eye, high]), -np.column_stack([eye, low])
    return np.vstack([below[np.isfinite(high) & ~flat], above[np.isfinite(low) & ~flat]]), below[
        flat
    ]


def _slacks(rows: Floats, points: Floats) -> Floats:
    return rows[:, -1] - points @ rows[:, :-1].T


def _magnitudes(rows: Floats, point: Floats) -> Floats:
    return abs(rows[:, -1]) + abs(rows[:, :-1]) @ abs(point)


def _normalised(rows: Floats) -> Floats:
    norms = np.linalg.norm(rows[:, :-1], axis=1)
    return rows[norms > 0] / norms[norms > 0, None]


def _linear_programme(goal: Floats, upper: Floats, equal: Floats, bounds: Any) -> Any:
    systems = [
        (rows[:, :-1], rows[:, -1]) if len(rows) else (None, None) for rows in (upper, equal)
    ]
    return linprog(goal, *systems[0], *systems[1], bounds=bounds, options=_HIGHS)


def _linear_interior(upper: Floats, equal: Floats) -> tuple[Floats | None, Mask]:
    """Return a point with every slack positive, or else the rows that are always tight.

    The programme's tolerances are absolute, so it is tried in units of each size of bound that
    occurs, and its answer is then checked against rounding error alone.
    """
    size = upper.shape[1] - 1
    bounds = abs(np.concatenate([upper[:, -1], equal[:, -1]]))
    units = dict.fromkeys([1.0, *sorted(1e3 ** np.round(np.log10(bounds[bounds > 0]) / 3))])
    tight, thickest, best = np.zeros(len(upper), dtype=bool), _ROUNDING, None
    for unit in units:
        rows, flats = (np.column_stack([r[:, :-1], r[:, -1] / unit]) for r in (upper, equal))
        widest = _linear_programme(
            -np.eye(size + 1)[size],
            np.insert(rows, size, 1.0, axis=1),
            np.insert(flats, size, 0.0, axis=1),
            [(None, None)] * size + [(None, 1.0)],
        )
        if widest.status != 0:
            continue
        point, margin = widest.x[:size], widest.x[size]
        if margin > 0:
            point = _nearest_to_origin(rows, flats, margin / 2, point)
        point = point * unit
        if len(equal):
            point += np.linalg.lstsq(equal[:, :-1], _slacks(equal, point), rcond=1e-11)[0]
        scale = _magnitudes(equal, np.full(size, abs(point).max()))
        if (abs(_slacks(equal, point)) > 100 * _ROUNDING * scale).any():
            continue
        slacks = _slacks(upper, point) / np.maximum(_magnitudes(upper, point), 1e-300)
        thinnest = slacks.min(initial=1.0)
        if thinnest > 1e-7:
            return point, tight
        if thinnest > thickest:
            thickest, best = thinnest, point
        if len(upper) and not tight.any() and thinnest >= -100 * _ROUNDING:
            tight = abs(widest.ineqlin.marginals) > 1e-9
    return best, tight


def _nearest_to_origin(upper: Floats, equal: Floats, margin: float, default: Floats) -> Floats:
    """Prefer a modest point: a far corner of a wide piece can overflow a family's formulas."""

    def both_signs(rows: Floats, inset: float) -> Floats:
        return np.column_stack([rows[:, :-1], -rows[:, :-1], rows[:, -1] - inset])

    size = len(default)
    goal = np.ones(2 * size)
    found = _linear_programme(goal, both_signs(upper, margin), both_signs(equal, 0), (0, None))
    return found.x[:size] - found.x[size:] if found.status == 0 else default


def _probes(body: StandardForm) -> Floats:
    """Return fixed pseudo-random points, at many scales, that satisfy the linear constraints."""
    rng = np.random.default_rng(0)
    scales = np.geomspace(1e-2, 1e3, 600)[:, None]
    moves = (scales * rng.standard_normal((600, len(body.centre)))) @ body.directions().T
    rates = (moves @ body.upper[:, :-1].T) / _slacks(body.upper, body.centre)
    blocking = np.maximum(rates.max(axis=1, initial=0) / rng.uniform(0.3, 0.999, 600), 1)
    return body.centre + moves / blocking[:, None]


def _check_convex(curves: Curves, points: Floats) -> None:
    values, hessians = curves.values(points), curves.hessians(points)
    slopes = curves.gradients(points)
    for i, source in enumerate(curves.sources):
        sound = np.isfinite(values[:, i]) & np.isfinite(hessians[:, i]).all(axis=(1, 2))
        sound &= (abs(values[:, i]) < 1e100) & (abs(slopes[:, i]) < 1e100).all(axis=1)
        at, value, slope = points[sound], values[sound, i], slopes[sound, i]
        roots = np.linalg.eigvalsh(hessians[sound, i])
        reach = (1 + abs(at).max(axis=1, initial=0)) ** -1 * abs(slope).max(axis=1, initial=0)
        bent = roots[:, 0] < -1e-9 * (abs(roots[:, -1]) + reach)
        # A tangent above the function exposes a concave kink, which the Hessian does not show.
        rise = np.einsum("iu,iju->ij", slope, at - at[:, None])
        terms = abs(value) + abs(value)[:, None] + abs(rise) + 1
        bent |= (value[:, None] + rise - value > 1e-7 * terms).any(axis=1)
        if bent.any():
            where = at[bent.argmax()].round(4).tolist()
            raise ProblemError(
                f"the inequality {source} is not convex near {where}. "
                "Write it as convex <= concave, add the linear bounds within which it is convex, "
                "or split the set into a union of convex pieces."
            )


def _curved_interior(body: StandardForm, starts: Floats) -> Floats | None:
    """Search for a point where every inequality is strict, by minimising the largest of them."""
    units = np.ones(len(body.excess(body.centre)))
    units[: len(body.upper)] = _slacks(body.upper, body.centre)
    basis = body.directions()

    def worst(point: Floats) -> float:
        return float((body.excess(point) / units).max())

    point = min([body.centre, *starts], key=worst)
    for _ in range(6):
        # Each restart is in units of the distance to the boundary, as the gradient predicts it.
        origin, height = point, max(abs(worst(point)), 1e-12)
        steepest = max(abs(np.nan_to_num(c.gradients(point[None]))).max() for c in body.curves)
        moves = basis * np.clip(height / max(steepest, 1e-300), 1e-12, max(1.0, height))

        def room(v: Floats, o: Floats = origin, m: Floats = moves, h: float = height) -> Floats:
            return v[-1] - body.excess(o + m @ v[:-1]) / units / h

        start = np.append(np.zeros(len(point)), worst(point) / height)
        limits = [{"type": "ineq", "fun": room}, {"type": "ineq", "fun": lambda v: v[-1] + 1}]
        found = origin + moves @ _local_search(lambda v: v[-1], start, limits).x[:-1]
        point = min(origin, found, key=worst)
        if worst(point) < -1e-3 or worst(origin) - worst(point) < 1e-3 * height:
            break
    for curves in body.curves:
        noise = 1e-11 * abs(curves.gradients(point[None])[0]) @ abs(point) + 1e-15
        if not (curves.values(point[None])[0] < -np.nan_to_num(noise)).all():
            return None
    return point if worst(point) < 0 else None


def _constraints(room: Any, equal: Floats) -> list[dict[str, Any]]:
    flats = [{"type": "eq", "fun": lambda x: _slacks(equal, x)}] if len(equal) else []
    return [{"type": "ineq", "fun": room}, *flats]


def _local_search(goal: Any, start: Floats, limits: list[dict[str, Any]]) -> Any:
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return minimize(goal, start, method="SLSQP", constraints=limits, options={"ftol": 1e-10})
