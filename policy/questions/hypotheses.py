"""The question of which of some named hypotheses holds."""

from collections.abc import Mapping, Sequence
from typing import Any as Name

import numpy as np

from policy.constraints.piece import Pieces
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.pieces.shapes import Box
from policy.pieces.validation import CheckedPiece
from policy.projection.piece_set import PieceSet
from policy.questions.answers import OneOf
from policy.questions.question import Question
from policy.questions.sets import (
    EVERYTHING,
    NOTHING,
    Any,
    AnyOther,
    Atoms,
    Claims,
    Select,
    remembered,
)


def of_whole_pieces(
    models: Models, names: Sequence[Name], checked: Sequence[CheckedPiece]
) -> Question:
    """Refute each piece as a whole. Only the true piece can cause an error, so each gets alpha."""
    pieces = Pieces(PieceSet(models.estimator, checked))
    atoms, owner, each = Atoms(pieces), pieces.pieces.owner, np.arange(len(names))
    members = np.full((np.bincount(owner).max(), len(names)), NOTHING)
    for i in each:
        members[: (owner == i).sum(), i] = np.flatnonzero(owner == i)
    hypotheses = Any(Select([Claims(len(owner))], members))
    return Question(
        models,
        OneOf(names),
        [atoms],
        remembered(atoms),
        Select([AnyOther(hypotheses)], each[:, None]),
        Select([hypotheses], [each, 0 * each + EVERYTHING]),
        hypotheses=hypotheses,
        nearest=pieces.nearest,
    )


def require_boxes(models: Models, hypotheses: Mapping[Name, Sequence[Name]]) -> None:
    """Refuse pieces that a model without a likelihood has no bets against."""
    for name, union in () if models.exact else hypotheses.items():
        for piece in union:
            if not isinstance(piece, Box) or piece.space == "natural":
                raise ProblemError(
                    f"hypothesis {name!r}: UnknownVariance and Bounded take only boxes of means, "
                    "as in Box(lower, upper, space='mean'). To compare controls, use a preset"
                )
