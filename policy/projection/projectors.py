"""Pieces of one kind, bound to their families and handled together.

Results have the pieces on a leading axis: ``(pieces, runs)`` or ``(pieces, controls, runs)``.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from policy.arguments import Floats, Mask, real_array
from policy.errors import ProblemError
from policy.models.exponential_family import Estimator, Space
from policy.pieces.shapes import Piece
from policy.pieces.standard_form import StandardForm
from policy.problems.geometry import weighted
from policy.projection.active_set import attempt
from policy.projection.duality import Constraints, Euclidean, Objective, ProjectionBatch
from policy.projection.interior_point import InteriorPoint


class NaturalBox(NamedTuple):
    """A box in natural parameters, cut to the domain."""

    low: Floats
    high: Floats


class Projection(NamedTuple):
    """Bounds on each piece's minimum, and the point behind the upper one."""

    lower: Floats
    upper: Floats
    points: Floats
    divergences: Floats


class Projector(Protocol):
    """What a set of regions needs from its pieces."""

    #: Which controls each piece constrains.
    involved: Mask

    def project(self, weights: Floats, means: Floats, wanted: Mask, precision: float) -> Projection:
        """Project onto the pieces. Only the results marked in ``wanted`` need be meaningful."""
        ...

    def nearest(self, natural: Floats) -> Floats:
        """Return each piece's nearest point."""
        ...

    def contains(self, natural: Floats, slack: Floats | None = None) -> Mask:
        """Say which pieces contain the points, allowing each coordinate to be off by ``slack``."""
        ...

    def extents(self) -> NaturalBox:
        """Return a box around each piece, as arrays ``(pieces, controls)``."""
        ...

    def closed(self) -> tuple[Mask, Mask]:
        """Say which pieces are sure to be closed under lowering, and raising, each parameter."""
        ...


class BoxProjector:
    """Boxes, whose projection clips the estimate whatever the weights are."""

    def __init__(self, estimator: Estimator, boxes: Sequence[NaturalBox]) -> None:
        self.space = space = estimator.space
        self.estimator = estimator
        self._low, self._high = (np.array(side)[..., None] for side in zip(*boxes, strict=True))
        self.involved = ((self._low > space.natural_low) | (self._high < space.natural_high))[
            ..., 0
        ]

    def project(self, weights: Floats, means: Floats, wanted: Mask, precision: float) -> Projection:
        natural = self.space.natural(means)
        points = self.nearest(natural)
        divergences = _divergences(self.estimator, means, points, points != natural)
        value = weighted(weights, divergences).sum(axis=1)
        return Projection(value, value, points, divergences)

    def nearest(self, natural: Floats) -> Floats:
        return np.minimum(np.maximum(natural, self._low), self._high)

    def contains(self, natural: Floats, slack: Floats | None = None) -> Mask:
        return _near(self.nearest(natural), natural, slack)

    def extents(self) -> NaturalBox:
        return NaturalBox(self._low[..., 0], self._high[..., 0])

    def closed(self) -> tuple[Mask, Mask]:
        low, high = self.extents()
        return low <= self.space.natural_low.T, high >= self.space.natural_high.T


