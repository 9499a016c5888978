"""Checking users' pieces against their families and against each other."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, combinations
from typing import Any, NamedTuple

import numpy as np

from policy.errors import ProblemError
from policy.models.controls import Models
from policy.pieces.convex import Convex, rows_and_curves
from policy.pieces.labelled import check_positions
from policy.pieces.means import converted_row, variance_factor
from policy.pieces.overlap import shared_state
from policy.pieces.regions import ConvexSet, NaturalBox, region_of
from policy.pieces.shapes import Box, Piece, Polyhedron

_NOUNS = {"natural": "natural parameter", "mean": "mean"}
AnyPiece = Box | Polyhedron | Convex | Piece


class CheckedPiece(NamedTuple):
    """A piece cut to the domain, with the index of its hypothesis and a name for messages."""

    #: The user's piece, with its labels matched to the controls, or a formula's term.
    stated: Any
    shape: NaturalBox | ConvexSet | Piece
    hypothesis: int
    label: str


@contextmanager
def blamed(culprit: str) -> Iterator[None]:
    """Put a name before the message of any refusal."""
    try:
        yield
    except ProblemError as error:
        error.args = (f"{culprit}: {error}",)
        raise


def bind(models: Models, hypotheses: dict[Any, Any], overlap: bool) -> list[CheckedPiece]:
    """Return every piece ready for use, or raise an error that names the one at fault.

    The pieces' labels are matched to the controls in place. Formulas are passed over.
    """
    check_positions(chain(*map(_labelled, chain(*hypotheses.values()))), models.names)
    checked = []
    for index, (name, pieces) in enumerate(hypotheses.items()):
        if not pieces:
            raise ProblemError(f"hypothesis {name!r} is empty: it has no pieces")
        matched = []
        for number, piece in enumerate(pieces, start=1):
            label = f"piece {number} of " * (len(pieces) > 1) + f"hypothesis {name!r}"
            if not isinstance(piece, AnyPiece | str):
                raise TypeError(
                    f"{label} must be a Box, a Polyhedron, a Convex, a formula or an object with "
                    f"the methods of Piece, not {piece!r:.80}"
                )
            with blamed(label):
                piece = piece._for_controls(models.names) if _labelled(piece) else piece  # type: ignore[union-attr]
                if not isinstance(piece, str):
                    checked.append(CheckedPiece(piece, _cut(models, piece), index, label))
            matched.append(piece)
        hypotheses[name] = tuple(matched)
    for first, second in combinations(checked, 2):
        if first.hypothesis == second.hypothesis or overlap:
            continue
        both = f"{first.label} and {second.label}"
        with blamed(f"{both} may overlap"):
            state = shared_state(models.space, first.shape, second.shape)
        if state:
            raise ProblemError(
                f"{both} overlap: both contain {state}. Hypotheses may touch at their edges; "
                "where two cross, split each along the crossing, or give overlap=True."
            )
    return checked


def _labelled(piece: Any) -> Sequence[Any]:
    return piece._labelled if isinstance(piece, Box | Polyhedron) else ()


def _cut(models: Models, piece: Any) -> NaturalBox | ConvexSet | Piece:
    space, stated_in = models.space, getattr(piece, "space", "natural")
    if stated_in == "natural" and not models.own_families:
        raise ProblemError(
            "UnknownVariance and Bounded take only formulas, polyhedra and boxes of means, as in "
            "Box(lower, upper, space='mean')"
        )
    if piece.dimension != space.size:
        raise ProblemError(
            f"it has dimension {piece.dimension}, but the problem has {space.size} controls"
        )
    curves: list[Any]
    match piece:
        case Box():
            return _cut_box(models, piece)
        case Polyhedron():
            rows, curves = piece._rows(), []
        case Convex():
            rows, curves = rows_and_curves(piece)
        case _:
            return piece
    natural: Any = [
        converted_row(space, row, False) if stated_in == "mean" else row for row in rows
    ]
    in_means = any(row is None for row in natural)
    for row in np.flatnonzero(in_means & rows[:, :-1].any(axis=0)):
        if variance_factor(space.families[row]) is None:
            raise ProblemError(
                f"control {models.names[row]!r} has the {space.families[row].name} family, for "
                "which the evidence against these constraints on means cannot be found exactly. "
                "Any rows work on Gaussian, Bernoulli, binomial and Poisson controls. Once another "
                "family is involved, every row must bound one mean or put two means of one family "
                "in order. To compare controls with a baseline by a margin, use versus_baseline."
            )
    if region := region_of(
        space, rows if in_means else np.reshape(natural, rows.shape), in_means, curves
    ):
        return region
    hint = " strictly (write a flat piece with linear equalities)" * bool(curves)
    raise ProblemError(
        f"it is empty: no {_NOUNS[stated_in]}s in the families' domains satisfy "
        f"{piece!r:.300}{hint}"
    )


def _cut_box(models: Models, box: Box) -> NaturalBox:
    sides = []
    for row, family in enumerate(models.space.families):
        name, low, high = models.names[row], box.lower[row], box.upper[row]
        if box.space == "parameter" and getattr(family, "parameter", None) is None:
            raise ProblemError(
                f"control {name!r} has the {family.name} family, which has no usual parameter. "
                "Give the box's bounds as means, with space='mean'."
            )
        least, most = getattr(family, f"{box.space}_range")
        if low > high or low >= most or high <= least:
            raise ProblemError(
                f"it is empty: no {_NOUNS.get(box.space) or family.parameter} of control {name!r}, "
                f"which ranges over ({least:g}, {most:g}), is at least {low:g} and at most {high:g}"
            )
        # A model's range may be narrower than that of the family that stands in for it.
        model = models.each[row]
        if not model.own_family and (low > model.mean_high or high < model.mean_low):
            raise ProblemError(f"it is an empty box: control {name!r} is {model.stated.name}")
        # A parameter may fall as theta rises.
        convert = {"mean": family.natural, "parameter": family.to_natural}.get(box.space, np.array)
        sides.append(sorted(convert(np.clip([low, high], least, most))))
    return NaturalBox(*np.transpose(sides))
