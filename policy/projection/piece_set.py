"""The pieces of all hypotheses, checked against their families and handled together."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from policy.arguments import Floats, Indices, Mask
from policy.models.space import Estimator
from policy.pieces.standard_form import NaturalBox, StandardForm
from policy.pieces.units import coordinates, units_at
from policy.pieces.validation import CheckedPiece
from policy.projection.projectors import (
    BoxProjector,
    ConvexProjector,
    CustomProjector,
    MeanProjector,
    Projection,
    Projector,
)

_PRECISION = 1e-10


class PieceSet:
    """Every piece of every hypothesis. States are columns, and results have the pieces first.

    Attributes
    ----------
    checked : list of CheckedPiece
        The pieces, in the order of the results.
    owner : ndarray of shape (pieces,)
        The index of each piece's hypothesis.
    involved : ndarray of shape (pieces, controls)
        Which controls each piece constrains.
    is_box : ndarray of shape (pieces,)
        Which pieces are boxes, whose projection is the same point whatever the weights are.
    only_boxes : bool
        Whether all are.
    """

    def __init__(self, estimator: Estimator, pieces: Sequence[CheckedPiece]) -> None:
        self.estimator, self.space = estimator, estimator.space
        kinds = [_projector_for(p.shape) for p in pieces]
        self._projectors: list[Projector] = []
        ordered = []
        for kind in (BoxProjector, ConvexProjector, MeanProjector, CustomProjector):
            if group := [p for p, its in zip(pieces, kinds, strict=True) if its is kind]:
                shapes: list[Any] = [p.shape for p in group]
                self._projectors.append(kind(estimator, shapes))
                ordered += group
        self.checked = ordered
        self.owner = np.array([p.hypothesis for p in ordered])
        self.involved = np.concatenate([each.involved for each in self._projectors])
        self.is_box = np.arange(len(pieces)) < kinds.count(BoxProjector)
        self.only_boxes = bool(self.is_box.all())
        self._ends = np.cumsum([len(each.involved) for each in self._projectors])[:-1]
        self._units = coordinates(self.space).units

    def project(
        self,
        weights: Floats,
        means: Floats,
        wanted: Mask | None = None,
        precision: float = _PRECISION,
    ) -> Projection:
        """Project onto every piece, or at least onto those marked in ``wanted``."""
        if wanted is None:
            wanted = np.ones((len(self.owner), means.shape[1]), dtype=bool)
        if len(self._projectors) == 1:
            return self._projectors[0].project(weights, means, wanted, precision)
        parts = [
            each.project(weights, means, part, precision)
            for each, part in zip(self._projectors, np.split(wanted, self._ends), strict=True)
        ]
        return Projection(*map(np.concatenate, zip(*parts, strict=True)))

    def nearest(self, natural: Floats) -> Floats:
        """Return each piece's nearest point."""
        parts = [each.nearest(natural) for each in self._projectors]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def contains(self, natural: Floats, slack: Floats | None = None) -> Mask:
        """Say which pieces contain the points, allowing each coordinate to be off by ``slack``."""
        return np.concatenate([each.contains(natural, slack) for each in self._projectors])

    def plug_in(self, means: Floats) -> tuple[Indices, Floats]:
        """Return the nearest piece to each estimate, and the means at its nearest point."""
        natural = self.space.natural(means)
        piece, away = np.zeros(means.shape[1], dtype=np.intp), np.arange(means.shape[1])
        if not self.only_boxes:
            inside = self.contains(natural)
            piece, away = inside.argmax(axis=0), np.flatnonzero(~inside.any(axis=0))
            natural = natural.take(away, axis=-1)
        if len(away):
            points = self.nearest(natural)
            piece[away] = closest = self._distances(points, natural).argmin(axis=0)
            point = np.ascontiguousarray(points[closest, :, np.arange(len(away))].T)
            means = means.copy()
            means[:, away] = np.where(point == natural, means[:, away], self.space.mean(point))
        return piece, means

    def _distances(self, points: Floats, natural: Floats) -> Floats:
        """Return squared distances, with each control measured in its unit."""
        steps = (points - natural) / units_at(self.space, self._units, natural)
        return np.asarray((steps * steps).sum(axis=1))

    @cached_property
    def extents(self) -> NaturalBox:
        """A box around each piece, cut to the domain, as two sides ``(pieces, controls)``."""
        low, high = map(np.concatenate, zip(*(p.extents() for p in self._projectors), strict=True))
        return self.in_domain(low, high)

    def in_domain(self, low: Floats, high: Floats) -> NaturalBox:
        """Cut boxes to the domain."""
        return NaturalBox(
            np.maximum(low, self.space.natural_low.T), np.minimum(high, self.space.natural_high.T)
        )


def _projector_for(shape: Any) -> Any:
    if isinstance(shape, StandardForm):
        return MeanProjector if shape.coordinates.in_means else ConvexProjector
    return BoxProjector if isinstance(shape, NaturalBox) else CustomProjector
