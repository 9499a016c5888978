"""The pieces of all hypotheses, in the order of their claims."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from policy.arguments import Floats, Mask
from policy.geometry.pieces import BoxShape, ConvexShape, OwnShape
from policy.models.space import Space
from policy.pieces.curved import extent
from policy.pieces.standard_form import NaturalBox, StandardForm
from policy.pieces.validation import CheckedPiece

_BOX, _NATURAL, _MEANS, _OWN = range(4)


class PieceSet:
    """Saved tests number the pieces by their kind, so that order is part of the file format.

    Attributes
    ----------
    checked : list of CheckedPiece
    owner : ndarray of shape (pieces,)
        The index of each piece's hypothesis.
    involved : ndarray of shape (pieces, controls)
        Which controls each piece constrains.
    cover : bool
        Whether the truth is taken to lie in one of them, so that the priors may aim at them.
    """

    def __init__(self, space: Space, pieces: Sequence[CheckedPiece], cover: bool) -> None:
        self.space, self.cover = space, cover
        self.checked = sorted(pieces, key=lambda piece: _kind(piece.shape))
        self.owner = np.array([piece.hypothesis for piece in self.checked])
        self.involved = np.array([self._involved(piece.shape) for piece in self.checked])

    def _involved(self, shape: Any) -> Mask:
        space = self.space
        if _kind(shape) == _BOX:
            return (shape.low > space.natural_low[:, 0]) | (shape.high < space.natural_high[:, 0])
        if _kind(shape) == _OWN:
            return np.isin(np.arange(space.size), [*getattr(shape, "involved", range(space.size))])
        return shape.involved

    def constraint(self, number: int) -> Callable[..., Any]:
        """Return what poses one of the pieces on a sample."""
        shape, rows = self.checked[number].shape, np.flatnonzero(self.involved[number]).tolist()
        kind = (BoxShape, ConvexShape, ConvexShape, OwnShape)[_kind(shape)]
        return partial(kind, number, shape, rows)

    @cached_property
    def extents(self) -> Floats:
        """A box around each piece, cut to the domain, as two sides ``(pieces, controls)``."""
        sides = np.array([self._extent(piece.shape) for piece in self.checked])
        return self.in_domain(sides.swapaxes(0, 1))

    def in_domain(self, sides: Floats) -> Floats:
        """Cut boxes to the domain."""
        return np.clip(sides, self.space.natural_low.T, self.space.natural_high.T)

    def _extent(self, shape: Any) -> Any:
        space, signs = self.space, (-1.0, 1.0)
        if _kind(shape) == _BOX:
            return shape
        if _kind(shape) == _OWN:
            return np.outer(signs, np.full(space.size, np.inf))
        ends = np.array([[extent(shape, row, sign) for sign in signs] for row in range(space.size)])
        if _kind(shape) == _MEANS:
            ends = space.natural(np.clip(ends, space.mean_low, space.mean_high))
        return ends.T


def _kind(shape: Any) -> int:
    if isinstance(shape, StandardForm):
        return _MEANS if shape.coordinates.in_means else _NATURAL
    return _BOX if isinstance(shape, NaturalBox) else _OWN