class ConvexProjector:
    """Polyhedra and curved pieces, which need the iterative solver."""

    def __init__(self, estimator: Estimator, bodies: Sequence[StandardForm]) -> None:
        self.estimator, self.space, self.bodies = estimator, estimator.space, tuple(bodies)
        self._shapes = Constraints(bodies)
        self._barrier = InteriorPoint(self._shapes)
        self.involved = self._shapes.involved

    def _solve(
        self, objective: Objective, ask: ProjectionBatch, relative: float, absolute: float
    ) -> tuple[Floats, Floats]:
        bound, points, settled = attempt(self._shapes, objective, ask, relative, absolute)
        rest = np.flatnonzero(~settled)
        if len(rest):
            found = self._barrier.solve(objective, ask.some(rest), relative, absolute)
            bound[rest], points[rest] = found
        return bound, points

    def project(self, weights: Floats, means: Floats, wanted: Mask, precision: float) -> Projection:
        inward = self.estimator.inward(means)
        estimate = self.space.natural(means + inward / (weights + 1))
        piece, run = np.nonzero(wanted)
        involved = self.involved[piece]
        positive = np.where(weights > 0, weights, 1e-6).T[run] * involved
        ask = ProjectionBatch(
            piece, positive, means.T[run], estimate.T[run], inward.T[run] * involved
        )
        # From a mean at an end of its range the minimum may be 0, and lie at infinity.
        absolute = 1e-9 if inward.any() else precision**2
        bound, found = self._solve(self.space, ask, precision, absolute)
        points = np.repeat(estimate[None], len(wanted), axis=0)
        points[piece, :, run] = found
        moved = (points != estimate) | (inward != 0)
        divergences = _divergences(self.estimator, means, points, moved & self.involved[..., None])
        lower = np.zeros(wanted.shape)
        # The bound is for the stand-in weight, so it is no use where a control has no data.
        lower[piece, run] = bound * ~(involved & (weights.T[run] == 0)).any(axis=1)
        return Projection(lower, weighted(weights, divergences).sum(axis=1), points, divergences)

    def nearest(self, natural: Floats) -> Floats:
        piece, run = np.nonzero(~self.contains(natural))
        start, weights = natural.T[run], self.involved[piece].astype(float)
        ask = ProjectionBatch(piece, weights, start, start, np.zeros_like(start))
        points = np.repeat(natural[None], len(self.bodies), axis=0)
        points[piece, :, run] = self._solve(Euclidean(), ask, 1e-4, 1e-30)[1]
        return points

    def contains(self, natural: Floats, slack: Floats | None = None) -> Mask:
        if slack is None:
            piece, run = np.divmod(np.arange(len(self.bodies) * natural.shape[1]), natural.shape[1])
            return self._shapes.contain(piece, natural.T[run]).reshape(len(self.bodies), -1)
        return np.array([body.contains(natural.T, slack.T) for body in self.bodies])

    def extents(self) -> NaturalBox:
        axes = range(self.space.size)
        low, high = (
            np.array([[body.extent(axis, sign) for axis in axes] for body in self.bodies])
            for sign in (-1.0, 1.0)
        )
        return NaturalBox(low, high)

    def closed(self) -> tuple[Mask, Mask]:
        down, up = (np.array([body.closed(sign) for body in self.bodies]) for sign in (-1.0, 1.0))
        return down, up


class CustomProjector:
    """Pieces that users implement, with what they return checked."""

    def __init__(self, space: Space, pieces: Sequence[Piece]) -> None:
        self.space, self.pieces = space, tuple(pieces)
        self.involved = np.zeros((len(pieces), space.size), dtype=bool)
        for row, piece in zip(self.involved, pieces, strict=True):
            row[list(getattr(piece, "involved", range(space.size)))] = True

    def project(self, weights: Floats, means: Floats, wanted: Mask, precision: float) -> Projection:
        values, found = [], []
        for piece in self.pieces:
            value, point = piece.project(self.space, weights.copy(), means.copy())
            values.append(_checked(value, means.shape[1:], piece, "project"))
            found.append(_checked(point, means.shape, piece, "project"))
        points = np.array(found)
        divergences = self.space.divergence(means, points) * self.involved[..., None]
        upper = weighted(weights, divergences).sum(axis=1)
        return Projection(np.minimum(values, upper), upper, points, divergences)

    def nearest(self, natural: Floats) -> Floats:
        found = ((p, p.nearest(self.space, natural.copy())) for p in self.pieces)
        return np.array([_checked(point, natural.shape, p, "nearest") for p, point in found])

    def contains(self, natural: Floats, slack: Floats | None = None) -> Mask:
        return _near(self.nearest(natural), natural, slack)

    def extents(self) -> NaturalBox:
        far = np.full(self.involved.shape, np.inf)
        return NaturalBox(-far, far)

    def closed(self) -> tuple[Mask, Mask]:
        return ~self.involved, ~self.involved


def _divergences(estimator: Estimator, means: Floats, points: Floats, moved: Mask) -> Floats:
    """A divergence near 0 takes a family's slow route, so a decoy stands in where it is 0."""
    others = np.where(moved, points, estimator.interior)
    return estimator.space.divergence(means, others) * moved


def _near(points: Floats, natural: Floats, slack: Floats | None) -> Mask:
    return np.asarray((abs(points - natural) <= (0 if slack is None else slack)).all(axis=1))


def _checked(result: object, shape: tuple[int, ...], piece: Piece, method: str) -> Floats:
    name = f"the result of {type(piece).__name__}.{method}"
    array = real_array(result, name)
    if array.shape != shape:
        raise ProblemError(f"{name} has shape {array.shape} where {shape} is needed")
    return array
