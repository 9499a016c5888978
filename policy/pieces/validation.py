"""Checking users' pieces against their families and against each other."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from expfam import Family
from policy.arguments import Control, Floats
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.models.space import Space
from policy.pieces.convex import Convex, rows_and_curves
from policy.pieces.labelled import check_positions
from policy.pieces.means import converted, variance_factor
from policy.pieces.overlap import shared_state
from policy.pieces.regions import NaturalBox, Region, region_of
from policy.pieces.shapes import Box, Piece, Polyhedron

AnyPiece = Box | Polyhedron | Convex | Piece


class CheckedPiece(NamedTuple):
    """A piece cut to the domain, with the index of its hypothesis and a name for messages."""

    #: The user's piece, with its labels matched to the controls, or a formula's term.
    stated: Any
    shape: NaturalBox | Region | Piece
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
    space, controls = models.space, models.names
    listed = (piece for pieces in hypotheses.values() for piece in pieces)
    check_positions((vector for piece in listed for vector in _labelled(piece)), controls)
    bound = []
    for index, (name, pieces) in enumerate(hypotheses.items()):
        if not pieces:
            raise ProblemError(f"hypothesis {name!r} is empty: it has no pieces")
        for number, piece in enumerate(pieces, start=1):
            label = f"hypothesis {name!r}"
            label = f"piece {number} of {label}" if len(pieces) > 1 else label
            if isinstance(piece, str):
                continue
            if not isinstance(piece, AnyPiece):
                raise TypeError(
                    f"{label} must be a Box, a Polyhedron, a Convex, a formula or an object with "
                    f"the methods of Piece, not {piece!r:.80}"
                )
            with blamed(label):
                if isinstance(piece, Box | Polyhedron) and piece._labelled:
                    piece = piece._for_controls(controls)
                _check_within_bounds(models, piece)
                bound.append(CheckedPiece(piece, _cut(space, controls, piece), index, label))
            hypotheses[name] = (*hypotheses[name][: number - 1], piece, *pieces[number:])
    for first, second in combinations(bound, 2):
        if first.hypothesis != second.hypothesis and not overlap:
            _check_apart(space, first, second)
    return bound


def _check_within_bounds(models: Models, piece: AnyPiece) -> None:
    """A model that is not exact has no natural parameter, and may have a narrower range."""
    if not models.own_families and getattr(piece, "space", "natural") == "natural":
        raise ProblemError(
            "UnknownVariance and Bounded take only formulas, polyhedra and boxes of means, as in "
            "Box(lower, upper, space='mean')"
        )
    if isinstance(piece, Box) and not models.own_families and piece.dimension == models.size:
        outside = (piece.lower > models.mean_high[:, 0]) | (piece.upper < models.mean_low[:, 0])
        for row in np.flatnonzero(outside & [not model.own_family for model in models.each]):
            raise ProblemError(
                f"it is an empty box: control {models.names[row]!r} is {models.stated[row].name}"
            )


def _check_apart(space: Space, first: CheckedPiece, second: CheckedPiece) -> None:
    both = f"{first.label} and {second.label}"
    with blamed(f"{both} may overlap"):
        state = shared_state(space, first.shape, second.shape)
    if state is not None:
        raise ProblemError(
            f"{both} overlap: both contain {state}. Hypotheses may touch at their edges; "
            "where two cross, split each along the crossing, or give overlap=True."
        )


def _labelled(piece: Any) -> Sequence[Any]:
    return piece._labelled if isinstance(piece, Box | Polyhedron) else ()


def _cut(space: Space, controls: Sequence[Control], piece: AnyPiece) -> NaturalBox | Region | Piece:
    if piece.dimension != space.size:
        raise ProblemError(
            f"it has dimension {piece.dimension}, but the problem has {space.size} controls"
        )
    if isinstance(piece, Box):
        return _cut_box(space, controls, piece)
    if not isinstance(piece, Polyhedron | Convex):
        return piece
    rows, curves = rows_and_curves(piece) if isinstance(piece, Convex) else (piece._rows(), [])
    stated_in_means, in_means = getattr(piece, "space", "") == "mean", False
    if stated_in_means:
        natural, rest = converted(space, rows, to_means=False)
        if in_means := len(rest) > 0:
            _check_convex_in_means(space, controls, rows)
        else:
            rows = natural
    if region := region_of(space, rows, in_means, curves):
        return region
    states = "means" if stated_in_means else "natural parameters"
    hint = " strictly (write a flat piece with linear equalities)" if curves else ""
    raise ProblemError(
        f"it is empty: no {states} in the families' domains satisfy {piece!r:.300}{hint}"
    )


def _check_convex_in_means(space: Space, controls: Sequence[Control], rows: Floats) -> None:
    for i in np.flatnonzero(rows[:, :-1].any(axis=0)).tolist():
        if variance_factor(space.families[i]) is None:
            raise ProblemError(
                f"control {controls[i]!r} has the {space.families[i].name} family, for which the "
                "evidence against these constraints on means cannot be found exactly. Any rows "
                "work on Gaussian, Bernoulli, binomial and Poisson controls. Once another family "
                "is involved, every row must bound one mean or put two means of one family in "
                "order. To compare controls with a baseline by a margin, use versus_baseline."
            )


def _cut_box(space: Space, controls: Sequence[Control], box: Box) -> NaturalBox:
    least, most = np.transpose(
        [_range(f, control, box.space) for f, control in zip(space.families, controls, strict=True)]
    )
    for i in np.flatnonzero((box.lower > box.upper) | (box.lower >= most) | (box.upper <= least)):
        name = {"natural": "natural parameter", "mean": "mean"}.get(box.space)
        raise ProblemError(
            f"it is empty: no {name or space.families[i].parameter} of control "
            f"{controls[int(i)]!r}, which ranges over ({least[i]:g}, {most[i]:g}), is at least "
            f"{box.lower[i]:g} and at most {box.upper[i]:g}"
        )
    sides = np.column_stack([np.maximum(box.lower, least), np.minimum(box.upper, most)])
    if box.space == "mean":
        sides = space.natural(sides)
    elif box.space == "parameter":
        # Equal families may have different parameters, and a parameter may fall as theta rises.
        sides = np.sort([f.to_natural(ends) for f, ends in zip(space.families, sides, strict=True)])
    return NaturalBox(*sides.T)


def _range(family: Family, control: Control, space: str) -> tuple[float, float]:
    if space != "parameter":
        return family.mean_range if space == "mean" else family.natural_range
    if getattr(family, "parameter", None) is None:
        raise ProblemError(
            f"control {control!r} has the {family.name} family, which has no usual parameter. "
            "Give the box's bounds as means, with space='mean'."
        )
    return family.parameter_range
