"""Projections onto polyhedra and curved pieces: the questions, and the certificate of an answer.

A point of the piece bounds the minimum from above. Multipliers bound it from below by weak duality,
however they were found. Arrays are ``(questions, controls)``, as NumPy's stacked algebra needs.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from expfam import FamilyError
from policy.arguments import Floats, Indices, Mask
from policy.pieces.standard_form import StandardForm

#: Where the dual point leaves the range of means by a sliver, the bound allows for a minimiser
#: up to this many natural units from the iterate.
_REACH = 1e3


class Objective(Protocol):
    """The part of a :class:`Space` that defines the function to minimise."""

    natural_low: Floats
    natural_high: Floats
    mean_low: Floats
    mean_high: Floats

    def mean(self, natural: Floats) -> Floats: ...
    def variance(self, natural: Floats) -> Floats: ...
    def divergence(self, means: Floats, natural: Floats) -> Floats: ...


class Euclidean:
    """Half the squared distance, which makes a projection the nearest point."""

    natural_low = mean_low = np.full((1, 1), -np.inf)
    natural_high = mean_high = np.full((1, 1), np.inf)

    def mean(self, natural: Floats) -> Floats:
        return natural

    def variance(self, natural: Floats) -> Floats:
        return np.ones_like(natural)

    def divergence(self, means: Floats, natural: Floats) -> Floats:
        return (means - natural) ** 2 / 2


class ProjectionBatch(NamedTuple):
    """Projections to make. Weights are positive on the controls a piece involves, else 0."""

    piece: Indices
    weights: Floats
    means: Floats
    #: The natural parameters of the means, moved inside the domain where they are at an end.
    estimate: Floats
    #: For a mean at an end of its range, a step inward of typical size; otherwise 0.
    inward: Floats

    def some(self, which: Indices) -> "ProjectionBatch":
        """Return the questions with these indices."""
        return ProjectionBatch._make(part[which] for part in self)


class Constraints:
    """The constraints of several bodies, padded to a common number."""

    def __init__(self, bodies: Sequence[StandardForm]) -> None:
        size = len(bodies[0].centre)
        curved = [(i, body.curves[0]) for i, body in enumerate(bodies) if body.curves]
        self._curves = [(i, curves) for i, curves in curved if not curves.quadratic]
        self._flat = max(len(body.upper) for body in bodies)
        total = max(self._flat + max((len(c) for _, c in curved), default=0), 1)
        self.rows = np.zeros((len(bodies), total, size))
        self._bounds = np.ones((len(bodies), total))
        self.real = np.zeros((len(bodies), total))
        for i, body in enumerate(bodies):
            count = len(body.upper)
            self.rows[i, :count], self._bounds[i, :count] = body.upper[:, :-1], body.upper[:, -1]
            self.real[i, :count] = 1
            self.real[i, self._flat : self._flat + sum(map(len, body.curves))] = 1
        self.centres = np.array([body.centre for body in bodies])
        # Quadratics are held as their expansions about the centres, and evaluated all at once.
        self._any_quadratic = len(curved) > len(self._curves)
        self._slopes = np.zeros_like(self.rows)
        self._bends = np.zeros((*self.rows.shape, size * self._any_quadratic))
        for i, curves in curved:
            if curves.quadratic:
                at, columns = self.centres[[i]], slice(self._flat, self._flat + len(curves))
                self._bounds[i, columns] = -curves.values(at)[0]
                self._slopes[i, columns] = curves.gradients(at)[0]
                self._bends[i, columns] = curves.hessians(at)[0]
        self.bases = np.array([body.directions() for body in bodies])
        self.involved = np.array([body.involved for body in bodies])
        #: The slacks at the centres.
        self.room = self.slacks(np.arange(len(bodies)), self.centres)
        #: Independent rows that are 0 along each hull, and which of these and ``rows`` are real.
        flats = np.eye(size) * self.involved[:, None] - self.bases
        order = np.argsort(~flats.any(axis=2), axis=1, kind="stable")
        order = order[:, : flats.any(axis=2).sum(axis=1).max()]
        self.flats = np.take_along_axis(flats, order[..., None], axis=1)
        self.usable = np.hstack([self.flats.any(axis=2), self.real > 0])

    def slacks(self, piece: Indices, points: Floats) -> Floats:
        """Return how far each constraint is from being violated."""
        slacks = self._bounds[piece] - times(self.rows[piece], points)
        if self._any_quadratic:
            offsets = points - self.centres[piece]
            midway = np.einsum("ncuv,nv->ncu", self._bends[piece], offsets / 2)
            slacks -= times(self._slopes[piece] + midway, offsets)
        for i, curves in self._curves:
            mine = piece == i
            slacks[mine, self._flat : self._flat + len(curves)] = -curves.values(points[mine])
        return slacks

    def contain(self, piece: Indices, points: Floats) -> Mask:
        """Say which points are in their pieces, with no allowance for rounding."""
        off_hull = times(self.flats[piece], points - self.centres[piece]).any(axis=1)
        return (self.slacks(piece, points).min(axis=1) >= 0) & ~off_hull

    def derivatives(
        self, piece: Indices, points: Floats, multipliers: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return the constraints' gradients, and their Hessians summed with the multipliers."""
        rows = self.rows[piece]
        bend = np.zeros((len(piece), points.shape[1], points.shape[1]))
        if self._any_quadratic:
            bends = self._bends[piece]
            rows += self._slopes[piece]
            rows += np.einsum("ncuv,nv->ncu", bends, points - self.centres[piece])
            if multipliers is not None:
                bend = np.einsum("nc,ncuv->nuv", multipliers, bends)
        for i, curves in self._curves:
            mine, columns = piece == i, slice(self._flat, self._flat + len(curves))
            at = points[mine]
            rows[mine, columns] = curves.gradients(at)
            if multipliers is not None:
                bend[mine] = np.einsum(
                    "nc,ncuv->nuv", multipliers[mine, columns], curves.hessians(at)
                )
        return rows, bend

    def within_hull(
        self, piece: Indices, slope: Floats, rows: Floats, multipliers: Floats
    ) -> Floats:
        """Correct a slope so that along the hull it is the multipliers' sum of the gradients."""
        error = slope - times(rows.swapaxes(1, 2), multipliers)
        return slope - times(self.bases[piece].swapaxes(1, 2), error)


