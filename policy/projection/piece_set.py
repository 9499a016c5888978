"""The pieces of all hypotheses, checked against their families and handled together."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from policy.arguments import Floats, Indices, Mask
from policy.errors import ProblemError
from policy.models.exponential_family import Estimator, Space
from policy.pieces.prior_range import prior_range
from policy.pieces.standard_form import NaturalBox, StandardForm
from policy.pieces.units import coordinates, units_at
from policy.pieces.validation import AnyPiece, bind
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
    hypotheses : mapping
        From each name to its pieces, with any labels matched to the controls.
    owner : ndarray of shape (pieces,)
        The index of each piece's hypothesis.
    involved : ndarray of shape (pieces, controls)
        Which controls each piece constrains.
    is_box : ndarray of shape (pieces,)
        Which pieces are boxes, whose projection is the same point whatever the weights are.
    only_boxes : bool
        Whether all are.
    """

    def __init__(
        self,
        space: Space,
        estimator: Estimator,
        controls: Sequence[Any],
        hypotheses: Mapping[Any, Sequence[AnyPiece]],
    ) -> None:
        self.space = space
        pieces = bind(space, controls, hypotheses)
        self.hypotheses = {
            name: tuple(p.stated for p in pieces if p.hypothesis == index)
            for index, name in enumerate(hypotheses)
        }
        kinds = [_projector_for(p.shape) for p in pieces]
        self._projectors: list[Projector] = []
        ordered = []
        for kind in (BoxProjector, ConvexProjector, MeanProjector, CustomProjector):
            if group := [p for p, its in zip(pieces, kinds, strict=True) if its is kind]:
                shapes: list[Any] = [p.shape for p in group]
                self._projectors.append(kind(estimator, shapes))
                ordered += group
        self._shapes: list[Any] = [p.shape for p in ordered]
        self.owner = np.array([p.hypothesis for p in ordered])
        self.involved = np.concatenate([each.involved for each in self._projectors])
        self.is_box = np.arange(len(pieces)) < kinds.count(BoxProjector)
        self.only_boxes = bool(self.is_box.all())
        self._ends = np.cumsum([len(each.involved) for each in self._projectors])[:-1]
        self._units = coordinates(space).units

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

    def locate(self, means: Floats, natural: Floats) -> Indices:
        """Return the hypotheses that hold one state: more than one only where they touch."""
        units = units_at(self.space, self._units, natural)
        # The second term is what rounding the mean does to the natural parameter.
        spread = np.maximum(self.space.variance(natural), 1e-300)
        scale = abs(natural) + np.minimum(abs(means) / spread, units + abs(natural))
        # A state typed to nine digits is let in, but a large offset does not let in a visible gap.
        visible = np.maximum(1e-6 * units, 5e-16 * scale)
        for precision in (1e-14, 1e-9):
            inside = self.contains(natural, np.minimum(precision * scale, visible))[:, 0]
            if inside.any():
                return np.unique(self.owner[inside])
        points = self.nearest(natural)
        piece = self._distances(points, natural).argmin()
        raise ProblemError(
            f"the state with means {means[:, 0].tolist()} is in no hypothesis. The nearest "
            f"is {list(self.hypotheses)[self.owner[piece]]!r}, at a distance of "
            f"{np.linalg.norm(points[piece] - natural):.3g} in natural parameters."
        )

    @cached_property
    def extents(self) -> NaturalBox:
        """A box around each piece, cut to the domain, as two sides ``(pieces, controls)``."""
        low, high = map(np.concatenate, zip(*(p.extents() for p in self._projectors), strict=True))
        return self._in_domain(low, high)

    @cached_property
    def prior_ranges(self) -> NaturalBox:
        """What the mixture rule takes for :attr:`extents`, which saved tests depend on."""
        low, high = np.array(self.extents)
        for row, shape in enumerate(self._shapes):
            if _projector_for(shape) is ConvexProjector and (found := prior_range(shape)):
                low[row], high[row] = found
        return self._in_domain(low, high)

    def _in_domain(self, low: Floats, high: Floats) -> NaturalBox:
        return NaturalBox(
            np.maximum(low, self.space.natural_low.T), np.minimum(high, self.space.natural_high.T)
        )


def _projector_for(shape: Any) -> Any:
    if isinstance(shape, StandardForm):
        return MeanProjector if shape.coordinates.in_means else ConvexProjector
    return BoxProjector if isinstance(shape, NaturalBox) else CustomProjector
