"""Batches of constraints on the means, which a problem hands to a stopping rule to be scored.

Each batch carries its ``losses``: the log-likelihood that the data lose by staying inside each
constraint. The runs are on the last axis. A constraint whose loss is 0 need not be looked at.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from policy.arguments import Floats, Indices
from policy.models.base import Summary

if TYPE_CHECKING:
    from policy.projection.piece_set import PieceSet


class Constraints(Protocol):
    """What every batch has."""

    @property
    def data(self) -> Summary: ...

    @property
    def losses(self) -> Floats: ...

    @property
    def log_share(self) -> float:
        """The logarithm of each one's share of alpha, relative to those behind a decision."""
        ...

    def total(self, values: Floats) -> Floats:
        """Add up values ``(controls, runs)`` over the controls that each constraint involves."""
        ...


#: A stopping rule's evidence against each constraint, in the shape of the losses.
Score = Callable[[Constraints], Floats]


class Comparisons(NamedTuple):
    """``ratio * mean[high] + shift <= mean[low]``, where both are flat indices into the data."""

    data: Summary
    losses: Floats
    high: Indices
    low: Indices
    shift: float = 0.0
    ratio: float = 1.0
    log_share: float = 0.0

    def total(self, values: Floats) -> Floats:
        return values.take(self.high) + values.take(self.low)


class Levels(NamedTuple):
    """Each control's mean is at its level, or on the other side of it from the estimate."""

    data: Summary
    losses: Floats
    levels: Floats
    log_share: float = 0.0

    def total(self, values: Floats) -> Floats:
        return values


class CommonMeans(NamedTuple):
    """Row ``u`` says that all controls but ``u`` have the same mean."""

    data: Summary
    losses: Floats
    log_share: float = 0.0

    def total(self, values: Floats) -> Floats:
        return values.sum(axis=0) - values


class Pieces(NamedTuple):
    """The state is in a convex piece, one for each row."""

    data: Summary
    losses: Floats
    pieces: "PieceSet"
    log_share: float = 0.0

    def total(self, values: Floats) -> Floats:
        return np.einsum("pu,ur->pr", self.pieces.involved.astype(float), values)


def likelihood_ratio(constraints: Constraints) -> Floats:
    """Score constraints by their losses alone."""
    return constraints.losses


def places(rows: Indices, runs: int) -> Indices:
    """Return the flat index of ``[rows[..., r], r]`` in an array ``(controls, runs)``."""
    return rows * runs + np.arange(runs)
