"""The constraints of many projections, padded to a common number so that they are solved together.

Arrays have the projections first, as NumPy's stacked algebra needs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from policy.arguments import Floats, Indices, Mask
from policy.pieces.smooth import Quadratics, SmoothConstraints
from policy.pieces.standard_form import StandardForm


class ConstraintTable:
    """Each piece's linear inequalities, then its quadratics, then its other functions."""

    def __init__(self, forms: Sequence[StandardForm]) -> None:
        size = len(forms[0].centre)
        self.linear = max(len(form.upper) for form in forms)
        counts = [sum(len(each.constants) for each in form.system.smooth) for form in forms]
        total = max(self.linear + max(counts), 1)
        self.rows = np.zeros((len(forms), total, size + 1))
        self.rows[..., -1] = 1
        self.real = np.zeros((len(forms), total))
        self.formulas: list[tuple[int, slice, SmoothConstraints]] = []
        squared = []
        for i, form in enumerate(forms):
            count, start = len(form.upper), self.linear
            self.rows[i, :count] = form.upper / np.linalg.norm(
                form.upper[:, :-1] * form.units, axis=1, keepdims=True
            )
            self.real[i, :count] = self.real[i, start : start + counts[i]] = 1
            for each in form.system.smooth:
                columns = slice(start, start := start + len(each.constants))
                if isinstance(each, Quadratics):
                    self.rows[i, columns] = each.linear
                    squared.append((i, columns, each.squared))
                else:
                    self.formulas.append((i, columns, each))
        self.quadratic = bool(squared)
        self.squared = np.zeros((len(forms), total, size * self.quadratic, size + 1))
        for i, columns, rows in squared:
            self.squared[i, columns] = rows
        self.curved = self.quadratic or bool(self.formulas)
        #: The quadratics' Hessians.
        self.bends = (
            self.squared[..., :-1].swapaxes(2, 3) @ self.squared[..., :-1] if squared else None
        )
        self.centres = np.array([form.centre for form in forms])
        self.offsets = np.array([form.hull.offset for form in forms])
        self.bases = np.array([form.hull.basis for form in forms])
        self.involved = np.array([form.involved for form in forms])
        # Each coordinate that the others determine gives one equality.
        flats = np.eye(size) * self.involved[:, None] - self.bases
        order = np.argsort(~flats.any(axis=2), axis=1, kind="stable")
        order = order[:, : flats.any(axis=2).sum(axis=1).max()]
        self.flats = np.take_along_axis(flats, order[..., None], axis=1)
        self.usable = np.hstack([self.flats.any(axis=2), self.real > 0])
        #: The slacks at the centres.
        self.room = self.about(np.arange(len(forms)), self.centres).slacks(0 * self.centres)

    def about(self, piece: Indices, origin: Floats) -> "BatchConstraints":
        """Return the constraints of these pieces, each in coordinates that start at its origin."""
        rows, squared, bases, offsets, centres = (
            part.take(piece, axis=0)
            for part in (self.rows, self.squared, self.bases, self.offsets, self.centres)
        )
        involved = self.involved.take(piece, axis=0)
        slopes, factors = (np.ascontiguousarray(part[..., :-1]) for part in (rows, squared))
        origin, shifts = origin * involved, -squared[..., -1]
        centres -= origin
        if self.flats.shape[1]:
            offsets += times(bases, origin) - origin
            centres = offsets + times(bases, centres)
        if self.quadratic:
            shifts += np.einsum("ncku,nu->nck", factors, origin)
        bounds = rows[..., -1] - times(slopes, origin)
        return BatchConstraints(
            piece, origin, slopes, bounds, factors, shifts, centres, offsets, bases, involved, self
        )


class BatchConstraints(NamedTuple):
    """The sets where ``rows @ x + |factors @ x + shifts|**2 / 2 <= bounds``, on their hulls."""

    piece: Indices
    origin: Floats
    rows: Floats
    bounds: Floats
    factors: Floats
    shifts: Floats
    centres: Floats
    offsets: Floats
    bases: Floats
    involved: Mask
    table: ConstraintTable

    def some(self, which: Indices) -> "BatchConstraints":
        """Return the constraints of the projections with these indices."""
        return BatchConstraints._make([*(part[which] for part in self[:-1]), self.table])

    def on_hull(self, points: Floats) -> Floats:
        """Return the points of the hulls that have the same free coordinates."""
        return np.where(self.involved, self.offsets + times(self.bases, points), points)

    def slacks(self, points: Floats) -> Floats:
        """Return how far each inequality is from being violated."""
        return self._evaluate(points)[0]

    def tangents(self, points: Floats) -> tuple[Floats, Floats]:
        """Return each inequality's slack and its gradient."""
        slacks, residuals = self._evaluate(points)
        gradients = self.rows.copy() if self.table.curved else self.rows
        if residuals is not None:
            gradients += np.einsum("nck,ncku->ncu", residuals, self.factors)
        for i, columns, formulas in self.table.formulas:
            mine = self.piece == i
            gradients[mine, columns] = formulas.gradients(points[mine] + self.origin[mine])
        return slacks, gradients

    def _evaluate(self, points: Floats) -> tuple[Floats, Floats | None]:
        slacks, residuals = self.bounds - times(self.rows, points), None
        if self.table.quadratic:
            residuals = self.shifts + np.einsum("ncku,nu->nck", self.factors, points)
            slacks -= np.einsum("nck,nck->nc", residuals, residuals) / 2
        for i, columns, formulas in self.table.formulas:
            mine = self.piece == i
            slacks[mine, columns] = -formulas.values(points[mine] + self.origin[mine])
        return slacks, residuals

    def hessian(self, points: Floats, multipliers: Floats) -> Floats:
        """Return the inequalities' Hessians, summed with the multipliers."""
        count, size = points.shape
        if self.table.bends is None:
            total = np.zeros((count, size, size))
        else:
            total = np.einsum(
                "nc,ncuv->nuv", multipliers, self.table.bends.take(self.piece, axis=0)
            )
        for i, columns, formulas in self.table.formulas:
            mine = self.piece == i
            hessians = formulas.hessians(points[mine] + self.origin[mine])
            total[mine] += np.einsum("nc,ncuv->nuv", multipliers[mine, columns], hessians)
        return total

    def within_hull(self, slope: Floats, gradients: Floats, multipliers: Floats) -> Floats:
        """Correct a slope so that along the hull it is the multipliers' sum of the gradients."""
        error = slope - times(gradients.swapaxes(1, 2), multipliers)
        return slope - times(self.bases.swapaxes(1, 2), error)


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each vector by its matrix."""
    return np.einsum("nij,nj->ni", matrices, vectors)


def solve_stacked(matrices: Floats, vectors: Floats, sizes: Floats) -> Floats:
    """Solve each linear system, with NaN for those that are singular.

    Each equation is first divided by its size, or else the units would choose the pivots.
    """
    try:
        scaled = matrices / sizes[..., None], (vectors / sizes)[..., None]
        return np.asarray(np.linalg.solve(*scaled)[..., 0], dtype=float)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full_like(vectors, np.nan)
        halves = slice(len(matrices) // 2), slice(len(matrices) // 2, None)
        return np.concatenate([solve_stacked(matrices[h], vectors[h], sizes[h]) for h in halves])
