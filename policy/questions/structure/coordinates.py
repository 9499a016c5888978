"""The free coordinates that features and equalities leave.

The *variables* are the controls' natural parameters, followed by the unknowns. A *row* holds a
slope for each variable, and then a bound.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from policy.arguments import Floats, Mask
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.models.space import constant_variance
from policy.pieces.linear import point_inside

#: A sum of coefficients below this, relative to its terms, is zero.
CANCELLED = 1e-11
#: A singular value this far below the largest is rounding.
_RANK = 1e-12
#: The projections solve dense systems of this many unknowns at most.
MOST_FREE = 100


class FreeCoordinates:
    """The variables are ``origin + basis @ x``, plus any move that no control shows."""

    def __init__(
        self, models: Models, unknowns: int, features: Floats | None, equal: Floats
    ) -> None:
        size, spreads = models.size, spreads_of(models.estimator)
        origin = np.zeros(size + unknowns)
        if features is None:
            _check_free(max(size - len(equal), 1))
            slopes = equal[:, :size] / spreads.T
            lengths = _nonzero(abs(slopes).max(axis=1, keepdims=True))
            units = np.append(
                spreads, _nonzero(np.linalg.norm(equal[:, size:-1] / lengths, axis=0))
            )
            moves = np.diag(1 / units)
        else:
            # A Gaussian's mean is linear in the features, and any other natural parameter is.
            moves = np.vstack([features / spreads**2, np.eye(unknowns)])
            for model, rows in models.groups:
                if variance := constant_variance(model.family):
                    origin[rows] = -model.family.mean(0.0) / variance
            moves = moves / _nonzero(np.linalg.norm(features / spreads, axis=0))
        self._sizes = np.linalg.norm(moves, axis=1)
        # Whether rows leave room is settled along these moves, which do not mix the controls.
        self._plain, self._equal = (origin, moves), _restated(equal, origin, moves)
        if len(equal):
            origin, moves = _solved(equal, self._equal, origin, moves)
        self._size, self._start, self._moves = size, origin, moves
        shown = moves[:size] * spreads
        _, values, axes = np.linalg.svd(shown, full_matrices=size < moves.shape[1])
        free = int((values > _RANK).sum())
        _check_free(free)
        self.basis = moves @ (axes[:free].T * (size**0.5 / values[:free]))
        self._hidden = moves @ axes[free:].T
        nearest = (origin[:size] * spreads[:, 0] ** 2) @ self.basis[:size] / size
        self.origin = origin - self.basis @ nearest
        self._space = models.space

    def has_room(self, rows: Floats, strict: Sequence[bool]) -> bool:
        """Say whether some state within the families' domains satisfies rows."""
        walls = self._walls(*self._plain)
        upper = np.vstack([_restated(rows, *self._plain), walls])
        is_open = np.array([*strict, *[True] * len(walls)], dtype=bool)
        return _interior(upper, is_open, self._equal) is not None

    def inside(self) -> Floats | None:
        """Return a point within the families' domains, if there is one."""
        walls = self._walls(self.origin, self.basis)
        return _inner_point(walls[:, :-1], walls[:, -1], np.ones(len(walls), dtype=bool))

    def _walls(self, origin: Floats, moves: Floats) -> Floats:
        """Return the ends of the families' domains, as rows about some moves from a point."""
        start, faces = origin[: self._size, None], moves[: self._size]
        high, low = self._space.natural_high, self._space.natural_low
        walls = np.block([[faces, high - start], [-faces, start - low]])
        return walls[np.isfinite(walls[:, -1])]

    def determined(self, slopes: Floats) -> Mask:
        """Mark the sums of variables that the controls determine."""
        unseen = abs(slopes @ self._hidden).max(axis=-1, initial=0)
        return unseen <= 1e-7 * (abs(slopes) @ self._sizes)

    def polyhedra(self, rows: Floats) -> Polyhedra:
        """Return rows ``(polyhedra, rows, variables + 1)`` in the free coordinates."""
        restated = _restated(rows, self.origin, self.basis)
        return Polyhedra(restated[..., :-1], restated[..., -1]).normalised()

    def natural_at(self, values: Floats) -> Floats:
        """Return the column of natural parameters at values of the unknowns."""
        size, units = self._size, self._sizes[self._size :]
        own, goal = self._moves[size:] / units[:, None], (values - self._start[size:]) / units
        found, _, rank, _ = np.linalg.lstsq(own, goal, rcond=1e-10)
        if rank < own.shape[1]:
            raise ProblemError("the unknowns do not fix every control; give the truth as mean=")
        if abs(own @ found - goal).max() > 1e-5 * abs(values / units).max() + 1e-12:
            raise ProblemError(f"the unknowns {values.tolist()} break an equality that is given")
        # This keeps an effect of exactly 0, and so an exact tie, as it is.
        found[abs(found) < 1e-14 * abs(found).max()] = 0
        return (self._start + self._moves @ found)[:size, None]


