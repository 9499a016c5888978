"""From unions of convex sets to the claims and the sets that a question is made of."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import chain
from statistics import median
from typing import Any as Anything

import numpy as np

from policy.arguments import Answer
from policy.errors import ProblemError
from policy.geometry.base import Constraint
from policy.geometry.piece_set import PieceSet
from policy.models.controls import Models
from policy.pieces.validation import CheckedPiece
from policy.questions.answers import OneOf
from policy.questions.formulas.literals import Linear
from policy.questions.formulas.routes import Routes, narrowest, shares
from policy.questions.formulas.terms import Term, Terms
from policy.questions.question import Claim, Listing, Question
from policy.questions.sets import All, Any, Outside, States

#: Of a term's share of alpha, the part for the term as a whole, without and with gaps. Where there
#: are gaps, the bets on the whole term can aim at the other hypotheses.
_WHOLE, _WHOLE_WITH_GAPS = 0.25, 0.5


def of_whole_pieces(
    models: Models, names: tuple[Answer, ...], checked: list[CheckedPiece]
) -> Question:
    """Refute each piece as a whole. Only the true piece can cause an error, so each gets alpha."""
    pieces, each = PieceSet(models.space, checked, cover=True), range(len(names))
    claims = [Claim(pieces.constraint(number)) for number in range(len(checked))]
    owned = (np.flatnonzero(pieces.owner == i).tolist() for i in each)
    hypotheses: list[States] = [Any([*map(States, numbers)]) for numbers in owned]
    listing = Listing(claims, [All([Any(hypotheses, i) for i in each])], hypotheses, [], hypotheses)
    return Question(models, OneOf(names), listing.evaluator(), pieces=pieces)


def unions_of(unions: Iterable[list[Term]], sets: Mapping[Term, States]) -> list[States]:
    """Return each union of terms as a set of states, given each term's set."""
    return [Any([sets[term] for term in union]) for union in unions]


def as_pieces(terms: Terms, unions: list[list[Term]]) -> list[CheckedPiece]:
    """Return the terms of some hypotheses as pieces."""
    owned = ((term, owner) for owner, union in enumerate(unions) for term in union)
    return [CheckedPiece(term, terms.shape(term), owner, "") for term, owner in owned]


def of_terms(
    terms: Terms,
    names: tuple[Answer, ...],
    listed: list[list[Term]],
    alternatives: list[list[Term]],
    gaps: bool,
    overlap: bool,
) -> Question:
    """Return the question with these terms for each hypothesis, and for each one's alternative.

    A hypothesis that is too large to be listed has no terms.
    """
    models, needed = terms.models, set(chain(*alternatives))
    every = dict.fromkeys(chain(*alternatives, *listed))
    curved = {term for term in every if not all(each.rows for each in term)}
    wanted = [term for term in every if term in curved or (term in needed and term[1:])]
    whole = dict.fromkeys(filter(terms.projectable, wanted), _WHOLE_WITH_GAPS if gaps else _WHOLE)
    if curved.difference(whole):
        raise ProblemError(
            "unless every control has a Family, hypotheses must be linear in the means"
        )
    routes = {term: Routes(term, whole.get(term, 0)) for term in every}
    shared, together = shares(
        *([[*map(routes.__getitem__, u)] for u in unions] for unions in (listed, alternatives))
    )
    top = max(shared.values())

    # Saved tests number the literals in batches of one share and one kind, and then the pieces.
    batches, pieces = defaultdict(list), None
    levels: dict[tuple[int, ...], list[Anything]] = defaultdict(list)
    for route, share in shared.items():
        if isinstance(route, Linear):
            log_share, (kind, pose) = round(math.log(share / top), 12), narrowest(models, route)
            batches[log_share, kind].append((route, pose, log_share))
            levels[route.rows] += [route.bound * route.slopes[0]] * route.is_level
    claims: list[Anything] = [*chain(*batches.values())]
    if whole:
        aimed = gaps and not overlap and all(map(terms.projectable, every))
        # Unless the bets aim at the other hypotheses, they aim at the term that holds every state.
        checked = as_pieces(terms, listed if aimed else [[*whole], [()]])
        pieces = PieceSet(models.space, checked, cover=aimed)
        log_share = math.log(min(map(shared.__getitem__, whole)) / top)
        for number, (term, *_) in enumerate(pieces.checked):
            claims.append(
                (term, pieces.constraint(number) if term in whole else Constraint, log_share)
            )

    places = {route: place for place, (route, *_) in enumerate(claims)}
    groups = {route: (*map(places.__getitem__, group),) for group in together for route in group}
    sets = {term: All([States(places[route]) for route in routes[term]]) for term in every}
    wrong = unions_of(alternatives, sets)
    hypotheses: list[States] = [
        Any([*map(sets.__getitem__, union)]) if union else Outside(own)
        for union, own in zip(listed, wrong, strict=True)
    ]
    # A hypothesis is also ruled out once another, which excludes it, is established.
    ruled_out: list[States] = [
        All([own, *wrong[:i], *wrong[i + 1 :]]) for i, own in enumerate(hypotheses)
    ]
    claims = [
        Claim(pose, log_share, group=() if overlap else groups.get(route, ()))
        for route, pose, log_share in claims
    ]
    listing = Listing(claims, [All(wrong)], hypotheses if overlap else ruled_out, [], hypotheses)
    return Question(
        models,
        OneOf(names),
        listing.evaluator(),
        constraints=1 / top,
        pieces=pieces,
        overlap=overlap,
        centres=[median(levels[row,]) if levels[row,] else None for row in range(models.size)],
        approximate=len(whole) < len(wanted),
    )
