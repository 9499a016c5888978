"""The constraints by which terms can be refuted, and each one's share of alpha.

A term is refuted once any of its *routes* is: one of its linear literals, or the term as a whole.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import methodcaller
from typing import Any

from policy.models.controls import Models
from policy.models.space import constant_variance
from policy.questions.formulas.literals import Linear, is_pair
from policy.questions.formulas.terms import Term
from policy.questions.question import Claim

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


def linear_claims(models: Models, shared: Mapping[Linear, float]) -> list[tuple[Any, Claim]]:
    """Return each literal with the claim that refutes it, by the narrowest kind of constraint.

    Saved tests number them in groups of one share and one kind, so that is part of the file format.
    """
    groups: dict[Any, list[tuple[Any, Claim]]] = {}
    for literal, share in shared.items():
        log_share, (kind, pose) = round(math.log(share), 12), _constraint(models, literal)
        groups.setdefault((log_share, *kind), []).append((literal, Claim(pose, log_share)))
    return [each for group in groups.values() for each in group]


def _constraint(models: Models, literal: Linear) -> tuple[tuple[Any, ...], methodcaller]:
    rows, slopes, bound, in_means = literal.rows, literal.slopes, literal.bound, literal.in_means
    if in_means and len(rows) == 1:
        return ("level",), methodcaller("level", rows[0], bound * slopes[0], slopes[0])
    if not is_pair(models, literal):
        pose = methodcaller("half_space", rows, slopes, bound, in_means)
        return ("half_space", len(rows), in_means), pose
    (falling, low), (rising, high) = sorted(zip(slopes, rows, strict=True))
    line, family = (bound / falling + 0.0, -rising / falling), models.space.families[rows[0]]
    kind = "pair", *line, None if constant_variance(family) else family
    return kind, methodcaller("pair", high, low, *line)
