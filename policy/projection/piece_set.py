"""The pieces of all hypotheses, checked against their families and handled together."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from policy.arguments import Floats, Indices, Mask
from policy.errors import ProblemError
from policy.models.exponential_family import Estimator, Space
from policy.pieces.standard_form import StandardForm
from policy.pieces.validation import AnyPiece, bind
from policy.projection.projectors import (
    BoxProjector,
    ConvexProjector,
    CustomProjector,
    NaturalBox,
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
        boxes = [(p.shape, p.hypothesis) for p in pieces if isinstance(p.shape, NaturalBox)]
        forms = [(p.shape, p.hypothesis) for p in pieces if isinstance(p.shape, StandardForm)]
        others = [
            (p.shape, p.hypothesis)
            for p in pieces
            if not isinstance(p.shape, NaturalBox | StandardForm)
        ]
        self._projectors: list[Projector] = []
        if boxes:
            self._projectors.append(BoxProjector(estimator, [shape for shape, _ in boxes]))
        if forms:
            self._projectors.append(ConvexProjector(estimator, [shape for shape, _ in forms]))
        if others:
            self._projectors.append(CustomProjector(space, [shape for shape, _ in others]))
        self.owner = np.array([owner for _, owner in [*boxes, *forms, *others]])
        self.involved = np.concatenate([each.involved for each in self._projectors])
        self.is_box = np.arange(len(pieces)) < len(boxes)
        self.only_boxes = len(boxes) == len(pieces)
        self._ends = np.cumsum([len(each.involved) for each in self._projectors])[:-1]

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
            piece[away] = closest = ((points - natural) ** 2).sum(axis=1).argmin(axis=0)
            point = np.ascontiguousarray(points[closest, :, np.arange(len(away))].T)
            means = means.copy()
            means[:, away] = np.where(point == natural, means[:, away], self.space.mean(point))
        return piece, means

    def locate(self, means: Floats, natural: Floats) -> Indices:
        """Return the hypotheses that hold one state: more than one only where they touch."""
        # The second term is what rounding the mean does to the natural parameter.
        spread = np.maximum(self.space.variance(natural), 1e-300)
        scale = abs(natural) + np.minimum(abs(means) / spread, 1 + abs(natural))
        for precision in (1e-14, 1e-9):
            inside = self.contains(natural, precision * scale)[:, 0]
            if inside.any():
                return np.unique(self.owner[inside])
        distances = np.linalg.norm(self.nearest(natural) - natural, axis=1)[:, 0]
        raise ProblemError(
            f"the state with means {means[:, 0].tolist()} is in no hypothesis. The nearest "
            f"is {list(self.hypotheses)[self.owner[distances.argmin()]]!r}, at a distance of "
            f"{distances.min():.3g} in natural parameters."
        )

    @cached_property
    def extents(self) -> NaturalBox:
        """A box around each piece, cut to the domain, as two sides ``(pieces, controls)``."""
        low, high = map(np.concatenate, zip(*(p.extents() for p in self._projectors), strict=True))
        return NaturalBox(
            np.maximum(low, self.space.natural_low.T), np.minimum(high, self.space.natural_high.T)
        )

    @cached_property
    def closed(self) -> tuple[Mask, Mask]:
        """Where a piece is sure to hold a point after one parameter is lowered, and raised.

        Both masks are ``(pieces, controls)``, and are false where this is not known.
        """
        down, up = map(np.concatenate, zip(*(p.closed() for p in self._projectors), strict=True))
        return down, up
