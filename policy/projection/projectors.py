"""Pieces of one kind, bound to their families and handled together.

Results have the pieces on a leading axis: ``(pieces, runs)`` or ``(pieces, controls, runs)``.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from policy.arguments import Floats, Mask, real_array
from policy.errors import ProblemError
from policy.models.space import Estimator, weighted
from policy.pieces.curved import extent
from policy.pieces.shapes import Piece
from policy.pieces.standard_form import NaturalBox, StandardForm
from policy.pieces.units import units_at
from policy.projection.active_set import attempt
from policy.projection.constraints import ConstraintTable
from policy.projection.interior_point import interior_point
from policy.projection.objectives import (
    DivergenceObjective,
    MeanDivergence,
    NaturalDivergence,
    Objective,
    ProjectionBatch,
    SquaredDistance,
)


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
        """Return each piece's nearest point, with each control measured in its unit."""
        ...

    def contains(self, natural: Floats, slack: Floats | None = None) -> Mask:
        """Say which pieces contain the points, allowing each coordinate to be off by ``slack``."""
        ...

    def extents(self) -> NaturalBox:
        """Return a box around each piece, as arrays ``(pieces, controls)``."""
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
        # A divergence near 0 takes a family's slow route, so another is computed and discarded.
        moved = points != natural
        others = np.where(moved, points, self.estimator.interior)
        divergences = self.space.divergence(means, others) * moved
        value = weighted(weights, divergences).sum(axis=1)
        return Projection(value, value, points, divergences)

    def nearest(self, natural: Floats) -> Floats:
        return np.minimum(np.maximum(natural, self._low), self._high)

    def contains(self, natural: Floats, slack: Floats | None = None) -> Mask:
        return _near(self.nearest(natural), natural, slack)

    def extents(self) -> NaturalBox:
        return NaturalBox(self._low[..., 0], self._high[..., 0])


class ConvexProjector:
    """Polyhedra and curved pieces in natural parameters, which need the iterative solvers."""

    _divergence: type[DivergenceObjective] = NaturalDivergence

    def __init__(self, estimator: Estimator, forms: Sequence[StandardForm]) -> None:
        self.estimator, self.space, self.forms = estimator, estimator.space, tuple(forms)
        self._table = ConstraintTable(forms)
        self.involved = self._table.involved
        self._objective = self._divergence(estimator, np.asarray(self.involved.any(axis=0)))
        self._units = forms[0].coordinates.units

    def project(self, weights: Floats, means: Floats, wanted: Mask, precision: float) -> Projection:
        inward = self.estimator.inward(means)
        estimate = self._coordinates(means + inward / (weights + 1))
        piece, run = np.nonzero(wanted)
        involved, gaussian = self.involved[piece], self._objective.gaussian
        start, given = estimate.T[run], weights.T[run]
        origin = np.where(gaussian, start, 0)
        batch = ProjectionBatch(
            self._table.about(piece, origin),
            np.where(given > 0, given, 1e-6) * involved,
            np.where(gaussian, 0, means.T[run]),
            start - origin,
            inward.T[run] * involved,
            np.where(gaussian, np.inf, self._step_units(estimate).T[run]),
        )
        # From a mean at an end of its range the minimum may be 0, and lie at infinity.
        absolute = 1e-9 if inward.any() else precision**2
        bound, found, terms = _solve(self._objective, batch, precision, absolute)
        points = np.repeat(estimate[None], len(wanted), axis=0)
        lower, divergences = np.zeros(wanted.shape), np.zeros(points.shape)
        points[piece, :, run], divergences[piece, :, run] = found + origin, terms
        # The bound is for the stand-in weight, so it is no use where a control has no data.
        lower[piece, run] = bound * ~(involved & (given == 0)).any(axis=1)
        return Projection(lower, weighted(weights, divergences).sum(axis=1), points, divergences)

    def _coordinates(self, means: Floats) -> Floats:
        return self.space.natural(means)

    def _step_units(self, estimate: Floats) -> Floats:
        return units_at(self.space, self._units, estimate)

    def nearest(self, natural: Floats) -> Floats:
        outside = ~self.contains(natural)
        if self._objective.walled:
            # The least distance may be at an end of a range, and the least divergence cannot be.
            found = self.project(np.ones(natural.shape), self.space.mean(natural), outside, 1e-4)
            return np.where(outside[:, None] & self.involved[..., None], found.points, natural)
        piece, run = np.nonzero(outside)
        start, zeros = natural.T[run], np.zeros((len(run), len(natural)))
        origin = np.where(self._objective.gaussian, start, 0)
        weights = self.involved[piece] / units_at(self.space, self._units, natural).T[run] ** 2
        batch = ProjectionBatch(
            self._table.about(piece, origin), weights, zeros, start - origin, zeros, zeros + np.inf
        )
        points = np.repeat(natural[None], len(self.forms), axis=0)
        points[piece, :, run] = _solve(SquaredDistance(), batch, 1e-4, 1e-30)[1] + origin
        return points

    def contains(self, natural: Floats, slack: Floats | None = None) -> Mask:
        if slack is not None:
            return np.array([form.contains(natural.T, slack.T) for form in self.forms])
        piece, run = np.divmod(np.arange(len(self.forms) * natural.shape[1]), natural.shape[1])
        with np.errstate(all="ignore"):
            here = self._table.about(piece, natural.T[run])
            inside = (here.slacks(np.zeros(here.origin.shape)) >= 0).all(axis=1)
        return np.asarray(inside & ~here.offsets.any(axis=1)).reshape(len(self.forms), -1)

    def extents(self) -> NaturalBox:
        axes = range(self.space.size)
        low, high = (
            np.array([[extent(form, axis, sign) for axis in axes] for form in self.forms])
            for sign in (-1.0, 1.0)
        )
        return NaturalBox(low, high)