def dual_bound(
    objective: Objective, ask: ProjectionBatch, points: Floats, slope: Floats, paid: Floats
) -> Floats:
    """Minimise the objective plus ``slope @ (x - point) - paid`` over all x, in closed form.

    That sum is at most the objective on the piece. Its minimiser has mean ``m - slope / w``, and
    its minimum is below its value at the point by the divergence from there to the point.
    """
    counted = ask.weights > 0
    dual = ask.means - np.where(counted, slope / ask.weights, 0)
    sound = np.isfinite(dual.sum(axis=1))
    dual = np.where(sound[:, None], dual, ask.means)
    inside = np.minimum(np.maximum(dual, objective.mean_low.T), objective.mean_high.T)
    try:
        both = objective.divergence(np.array([ask.means.T, inside.T]), points.T)
    except FamilyError:
        return np.zeros(len(points))
    value, residual = (both * ask.weights.T).sum(axis=1)
    units = np.where(ask.inward != 0, abs(ask.inward), 1)
    sliver = _REACH * (ask.weights * abs(dual - inside) / units).sum(axis=1)
    bound = value - paid - residual - sliver
    return np.where(sound & (sliver <= 1e-3 * value) & (bound > 0), bound, 0.0)


def values(objective: Objective, ask: ProjectionBatch, points: Floats) -> Floats:
    """Return the objective at each point."""
    return (ask.weights * objective.divergence(ask.means.T, points.T).T).sum(axis=1)


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each vector by its matrix."""
    return np.einsum("nij,nj->ni", matrices, vectors)


def solve_stacked(matrices: Floats, vectors: Floats) -> Floats:
    """Solve each linear system, with NaN for those that are singular."""
    try:
        return np.asarray(np.linalg.solve(matrices, vectors[..., None])[..., 0], dtype=float)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full_like(vectors, np.nan)
        half = len(matrices) // 2
        halves = slice(half), slice(half, None)
        return np.concatenate([solve_stacked(matrices[part], vectors[part]) for part in halves])
