"""Convex pieces of any shape."""

from typing import Any

import numpy as np

from policy.arguments import Floats, Indices, Mask
from policy.constraints.base import Constraints, Losses, Places
from policy.models.controls import Truth
from policy.models.space import weighted
from policy.models.statistics import Summary
from policy.projection.piece_set import PieceSet


class Pieces(Constraints):
    """The state is in a piece. Pieces that are not ``used`` only tell the bets where to aim."""

    local = False

    def __init__(self, pieces: PieceSet, used: Mask | None = None) -> None:
        self.pieces, self.shape = pieces, pieces.owner.shape
        self.controls = list(np.arange(pieces.space.size)[:, None])
        self._used = np.ones((*self.shape, 1), dtype=bool) if used is None else used[:, None]
        self.costly = bool((self._used[:, 0] & ~pieces.is_box).any())

    def involved(self) -> Mask:
        return self.pieces.involved.T

    def total(self, values: Floats, at: Places) -> Floats:
        return np.einsum("pu,ur->pr", self.pieces.involved.astype(float), values)

    def project(self, data: Summary, at: Places, wanted: Any, precision: float) -> Losses:
        wanted = np.broadcast_to(wanted & self._used, (*self.shape, data.means.shape[1]))
        lower, upper, points, divergences = self.pieces.project(
            data.information, data.means, wanted, precision
        )
        lower, upper = np.where(wanted, lower, 0.0), np.where(wanted, upper, 0.0)
        return Losses(lower, upper, divergences.swapaxes(0, 1), points if self.costly else None)

    def bound(self, data: Summary, at: Places, wanted: Any, points: Floats | None) -> Floats:
        if points is None:
            return super().bound(data, at, wanted, points)
        divergences = self.pieces.space.divergence(data.means, points)
        losses = weighted(data.information * self.pieces.involved[..., None], divergences)
        return np.where(wanted & self._used, losses.sum(axis=1), 0.0)

    def first_points(self) -> Floats | None:
        return self.pieces.nearest(self.pieces.estimator.interior) if self.costly else None

    def sides(self, truth: Truth, at: Places, slack: Floats | None) -> Floats:
        return np.where(self.pieces.contains(truth.natural, slack), 0.0, 1.0)

    def nearest(self, means: Floats) -> tuple[Indices, Floats]:
        """Return the owner of the piece nearest in natural parameters, and its nearest means."""
        piece, means = self.pieces.plug_in(means)
        return self.pieces.owner[piece], means
