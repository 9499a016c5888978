"""Checking users' pieces against their families and against each other."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats
from policy.errors import ProblemError
from policy.models.exponential_family import Space
from policy.pieces.convex import Convex, split
from policy.pieces.labelled import check_positions
from policy.pieces.shapes import Box, Piece, Polyhedron
from policy.pieces.standard_form import StandardForm, box_rows, make_body, shared_point
from policy.problems.geometry import Control
from policy.projection.projectors import NaturalBox

AnyPiece = Box | Polyhedron | Convex | Piece


class CheckedPiece(NamedTuple):
    """A piece cut to the domain, with the index of its hypothesis and a name for messages."""

    #: The piece as the user stated it, with its labels matched to the controls.
    stated: AnyPiece
    shape: NaturalBox | StandardForm | Piece
    hypothesis: int
    label: str


def bind(
    space: Space, controls: Sequence[Control], hypotheses: Mapping[Any, Sequence[AnyPiece]]
) -> list[CheckedPiece]:
    """Return every piece ready for use, or raise an error that names the one at fault."""
    listed = (piece for pieces in hypotheses.values() for piece in pieces)
    check_positions((vector for piece in listed for vector in _labelled(piece)), controls)
    bound = []
    for index, (name, pieces) in enumerate(hypotheses.items()):
        if not pieces:
            raise ProblemError(f"hypothesis {name!r} is empty: it has no pieces")
        for number, piece in enumerate(pieces, start=1):
            label = f"hypothesis {name!r}"
            label = f"piece {number} of {label}" if len(pieces) > 1 else label
            if not isinstance(piece, AnyPiece):
                raise TypeError(
                    f"{label} must be a Box, a Polyhedron, a Convex or an object with the methods "
                    f"of Piece, not {piece!r:.80}"
                )
            try:
                if isinstance(piece, Box | Polyhedron) and piece._labelled:
                    piece = piece._for_controls(controls)
                bound.append(CheckedPiece(piece, _cut(space, controls, piece), index, label))
            except ProblemError as error:
                raise ProblemError(f"{label}: {error}") from None
    for first, second in combinations(bound, 2):
        if first.hypothesis != second.hypothesis:
            point = _overlap(space, first.shape, second.shape)
            if point is not None:
                raise ProblemError(
                    f"{first.label} and {second.label} overlap: both contain the natural "
                    f"parameters [{', '.join(f'{x + 0:.6g}' for x in point)}]. Hypotheses may "
                    "touch at their edges; where two cross, split each along the crossing."
                )
    return bound


def _labelled(piece: Any) -> Sequence[Any]:
    return piece._labelled if isinstance(piece, Box | Polyhedron) else ()


def _cut(
    space: Space, controls: Sequence[Control], piece: AnyPiece
) -> NaturalBox | StandardForm | Piece:
    if piece.dimension != space.size:
        raise ProblemError(
            f"it has dimension {piece.dimension}, but the problem has {space.size} controls"
        )
    if isinstance(piece, Box):
        return _cut_box(space, controls, piece)
    curves = None
    if isinstance(piece, Polyhedron):
        upper = np.column_stack([piece.A_ub, piece.b_ub])
        equal = np.column_stack([piece.A_eq, piece.b_eq])
    elif isinstance(piece, Convex):
        upper, equal, curves = split(piece)
    else:
        return piece
    body = make_body(upper, equal, curves, space.natural_low[:, 0], space.natural_high[:, 0])
    if body is None:
        hint = " strictly (write a flat piece with linear equalities)" if curves else ""
        raise ProblemError(
            f"it is empty: no natural parameters in the families' domains satisfy {piece!r:.300}"
            + hint
        )
    return body


def _cut_box(space: Space, controls: Sequence[Control], box: Box) -> NaturalBox:
    by_mean = box.space == "mean"
    ends = (space.mean_low, space.mean_high) if by_mean else (space.natural_low, space.natural_high)
    least, most = (end[:, 0] for end in ends)
    for i in np.flatnonzero((box.lower > box.upper) | (box.lower >= most) | (box.upper <= least)):
        raise ProblemError(
            f"it is empty: no {'mean' if by_mean else 'natural parameter'} of control "
            f"{controls[int(i)]!r}, which ranges over ({least[i]:g}, {most[i]:g}), is at least "
            f"{box.lower[i]:g} and at most {box.upper[i]:g}"
        )
    sides = np.column_stack([np.maximum(box.lower, least), np.minimum(box.upper, most)])
    return NaturalBox(*(space.natural(sides) if by_mean else sides).T)


def _overlap(space: Space, first: Any, second: Any) -> Floats | None:
    """Return a point in the relative interior of two pieces. A user's own piece is trusted."""
    if not (
        isinstance(first, NaturalBox | StandardForm)
        and isinstance(second, NaturalBox | StandardForm)
    ):
        return None
    if isinstance(first, StandardForm) or isinstance(second, StandardForm):
        return shared_point(_as_body(space, first), _as_body(space, second))
    low, high = np.maximum(first.low, second.low), np.minimum(first.high, second.high)
    if (low > high).any():
        return None
    ends = np.nan_to_num(np.array([low, high]), posinf=0, neginf=0)
    room = 1 + abs(ends).max(axis=0)
    point = np.clip(ends.sum(axis=0) / 2, low, high)
    point = np.where(np.isinf(low) ^ np.isinf(high), ends.sum(axis=0), point)
    point += room * (np.isinf(high).astype(float) - np.isinf(low))
    rounding = 1e-14 * abs(point)
    for box in (first, second):
        inside = (point - box.low > rounding) & (box.high - point > rounding)
        if not (inside | (box.low == box.high)).all():
            return None
    return point


def _as_body(space: Space, shape: NaturalBox | StandardForm) -> StandardForm:
    if isinstance(shape, StandardForm):
        return shape
    centre = _overlap(space, shape, shape)
    centre = shape.low if centre is None else centre
    return StandardForm(*box_rows(*shape), (), centre, np.ones(space.size, dtype=bool), 0)
