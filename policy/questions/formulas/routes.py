"""The constraints by which terms can be refuted, and each one's share of alpha.

A term is refuted once any of its *routes* is: one of its linear literals, or the term as a whole.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from policy.constraints.base import Constraints
from policy.constraints.half_space import HalfSpaces
from policy.constraints.level import Levels
from policy.constraints.pair import Pairs
from policy.models.controls import Models
from policy.models.space import constant_variance
from policy.questions.formulas.literals import Linear, is_pair
from policy.questions.formulas.terms import Term
from policy.questions.sets import Atoms

#: For each of a term's routes, its weight in the sharing of alpha.
Routes = Mapping[Any, float]


def routes_of(term: Term, whole: float) -> Routes:
    """Return a term's routes, of which the term itself has the share ``whole``, if any."""
    found = {replace(x, strict=False): 1.0 for x in term if isinstance(x, Linear)}
    return {term: len(found) * whole / (1 - whole) or 1.0, **found} if whole else found


def shares(
    hypotheses: Sequence[Sequence[Routes] | None], alternatives: Sequence[Sequence[Routes]]
) -> dict[Any, float]:
    """Return each route's share of alpha, such that no truth has more than alpha at risk.

    If the truth is in a term of one hypothesis, no claim is wrong while that term stands, and with
    it one true term of the alternative to each other answer. Such a term is known if it is made of
    the first one's literals, and else it may be any. A hypothesis that is not listed has no claims.
    """
    listed = (term for union in (*hypotheses, *alternatives) for term in union or ())
    every = {route: weight for term in listed for route, weight in term.items()}
    most = sum(every.values())
    literals = [[_literals(term) for term in union] for union in alternatives]
    heaviest = [max(sum(term.values()) for term in union) for union in alternatives]
    found = dict.fromkeys(every, 1.0)
    for true, union in enumerate(hypotheses):
        for term in union or [{}]:
            known, unknown, own = dict(term), [], _literals(term)
            for other, (terms, sets) in enumerate(zip(alternatives, literals, strict=True)):
                implied = (t for t, each in zip(terms, sets, strict=True) if each <= own)
                if other != true and (first := next(implied, None)) is not None:
                    known |= first
                elif other != true:
                    unknown.append(other)
            total = min(sum(known.values()) + sum(heaviest[other] for other in unknown), most)
            for route in [
                *known,
                *(r for other in unknown for t in alternatives[other] for r in t),
            ]:
                found[route] = min(found[route], every[route] / total)
    return found


def refuted_together(
    hypotheses: Sequence[Sequence[Routes] | None], alternatives: Sequence[Sequence[Routes]]
) -> list[list[Any]]:
    """Return groups of literals that may all count as refuted once one of them is.

    Suppose that each term of a hypothesis implies a term of the alternative to every other answer.
    Its own literals then keep every claim right while it holds the truth. So a literal that only
    one term has is needed by no truth once that term is refuted, and need not be watched further.
    """
    if None in hypotheses:
        return []
    terms = [(i, _literals(term)) for i, union in enumerate(hypotheses) for term in union or ()]
    others = [[*map(_literals, union)] for union in alternatives]
    for true, term in terms:
        if not all(any(t <= term for t in union) for i, union in enumerate(others) if i != true):
            return []
    times = Counter(literal for _, term in terms for literal in term)
    each = (term for union in hypotheses for term in union or ())
    own = ([r for r in term if isinstance(r, Linear) and times[r] == 1] for term in each)
    return [group for group in own if len(group) > 1]


def _literals(routes: Routes) -> frozenset[Any]:
    """Return all that a term says, with the curved parts that only the whole term holds."""
    curved = (x for r in routes if isinstance(r, tuple) for x in r if not isinstance(x, Linear))
    return frozenset([*(route for route in routes if isinstance(route, Linear)), *curved])


def linear_atoms(
    models: Models, shared: Mapping[Linear, float]
) -> list[tuple[Atoms, list[Linear]]]:
    """Return arrays of the narrowest kinds of constraint, with the literals in each."""
    groups: dict[Any, list[Linear]] = {}
    for literal, share in shared.items():
        groups.setdefault((round(math.log(share), 12), *_kind(models, literal)), []).append(literal)
    return [
        (Atoms(_constraints(models, literals, *kind), log_share), literals)
        for (log_share, *kind), literals in groups.items()
    ]


def _kind(models: Models, literal: Linear) -> tuple[Any, ...]:
    if literal.in_means and len(literal.rows) == 1:
        return (Levels,)
    if not is_pair(models, literal):
        return HalfSpaces, len(literal.rows), literal.in_means
    (low, high), family = sorted(literal.slopes), models.space.families[literal.rows[0]]
    alike = constant_variance if constant_variance(family) else family.__eq__
    like = next(row for row, other in enumerate(models.space.families) if alike(other))
    return Pairs, literal.bound / low + 0.0, -high / low, like


def _constraints(
    models: Models, literals: Iterable[Linear], kind: type, *details: Any
) -> Constraints:
    each = ((x.rows, x.slopes, [x.bound]) for x in literals)
    rows, slopes, (bounds,) = (np.array(column).T for column in zip(*each, strict=True))
    if kind is Levels:
        return Levels(models, rows[0], bounds * slopes[0], slopes[0])
    if kind is Pairs:
        low, high = np.take_along_axis(rows, slopes.argsort(axis=0), axis=0)
        return Pairs(models, high, low, *details)
    return HalfSpaces(models, rows, slopes, bounds, details[1])
