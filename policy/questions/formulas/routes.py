"""The constraints by which terms can be refuted, and each one's share of alpha.

A term is refuted once any of its *routes* is: one of its linear literals, or the term as a whole.
"""

from collections import Counter
from dataclasses import replace
from itertools import chain
from operator import methodcaller
from typing import Any

from policy.models.controls import Models
from policy.models.space import constant_variance
from policy.questions.formulas.literals import Linear, is_pair
from policy.questions.formulas.terms import Term


class Routes(dict[Any, float]):
    """The weight of each of a term's routes. The term itself has the share ``whole`` of them."""

    def __init__(self, term: Term, whole: float) -> None:
        closed = [replace(each, strict=False) for each in term]
        linear = {each: 1.0 for each in closed if each.rows}
        if whole:
            self[term] = len(linear) * whole / (1 - whole) or 1.0
        self.update(linear)
        self.literals = set(closed)


def shares(
    hypotheses: list[list[Routes]], alternatives: list[list[Routes]]
) -> tuple[dict[Any, float], list[list[Linear]]]:
    """Return each route's share of alpha, such that no truth has more than alpha at risk.

    If the truth is in a term of one hypothesis, no claim is wrong while that term stands, and with
    it one true term of the alternative to each other answer. Such a term is known if it is made of
    the first one's literals, and else it may be any. A hypothesis that is not listed has no claims.

    If all those are known, a term's own literals keep every claim right while it holds the truth.
    A literal that only one term has is then needed by no truth once that term is refuted. So also
    return groups of literals that may all count as refuted once one of them is.
    """
    weights = dict(chain(*map(dict.items, chain(*hypotheses, *alternatives))))
    shared, most, all_known = dict.fromkeys(weights, 1.0), sum(weights.values()), True
    for true, union in enumerate(hypotheses):
        for term in union or [Routes((), 0)]:
            known, unknown, doubtful = dict(term), 0.0, []
            for rivals in alternatives[:true] + alternatives[true + 1 :]:
                if implied := [each for each in rivals if each.literals <= term.literals]:
                    known |= implied[0]
                else:
                    unknown += max(sum(each.values()) for each in rivals)
                    doubtful += rivals
            at_risk = min(sum(known.values()) + unknown, most)
            for route in set(known).union(*doubtful):
                shared[route] = min(shared[route], weights[route] / at_risk)
            all_known &= not doubtful
    terms = [*chain(*hypotheses)] * all_known
    times = Counter(chain(*(term.literals for term in terms)))
    return shared, [[route for route in term if times[route] == 1] for term in terms]


def narrowest(models: Models, literal: Linear) -> tuple[Any, methodcaller]:
    """Return the narrowest kind of constraint for a literal, and what poses it on a sample."""
    rows, slopes, bound, in_means = literal.rows, literal.slopes, literal.bound, literal.in_means
    if literal.is_level:
        return (), methodcaller("level", *rows, bound * slopes[0], *slopes)
    if not is_pair(models, literal):
        return (len(rows), in_means), methodcaller("half_space", rows, slopes, bound, in_means)
    (falling, low), (rising, high) = sorted(zip(slopes, rows, strict=True))
    line, family = (bound / falling + 0.0, -rising / falling), models.space.families[low]
    return (line, not constant_variance(family) and family), methodcaller("pair", high, low, *line)
