"""From unions of convex sets to the claims and the sets that a question is made of."""

import math
from collections.abc import Mapping, Sequence
from typing import Any as Anything

import numpy as np

from policy.arguments import Answer
from policy.errors import ProblemError
from policy.geometry.base import Constraint
from policy.geometry.piece_set import PieceSet
from policy.models.controls import Models
from policy.pieces.regions import NaturalBox
from policy.pieces.validation import CheckedPiece
from policy.questions.answers import OneOf
from policy.questions.formulas.literals import Linear
from policy.questions.formulas.routes import linear_claims, refuted_together, routes_of, shares
from policy.questions.formulas.terms import Term, Terms
from policy.questions.question import Claim, Listing, Question
from policy.questions.sets import All, Any, Outside, States

#: Of a term's share of alpha, the part for the term as a whole, without and with gaps. Where there
#: are gaps, the bets on the whole term can aim at the other hypotheses.
_WHOLE, _WHOLE_WITH_GAPS = 0.25, 0.5
#: The terms of a union, or ``None`` if there are too many.
Union = list[Term] | None


def of_whole_pieces(models: Models, names: list[Answer], checked: list[CheckedPiece]) -> Question:
    """Refute each piece as a whole. Only the true piece can cause an error, so each gets alpha."""
    pieces = PieceSet(models.space, checked, cover=True)
    claims = [Claim(pieces.constraint(number)) for number in range(len(checked))]
    owned = (np.flatnonzero(pieces.owner == i).tolist() for i in range(len(names)))
    hypotheses: list[States] = [Any([*map(States, numbers)]) for numbers in owned]
    wrong = All([Any(hypotheses, i) for i in range(len(names))])
    listing = Listing(claims, [wrong], hypotheses, [], hypotheses)
    return Question(models, OneOf(names), listing.evaluator(), pieces=pieces)


def of_terms(
    terms: Terms,
    names: list[Answer],
    listed: list[Union],
    alternatives: list[list[Term]],
    gaps: bool,
    overlap: bool,
) -> Question:
    """Return the question with these terms for each hypothesis, and for each one's alternative."""
    models = terms.models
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
    claims = linear_claims(models, {r: s / top for r, s in found.items() if isinstance(r, Linear)})
    pieces = None
    if whole:
        aimed = gaps and not overlap and all(map(terms.projectable, every))
        pieces, log_share = (
            _pieces(terms, whole, listed if aimed else None),
            math.log(min(map(found.get, whole)) / top),
        )
        for number, piece in enumerate(pieces.checked):
            # The other pieces only tell the bets where to aim.
            pose = pieces.constraint(number) if piece.stated in whole else Constraint
            claims.append((piece.stated, Claim(pose, log_share)))
    places = {route: place for place, (route, _) in enumerate(claims)}
    groups = {route: tuple(map(places.get, group)) for group in together for route in group}
    sets = {term: All([States(places[route]) for route in routes[term]]) for term in every}
    wrong: list[States] = [Any([sets[term] for term in union]) for union in alternatives]
    hypotheses = [
        Outside(own) if union is None else Any([sets[term] for term in union])
        for union, own in zip(listed, wrong, strict=True)
    ]
    # A hypothesis is also ruled out once another, which excludes it, is established.
    ruled_out: list[States] = [
        All([own] if overlap else [own, *wrong[:i], *wrong[i + 1 :]])
        for i, own in enumerate(hypotheses)
    ]
    grouped = [claim._replace(group=groups.get(route, ())) for route, claim in claims]
    return Question(
        models,
        OneOf(names),
        Listing(grouped, [All(wrong)], ruled_out, [], hypotheses).evaluator(),
        constraints=1 / top,
        pieces=pieces,
        overlap=overlap,
        centres=_centres(models, found),
        approximate=len(whole) < len(wanted),
    )


def _pieces(terms: Terms, whole: list[Term], listed: Sequence[Union] | None) -> PieceSet:
    """Return the terms that are refuted whole, among the hypotheses at which their bets aim."""
    space = terms.models.space
    if listed is None:
        anywhere = NaturalBox(space.natural_low[:, 0], space.natural_high[:, 0])
        owned = [(term, terms.shape(term), 0) for term in whole] + [(None, anywhere, 1)]
    else:
        owned = [(t, terms.shape(t), i) for i, union in enumerate(listed) for t in union or ()]
    checked = [CheckedPiece(term, shape, owner, "") for term, shape, owner in owned]
    return PieceSet(space, checked, cover=listed is not None)


def _centres(models: Models, routes: Mapping[Anything, float]) -> list[float | None]:
    """Return the middle of the levels that each control is held against."""
    levels: list[list[float]] = [[] for _ in models.names]
    for each in routes:
        if isinstance(each, Linear) and each.in_means and len(each.rows) == 1:
            levels[each.rows[0]].append(each.bound * each.slopes[0])
    return [float(np.median(own)) if own else None for own in levels]
