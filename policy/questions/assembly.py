"""From unions of convex sets to the arrays that a question is made of."""

import math
from collections.abc import Mapping, Sequence
from typing import Any as Anything

import numpy as np

from policy.arguments import Answer, Indices
from policy.constraints.piece import Pieces
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.pieces.standard_form import NaturalBox
from policy.pieces.validation import CheckedPiece
from policy.projection.piece_set import PieceSet
from policy.questions.answers import OneOf
from policy.questions.formulas.literals import Linear
from policy.questions.formulas.routes import linear_atoms, refuted_together, routes_of, shares
from policy.questions.formulas.terms import Term, Terms
from policy.questions.question import Question
from policy.questions.sets import (
    EVERYTHING,
    NOTHING,
    All,
    Any,
    AnyOther,
    Atoms,
    Claims,
    Outside,
    Select,
    Sets,
    remembered,
)

#: Of a term's share of alpha, the part for the term as a whole, without and with gaps. Where there
#: are gaps, the bets on the whole term can aim at the other hypotheses.
_WHOLE, _WHOLE_WITH_GAPS = 0.25, 0.5
#: The terms of a union, or ``None`` if there are too many.
Union = list[Term] | None


def of_whole_pieces(models: Models, names: list[Answer], checked: list[CheckedPiece]) -> Question:
    """Refute each piece as a whole. Only the true piece can cause an error, so each gets alpha."""
    pieces = Pieces(PieceSet(models.estimator, checked))
    atoms, owner, each = Atoms(pieces), pieces.pieces.owner, np.arange(len(names))
    members = _table([np.flatnonzero(owner == i).tolist() for i in each], NOTHING)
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


def _table(columns: Sequence[Sequence[int]], padding: int) -> Indices:
    table = np.full((max(1, *map(len, columns)), len(columns)), padding)
    for place, column in enumerate(columns):
        table[: len(column), place] = column
    return table


def of_terms(
    terms: Terms,
    names: list[Answer],
    listed: list[Union],
    alternatives: list[list[Term]],
    gaps: bool,
    overlap: bool,
) -> Question:
    """Return the question with these terms for each hypothesis, and for each one's alternative."""
    models, size = terms.models, len(names)
    needed = dict.fromkeys(term for union in alternatives for term in union)
    every = [*dict.fromkeys([*needed, *(term for union in listed for term in union or ())])]
    plain = {term for term in every if all(isinstance(each, Linear) for each in term)}
    wanted = [t for t in every if t not in plain or (t in needed and len(t) > 1)]
    whole = [term for term in wanted if terms.projectable(term)]
    if not set(every) <= plain | set(whole):
        raise ProblemError(
            "unless every control has a Family, hypotheses must be linear in the means"
        )
    part = _WHOLE_WITH_GAPS if gaps else _WHOLE
    routes = {term: routes_of(term, part * (term in whole)) for term in every}
    own = [None if union is None else [routes[t] for t in union] for union in listed]
    others = [[routes[term] for term in union] for union in alternatives]
    found, together = shares(own, others), [] if overlap else refuted_together(own, others)
    top = max(found.values())
    arrays: list[Anything] = linear_atoms(
        models, {r: share / top for r, share in found.items() if isinstance(r, Linear)}
    )
    nearest = None
    if whole:
        aimed = gaps and not overlap and all(map(terms.projectable, every))
        pieces, order = _pieces(terms, whole, listed if aimed else None)
        arrays.append((Atoms(pieces, math.log(min(found[t] for t in whole) / top)), order))
        nearest = pieces.nearest if aimed else None

    claims = remembered(*(atoms for atoms, _ in arrays))
    places = {route: i for i, route in enumerate(r for _, listing in arrays for r in listing)}
    groups = np.arange(len(places))
    for each in together:
        groups[[places[route] for route in each]] = places[each[0]]
    by_routes = _table([[places[route] for route in routes[term]] for term in every], EVERYTHING)
    all_terms, numbers = (
        All(Select([Claims(claims.shape[0])], by_routes)),
        {t: i for i, t in enumerate(every)},
    )

    def unions(each: Sequence[Union]) -> Sets:
        return Any(
            Select([all_terms], _table([[numbers[t] for t in u or ()] for u in each], NOTHING))
        )

    wrong, rows = unions(alternatives), np.arange(size)
    hypotheses = unions(listed)
    if None in listed:
        unlisted = np.array([union is None for union in listed])
        hypotheses = Select([hypotheses, Outside(wrong)], rows + size * unlisted)
    # A hypothesis is also ruled out once another, which excludes it, is established.
    others_won = np.where((rows[:, None] != rows) & (not overlap), rows[:, None], EVERYTHING)
    ruled_out = All(Select([wrong, hypotheses], np.vstack([others_won, size + rows])))
    return Question(
        models,
        OneOf(names),
        [atoms for atoms, _ in arrays],
        claims,
        Select([wrong], rows[:, None]),
        Select([ruled_out], [rows, 0 * rows + EVERYTHING]),
        constraints=1 / top,
        hypotheses=hypotheses,
        nearest=nearest,
        overlap=overlap,
        groups=groups if together else None,
        centres=_centres(models, found),
        approximate=len(whole) < len(wanted),
    )


def _pieces(
    terms: Terms, whole: list[Term], listed: list[Union] | None
) -> tuple[Pieces, list[Anything]]:
    """Return the terms that are refuted whole, among the hypotheses at which their bets aim."""
    space = terms.models.space
    if listed is None:
        anywhere = NaturalBox(space.natural_low[:, 0], space.natural_high[:, 0])
        owned = [(term, terms.shape(term), 0) for term in whole] + [(None, anywhere, 1)]
    else:
        owned = [(t, terms.shape(t), i) for i, union in enumerate(listed) for t in union or ()]
    pieces = PieceSet(terms.models.estimator, [CheckedPiece(t, s, i, "") for t, s, i in owned])
    order = [piece.stated for piece in pieces.checked]
    return Pieces(pieces, np.array([term in whole for term in order])), order


def _centres(models: Models, routes: Mapping[Anything, float]) -> list[float | None]:
    """Return the middle of the levels that each control is held against."""
    levels: list[list[float]] = [[] for _ in models.names]
    for each in routes:
        if isinstance(each, Linear) and each.in_means and len(each.rows) == 1:
            levels[each.rows[0]].append(each.bound * each.slopes[0])
    return [float(np.median(own)) if own else None for own in levels]
