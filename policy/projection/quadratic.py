"""Many small quadratic programs at once. The programs are on the first axis of every array."""

from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats, Mask

#: Relative to the trace, what is added to a Hessian, so that a direction without data is free.
RIDGE = 1e-14
#: This keeps the linear system regular when the active rows are dependent.
_REGULAR = 1e-13


class Polyhedra(NamedTuple):
    """``rows @ x <= bounds``, as ``(polyhedra, rows, free)`` and ``(polyhedra, rows)``."""

    rows: Floats
    bounds: Floats

    def some(self, which: Any) -> "Polyhedra":
        """Return those at an index."""
        return Polyhedra(self.rows[which], self.bounds[which])

    def normalised(self) -> "Polyhedra":
        """Scale each row to length 1. A row of zeros keeps only the sign of its bound."""
        lengths = np.linalg.norm(self.rows, axis=2)
        flat, lengths = lengths == 0, lengths + (lengths == 0)
        bounds = np.where(flat, np.sign(self.bounds), self.bounds / lengths)
        return Polyhedra(self.rows / lengths[..., None], bounds)

    def slacks(self, points: Floats) -> Floats:
        """Return how far each polyhedron's point is inside each of its rows."""
        return self.bounds - applied(self.rows, points)


class Minimum(NamedTuple):
    """A solution, with ``hessian @ point + gradient + rows.T @ multipliers == 0``."""

    point: Floats
    multipliers: Floats
    #: A lower bound on the least value, by weak duality. It is infinite if no point is feasible.
    value: Floats


def applied(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each matrix by its vector."""
    return np.einsum("pij,pj->pi", matrices, vectors)


def with_ridge(hessian: Floats) -> tuple[Floats, Floats]:
    """Return each Hessian over its trace and made definite, and the traces."""
    scale = np.maximum(np.einsum("pii->p", hessian), 1e-290)
    return hessian / scale[:, None, None] + RIDGE * np.eye(hessian.shape[1]), scale


def least_quadratic(
    hessian: Floats, gradient: Floats, rows: Floats, bounds: Floats, guess: Floats | None = None
) -> Minimum:
    """Minimise ``x @ hessian @ x / 2 + gradient @ x`` where ``rows @ x <= bounds``.

    Each row has length 1, or is 0. This is Lawson and Hanson's active-set method on the dual,
    which starts from a ``guess`` at the multipliers if there is one.
    """
    hessian, scale = with_ridge(hessian)
    gradient, size = gradient / scale[:, None], rows.shape[1]
    solved: Any = np.linalg.solve(
        hessian, np.dstack([-gradient, *rows.swapaxes(0, 1)[: size == 1]])
    )
    point, multipliers = solved[..., 0], np.zeros(bounds.shape)
    if size == 1:
        give = applied(rows, solved[..., 1]) + _REGULAR
        multipliers = np.maximum(applied(rows, point) - bounds, 0) / give
        point = point - multipliers * solved[..., 1]
    elif size:
        if guess is not None and guess.any():
            multipliers = guess / scale[:, None]
        _activate(hessian, gradient, rows, bounds, point, multipliers)
    excess = applied(rows, point) - bounds
    value = np.vecdot(point, applied(hessian, point) / 2 + gradient - 2 * RIDGE * point)
    value += np.vecdot(multipliers, excess)
    magnitude = (abs(point) + abs(gradient)).max(axis=1) + abs(bounds * (multipliers > 0)).max(
        axis=1, initial=0
    )
    empty = _REGULAR * multipliers.max(axis=1, initial=0) > 1e-6 * magnitude
    return Minimum(point, multipliers * scale[:, None], np.where(empty, np.inf, value * scale))


def inverse_on_face(hessian: Floats, rows: Floats, active: Mask) -> Floats:
    """Return how the solution moves for a fall in the gradient, while the same rows are active."""
    (hessian, scale), size = with_ridge(hessian), hessian.shape[1]
    return np.linalg.inv(_system(hessian, rows, active))[:, :size, :size] / scale[:, None, None]


def _system(hessian: Floats, rows: Floats, active: Mask) -> Floats:
    rows = rows * active[..., None]
    corner = np.where(active, -_REGULAR, 1.0)[..., None] * np.eye(active.shape[1])
    return np.hstack([np.dstack([hessian, rows.swapaxes(1, 2)]), np.dstack([rows, corner])])


def _activate(
    hessian: Floats, gradient: Floats, rows: Floats, bounds: Floats, point: Floats, duals: Floats
) -> None:
    """Add the most violated row, or drop one whose multiplier falls to 0, in place."""
    size, going = point.shape[1], np.arange(len(point))
    settled = ~duals.any(axis=1)
    for _ in range(4 * rows.shape[1] + 10):
        x, before, limits = point[going], duals[going], bounds[going]
        active = before > 0
        noise = 1e-12 * (abs(x).max(axis=1, keepdims=True) + abs(limits))
        excess = np.where(active, 0, applied(rows[going], x) - limits - noise)
        adding = settled & (excess.max(axis=1) > 0)
        active[adding, excess.argmax(axis=1)[adding]] = True
        keep = adding | ~settled
        if not keep.any():
            return
        going, before, limits, active = (a[keep] for a in (going, before, limits, active))
        goal = np.hstack([-gradient[going], limits * active])[..., None]
        found = np.linalg.solve(_system(hessian[going], rows[going], active), goal)[..., 0]
        after = found[:, size:] * active
        ratios = np.where(after < 0, before / np.where(after < 0, before - after, 1), 1.0)
        share = ratios.min(axis=1, keepdims=True)
        point[going] = found[:, :size]
        moved = np.maximum(before + share * (after - before), 0)
        duals[going] = np.where((after < 0) & (ratios == share), 0, moved)
        settled = share[:, 0] == 1
    # The few that cycle still get the point that goes with their multipliers.
    pull = gradient[going] + applied(rows[going].swapaxes(1, 2), duals[going])
    point[going] = -np.linalg.solve(hessian[going], pull[..., None])[..., 0]
