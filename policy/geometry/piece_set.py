"""The pieces of all hypotheses, in the order of their claims."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from policy.arguments import Floats, Mask
from policy.geometry.pieces import BallShape, BoxShape, ConvexShape, OwnShape, program_of
from policy.geometry.terms import Term
from policy.models.base import unit_gaussian
from policy.models.law import law_of
from policy.models.space import Space
from policy.models.tally import Tally
from policy.pieces.curves import Quadratic
from policy.pieces.linear import normalised, slacks
from policy.pieces.regions import ConvexSet, NaturalBox
from policy.pieces.validation import CheckedPiece

_SIGNS = np.array([-1, 1])
#: A region that reaches this many units beyond its furthest row counts as endless.
_ENDLESS = 1e3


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
        self.checked = sorted(pieces, key=_rank)
        self.owner = np.array([piece.hypothesis for piece in self.checked])
        self.involved = np.array([self._involved(piece.shape) for piece in self.checked])

    def _involved(self, shape: Any) -> Mask:
        space = self.space
        match shape:
            case NaturalBox(low, high):
                return (low > space.natural_low[:, 0]) | (high < space.natural_high[:, 0])
            case ConvexSet(involved=involved):
                return involved
        every = np.arange(space.size)
        return np.isin(every, [*getattr(shape, "involved", every)])

    def constraint(self, number: int) -> Callable[..., Any]:
        """Return what poses one of the pieces on a sample."""
        shape, rows = self.checked[number].shape, np.flatnonzero(self.involved[number]).tolist()
        match shape:
            case NaturalBox():
                return partial(BoxShape, number, shape, rows)
            case ConvexSet():
                table = _ball(shape, rows)
                kind = ConvexShape if table is None else partial(BallShape, table)
                return partial(kind, number, shape, rows)
        return partial(OwnShape, number, shape, rows)

    @cached_property
    def extents(self) -> Floats:
        """A box around each piece, cut to the domain, as two sides ``(pieces, controls)``."""
        return self.in_domain(np.stack([self._extent(each.shape) for each in self.checked], 1))

    def in_domain(self, sides: Floats) -> Floats:
        """Cut boxes to the domain."""
        return np.clip(sides, self.space.natural_low.T, self.space.natural_high.T)

    def _extent(self, shape: Any) -> Any:
        space = self.space
        match shape:
            case NaturalBox():
                return shape
            case ConvexSet(in_means=True):
                return space.natural(_reach(shape).clip(space.mean_low, space.mean_high)).T
            case ConvexSet():
                return _reach(shape).T
        return np.c_[space.natural_low, space.natural_high].T


def _ball(region: Any, rows: list[int]) -> Floats | None:
    """Return the table of a ``BallShape``, if a region is just an ellipsoid along the axes."""
    match region.curves:
        case [Quadratic(arguments=squares, linear=linear)] if len(region.rows) == region.walls:
            slopes = squares[:, rows]
            if np.count_nonzero(slopes) == len(slopes) and not linear[:-1].any():
                sizes = (slopes**2).sum(axis=0)
                return np.c_[squares[:, -1] @ slopes / sizes, sizes / 2 / linear[-1], sizes, sizes]
    return None


def _reach(region: ConvexSet) -> Floats:
    """Return about the least and the greatest of each coordinate. Only bets depend on this.

    Each is that of the projection of a far point, by a loss to which the other axes matter little.
    Where a row bounds the coordinate alone and is reached, the end is exactly that bound.
    """
    rows, units, centre = np.flatnonzero(region.involved).tolist(), region.units, region.centre
    terms = [Term(row, None, Tally(law_of(unit_gaussian()), 1, 0), 0.0) for row in rows]  # type: ignore[arg-type]
    program, ends = program_of(region, terms, True), np.zeros((len(centre), 2)) + _SIGNS * np.inf
    sides = region.rows[np.count_nonzero(region.rows[:, :-1], axis=1) == 1]
    distances = slacks(normalised(region.rows, units), centre)
    for row, (side, sign) in product(rows, enumerate(_SIGNS)):
        endless = units * (_ENDLESS + 4 * distances[region.rows[:, row] != 0].max(initial=0))
        for term in terms:
            is_axis = term.row == row
            term.tally.estimate(centre[term.row] + is_axis * sign * 100 * endless[row], 1)
            term.weight = (1 if is_axis else 0.01) / units[term.row] ** 2
        program.point.assign(program.centre)
        program.solve(1e-15)
        facing = sides[sign * sides[:, row] > 0]
        bound = np.min(facing[:, -1] / abs(facing[:, row]), initial=np.inf)
        end = sign * program.places[rows.index(row)]
        near = all(abs(program.places - centre[rows]) < endless[rows])
        ends[row, side] = sign * (end if near and end < bound - 1e-7 * units[row] else bound)
    return ends


def _rank(piece: CheckedPiece) -> int:
    """Boxes come first, then regions of natural parameters, then of means, and last users' own."""
    match piece.shape:
        case NaturalBox():
            return 0
        case ConvexSet(in_means=in_means):
            return 2 if in_means else 1
    return 3