def implying(structure: Structure, sets: Polyhedra, other: int) -> Mask:
    """Mark the half-spaces that lie within one of them, as far as the structure allows them."""
    cut, escapes = structure.cut(sets), []
    strict = np.arange(cut.rows.shape[1] + 1) == cut.rows.shape[1]
    for rows, bounds in zip(*cut, strict=True):
        beyond = np.vstack([rows, -sets.rows[other]]), np.append(bounds, -sets.bounds[other])
        escapes.append(_inner_point(*beyond, strict) is not None)
    return np.count_nonzero(np.reshape(escapes, (-1, len(structure.known.rows))), axis=1) == 0


def _inner_point(rows: Floats, bounds: Floats, strict: Mask) -> Floats | None:
    """Return a point of a polyhedron in the free coordinates, whose rows are of about length 1."""
    upper = np.column_stack([rows * (abs(rows) > _RANK), bounds])
    found = _interior(upper, strict, upper[:0])
    return found


def _interior(upper: Floats, strict: Mask, equal: Floats) -> Floats | None:
    rows = np.vstack([upper, equal, -equal])
    return point_inside(rows, np.pad(strict, (0, 2 * len(equal))), np.ones(rows.shape[1] - 1))


def _restated(rows: Floats, origin: Floats, moves: Floats) -> Floats:
    """Return rows about x, for the variables ``origin + moves @ x``, without what is rounding."""
    slopes, bounds = rows[..., :-1], rows[..., -1:]
    found, shifted = slopes @ moves, bounds - slopes @ origin[:, None]
    found *= abs(found) > CANCELLED * (abs(slopes) @ abs(moves))
    touching = abs(shifted) <= CANCELLED * (abs(bounds) + abs(slopes) @ abs(origin[:, None]))
    return np.append(found, shifted * (found.any(axis=-1, keepdims=True) | ~touching), axis=-1)


def _check_free(free: int) -> None:
    if free > MOST_FREE:
        raise ProblemError(
            f"what is given leaves {free} free dimensions or more, and the limit is {MOST_FREE}"
        )
    if not free:
        raise ProblemError("what is given fixes every control, so there is nothing to measure")


def _nonzero(scales: Floats) -> Floats:
    return np.where(scales > 0, scales, 1.0)


def _solved(
    equal: Floats, restated: Floats, origin: Floats, moves: Floats
) -> tuple[Floats, Floats]:
    """Return a point that satisfies equalities, and the moves that keep them."""
    solution = _interior(restated[:0], np.zeros(0, dtype=bool), restated)
    if solution is None:
        raise ProblemError("what is given is contradictory: its equalities have no solution")
    lengths = _nonzero(np.linalg.norm(abs(equal[:, :-1]) @ abs(moves), axis=1))
    _, values, axes = np.linalg.svd(restated[:, :-1] / lengths[:, None])
    return origin + moves @ solution, moves @ axes[(values > 1e-10).sum() :].T
