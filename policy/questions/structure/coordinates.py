"""The free coordinates that features and equalities leave.

The *variables* are the controls' natural parameters, followed by the unknowns. A *row* holds a
slope for each variable, and then a bound.
"""

import numpy as np
from scipy.optimize import linprog

from policy.arguments import Floats, Mask
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.models.space import constant_variance
from policy.projection.quadratic import Polyhedra
from policy.projection.structure import Structure, spreads_of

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
        if len(equal):
            origin, moves = _solved(equal, origin, moves)
        self._size, self._start, self._moves = size, origin, moves
        shown = moves[:size] * spreads
        _, values, axes = np.linalg.svd(shown, full_matrices=size < moves.shape[1])
        free = int((values > _RANK).sum())
        if not 0 < free <= MOST_FREE:
            raise ProblemError(
                f"what is given leaves {free} free dimensions, and the limit is {MOST_FREE}"
                if free
                else "what is given fixes every control, so there is nothing to measure"
            )
        self.basis = moves @ (axes[:free].T * (size**0.5 / values[:free]))
        self._hidden = moves @ axes[free:].T
        nearest = (origin[:size] * spreads[:, 0] ** 2) @ self.basis[:size] / size
        self.origin = origin - self.basis @ nearest
        low, high = models.space.natural_low[:, 0], models.space.natural_high[:, 0]
        ends = np.append(high - self.origin[:size], self.origin[:size] - low)
        faces, finite = np.vstack([self.basis[:size], -self.basis[:size]]), np.isfinite(ends)
        #: The families' domains as one polyhedron, whose inequalities are strict.
        self.domain = Polyhedra(faces[None, finite], ends[None, finite]).normalised()

    def determined(self, slopes: Floats) -> Mask:
        """Mark the sums of variables that the controls determine."""
        unseen = abs(slopes @ self._hidden).max(axis=-1, initial=0)
        return unseen <= 1e-7 * (abs(slopes) @ self._sizes)

    def polyhedra(self, rows: Floats) -> Polyhedra:
        """Return rows ``(polyhedra, rows, variables + 1)`` in the free coordinates."""
        slopes, bounds = rows[..., :-1], rows[..., -1]
        found, shifted = slopes @ self.basis, bounds - slopes @ self.origin
        real = abs(found).sum(axis=2) > 1e-11 * (abs(slopes) @ abs(self.basis)).sum(axis=2)
        touching = abs(shifted) <= 1e-11 * (abs(bounds) + abs(slopes) @ abs(self.origin))
        return Polyhedra(found * real[..., None], shifted * (real | ~touching)).normalised()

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


def inner_point(polyhedron: Polyhedra, strict: Mask) -> Floats | None:
    """Return a point of one polyhedron that is inside its ``strict`` rows, if there is any."""
    rows, bounds = polyhedron.rows[0], polyhedron.bounds[0]
    real = rows.any(axis=1)
    if (bounds[~real] < 0).any() or ((bounds == 0) & strict & ~real).any():
        return None
    if (bounds[real] > 0).all():
        return np.zeros(rows.shape[1])
    # The program is posed around the point nearest to all the rows, so that units do not matter.
    rows, bounds, strict = rows[real], bounds[real], np.broadcast_to(strict, real.shape)[real]
    centre = np.linalg.lstsq(rows, bounds, rcond=1e-10)[0]
    slacks = bounds - rows @ centre
    slacks[abs(slacks) <= 1e-13 * abs(bounds).max()] = 0
    unit = abs(slacks).max() or abs(bounds).max() or 1.0
    goal, limits = np.append(0 * centre, -1), [(None, None)] * len(centre) + [(None, 1)]
    found = linprog(goal, np.c_[rows, strict], slacks / unit, bounds=limits)
    return centre + unit * found.x[:-1] if found.status == 0 and found.x[-1] > 1e-9 else None


def implying(structure: Structure, sets: Polyhedra, other: int) -> Mask:
    """Mark the half-spaces that lie within one of them, as far as the structure allows them."""
    (rows, bounds), terms = structure.cut(sets), len(structure.known.rows)
    strict = np.arange(rows.shape[1] + 1) == rows.shape[1]
    beyond = (
        Polyhedra(
            np.vstack([own, -sets.rows[other]])[None], np.append(limits, -sets.bounds[other])[None]
        )
        for own, limits in zip(rows, bounds, strict=True)
    )
    escapes = np.array([inner_point(each, strict) is not None for each in beyond])
    return np.count_nonzero(escapes.reshape(-1, terms), axis=1) == 0


def _nonzero(scales: Floats) -> Floats:
    return np.where(scales > 0, scales, 1.0)


def _solved(equal: Floats, origin: Floats, moves: Floats) -> tuple[Floats, Floats]:
    """Return a point that satisfies equalities, and the moves that keep them."""
    slopes = equal[:, :-1]
    lengths = _nonzero(np.linalg.norm(abs(slopes) @ abs(moves), axis=1))
    system, goal = slopes @ moves / lengths[:, None], (equal[:, -1] - slopes @ origin) / lengths
    left, values, axes = np.linalg.svd(system)
    rank = int((values > 1e-10).sum())
    found = axes[:rank].T @ (goal @ left[:, :rank] / values[:rank])
    if abs(system @ found - goal).max() > 1e-9 * abs(goal).max():
        raise ProblemError("what is given is contradictory: its equalities have no solution")
    return origin + moves @ found, moves @ axes[rank:].T