class MeanProjector(ConvexProjector):
    """Polyhedra of means. The solvers work on means, and natural parameters come out."""

    _divergence = MeanDivergence

    def project(self, weights: Floats, means: Floats, wanted: Mask, precision: float) -> Projection:
        found = super().project(weights, means, wanted, precision)
        return found._replace(points=self.space.natural(found.points))

    def _coordinates(self, means: Floats) -> Floats:
        return means

    def _step_units(self, estimate: Floats) -> Floats:
        return np.full(estimate.shape, np.inf)

    def contains(self, natural: Floats, slack: Floats | None = None) -> Mask:
        means = self.space.mean(natural)
        if slack is not None:
            slack = slack * self.space.variance(natural) + np.spacing(abs(means))
        return super().contains(means, slack)

    def extents(self) -> NaturalBox:
        space = self.space
        sides = (np.clip(side.T, space.mean_low, space.mean_high) for side in super().extents())
        return NaturalBox(*(space.natural(side).T for side in sides))


def _solve(
    objective: Objective, batch: ProjectionBatch, relative: float, absolute: float
) -> tuple[Floats, Floats, Floats]:
    """Return lower bounds, points and the objective's terms, by the quick method where it works."""
    with np.errstate(all="ignore"):
        bound, points, terms, settled = attempt(objective, batch, relative, absolute)
        rest = np.flatnonzero(~settled)
        if len(rest):
            # Its points are only as precise as the square root of its values.
            finer = min(relative, max(relative**2, 1e-8))
            found = interior_point(objective, batch.some(rest), finer, absolute)
            bound[rest], points[rest], terms[rest] = found
    return bound, points, terms


class CustomProjector:
    """Pieces that users implement, with what they return checked."""

    def __init__(self, estimator: Estimator, pieces: Sequence[Piece]) -> None:
        self.space = space = estimator.space
        self.pieces = tuple(pieces)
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


def _near(points: Floats, natural: Floats, slack: Floats | None) -> Mask:
    return np.asarray((abs(points - natural) <= (0 if slack is None else slack)).all(axis=1))


def _checked(result: object, shape: tuple[int, ...], piece: Piece, method: str) -> Floats:
    name = f"the result of {type(piece).__name__}.{method}"
    array = real_array(result, name)
    if array.shape != shape:
        raise ProblemError(f"{name} has shape {array.shape} where {shape} is needed")
    return array
