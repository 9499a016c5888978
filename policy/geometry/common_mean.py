# cython: language_level=3
"""All controls but one with the same mean."""

from math import inf, nan

from policy.geometry.base import Constraint
from policy.geometry.sample import Sample
from policy.numerics.scalars import clip


class CommonMean(Constraint):
    """The controls have one family, so the closest common mean is their weighted average."""

    mean: float

    def __init__(self, left_out: int, sample: Sample) -> None:
        Constraint.__init__(self, sample)
        self.terms = [sample.term(row, 0.0, False) for row in range(sample.size) if row != left_out]
        self.local = False

    def locate(self) -> float:
        first = self.terms[0]
        weight, gaps, least, most = 0.0, 0.0, inf, -inf
        for term in self.terms:
            weight += term.weight
            gaps += term.weight * (term.tally.mean - first.tally.mean)
            least, most = min(least, term.tally.mean), max(most, term.tally.mean)
        self.mean = clip(first.tally.mean + gaps / weight, least, most)
        natural = first.tally.law.natural(self.mean)
        for term in self.terms:
            term.natural = term.tally.natural() if least == most else natural
        return nan

    def side(self, slacks: list[float]) -> float:
        # Every estimate must be within reach of one point.
        low, high = -inf, inf
        for term in self.terms:
            natural = term.tally.natural()
            reach = slacks[term.row] + 1e-15 * abs(natural)
            low, high = max(low, natural - reach), min(high, natural + reach)
        return 1.0 if low > high else 0.0
