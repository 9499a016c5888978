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

    def about(self, piece: Indices, origin: Floats) -> "Constraints":
        """Return the constraints of these pieces, each in coordinates that start at its origin."""
        rows, squared, involved = self.rows[piece], self.squared[piece], self.involved[piece]
        bases, origin = self.bases[piece], origin * involved
        offsets = self.offsets[piece] + (times(bases, origin) - origin)
        factors = np.ascontiguousarray(squared[..., :-1])
        return Constraints(
            piece,
            origin,
            np.ascontiguousarray(rows[..., :-1]),
            rows[..., -1] - times(rows[..., :-1], origin),
            factors,
            np.einsum("ncku,nu->nck", factors, origin) - squared[..., -1],
            offsets + times(bases, self.centres[piece] - origin),
            offsets,
            bases,
            involved,
            self,
        )


class Constraints(NamedTuple):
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

    def some(self, which: Indices) -> "Constraints":
        """Return the constraints of the projections with these indices."""
        return Constraints._make([*(part[which] for part in self[:-1]), self.table])

    def on_hull(self, points: Floats) -> Floats:
        """Return the points of the hulls that have the same free coordinates."""
        return np.where(self.involved, self.offsets + times(self.bases, points), points)

    def _residuals(self, points: Floats) -> Floats:
        return np.asarray(self.shifts + np.einsum("ncku,nu->nck", self.factors, points))

    def slacks(self, points: Floats) -> Floats:
        """Return how far each inequality is from being violated."""
        slacks = self.bounds - times(self.rows, points)
        if self.table.quadratic:
            residuals = self._residuals(points)
            slacks -= np.einsum("nck,nck->nc", residuals, residuals) / 2
        for i, columns, formulas in self.table.formulas:
            mine = self.piece == i
            slacks[mine, columns] = -formulas.values(points[mine] + self.origin[mine])
        return slacks

    def gradients(self, points: Floats) -> Floats:
        """Return each inequality's gradient."""
        rows = self.rows.copy()
        if self.table.quadratic:
            rows += np.einsum("nck,ncku->ncu", self._residuals(points), self.factors)
        for i, columns, formulas in self.table.formulas:
            mine = self.piece == i
            rows[mine, columns] = formulas.gradients(points[mine] + self.origin[mine])
        return rows

    def hessian(self, points: Floats, multipliers: Floats) -> Floats:
        """Return the inequalities' Hessians, summed with the multipliers."""
        count, size = points.shape
        if self.table.quadratic:
            weighted = self.factors * multipliers[..., None, None]
            total = np.einsum("ncku,nckv->nuv", weighted, self.factors)
        else:
            total = np.zeros((count, size, size))
        for i, columns, formulas in self.table.formulas:
            mine = self.piece == i
            hessians = formulas.hessians(points[mine] + self.origin[mine])
            total[mine] += np.einsum("nc,ncuv->nuv", multipliers[mine, columns], hessians)
        return np.asarray(total)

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
