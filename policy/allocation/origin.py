"""Means that are measured from an end of their range, so that they keep their digits.

A coin with log-odds 40 has the mean 1 - 4e-18. The family with T(y) - 1 has the same natural
parameters and divergences, and holds that mean as -4e-18.
"""

import numpy as np

from expfam import Family
from policy.geometry.common_mean import CommonMean
from policy.geometry.rows import Pair, Row
from policy.geometry.terms import MeanTerm
from policy.models.law import law_of
from policy.models.state import Truth
from policy.questions.evaluator import Evaluator

#: A mean whose distance from an end is this share of its size has lost five digits.
_ROUNDED = 1e-5


def from_an_end(evaluator: Evaluator, truth: list[Truth]) -> list[Truth]:
    """Move the origin of an evaluator and of a state, if the means all round toward one end."""
    family, *others = set(evaluator.sample.controls.own_families) or [None]
    movable = all(isinstance(each, Row | CommonMean) for each in evaluator.constraints)
    if others or not (family and movable):
        return truth
    means, natural = np.array([own[:2] for own in truth]).T
    end = min(family.mean_range, key=lambda end: abs(means[0] - end))
    distances = abs(means - end)
    if (distances > abs(means)).any() or (distances >= _ROUNDED * abs(means)).all():
        return truth
    spec = family.to_dict()
    for name, factor in (("T", ""), ("A", "*theta")):
        if name in spec:
            spec[name] = f"({spec[name]}) - ({end}){factor}"
    law = law_of(Family.from_dict(spec))
    for tally in evaluator.sample.tallies:
        tally.law = law
    for row in evaluator.constraints:
        if isinstance(row, Row):
            row.limit -= end * sum(term.slope for term in row.terms if isinstance(term, MeanTerm))
        if isinstance(row, Pair):
            row.shift = -row.limit
    return [*map(Truth, law.family.mean(natural), natural)]
