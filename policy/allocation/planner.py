# cython: language_level=3
"""A question at the estimate of a run, with weights that are only supposed."""

from math import inf
from typing import Any

from policy.allocation.balance import Balance
from policy.geometry.base import Constraint
from policy.geometry.sample import Sample
from policy.numerics.scalars import log
from policy.questions.evaluator import Evaluator
from policy.questions.score import UpperLoss


class Planner:
    """Its own sample holds the means for the control law, which are inside their ranges."""

    question: Any
    actual: Sample
    costs: list[float]
    _evaluator: Evaluator | None
    _balance: Balance
    _nothing: list[bool]

    def __init__(self, question: Any, actual: Sample, costs: Any) -> None:
        self.question, self.actual, self._evaluator = question, actual, None
        self.costs = [1.0] * actual.size if costs is None else (costs / costs.max()).tolist()

    def suppose(self, information: list[float], established: list[bool] | None) -> Evaluator:
        """Return an evaluator at the estimate, with this information and these claims."""
        if self._evaluator is None:
            blank: Evaluator = self.question.evaluator(self.actual.blank())
            self._balance, self._nothing = Balance(blank.sample, self.costs), blank.established
            self._evaluator = blank
        evaluator, actual = self._evaluator, self.actual
        evaluator.established = established or self._nothing
        actual.refit()
        for row, tally in enumerate(evaluator.sample.tallies):
            tally.estimate(actual.inside(row), information[row])
            # The leaders are those that the stopping rule sees, whose means are not moved inside.
            tally.rank, tally.count = actual.tallies[row].rank, information[row]
        evaluator.sample.time += 1
        evaluator.read(UpperLoss())
        return evaluator

    def plug_in(self) -> list[int]:
        """Move the supposed means into the nearest hypothesis, and return that one's code."""
        evaluator = self.suppose([1.0] * self.actual.size, None)
        code = evaluator.leader()
        nearest = evaluator.nearest(code)
        if nearest is not None and nearest.upper > 0:
            for term in nearest.terms:
                if term.divergence > 0:
                    term.tally.estimate(term.tally.law.mean(term.natural), 1.0, term.natural)
            evaluator.sample.time += 1
            evaluator.read(UpperLoss())
        return code

    def means(self) -> list[float]:
        """Return the supposed means."""
        return [tally.mean for tally in self._supposed().sample.tallies]

    def _supposed(self) -> Evaluator:
        assert self._evaluator is not None
        return self._evaluator

    def closest(self, information: list[float], established: list[bool] | None) -> list[Constraint]:
        """Return the open constraints that stand between the estimate and its leading answer."""
        code = None
        if self.question.overlap:
            # Among several right answers, the easiest is the one to follow, whatever the counts.
            code = self.suppose([1.0] * self.actual.size, established).leader()
        evaluator = self.suppose(information, established)
        return evaluator.rivals(code or evaluator.leader())

    def information(self) -> list[float]:
        """Return the run's own information, with a trace for a control that has none."""
        most = 0.0
        for tally in self.actual.tallies:
            most = max(most, tally.information)
        return [tally.information or 1e-9 * (most or 1.0) for tally in self.actual.tallies]

    def open_controls(self, established: list[bool]) -> list[bool]:
        """Mark the controls that the closest alternatives involve, which are worth measuring."""
        found = [False] * self.actual.size
        for rival in self.closest(self.information(), established):
            for term in rival.terms:
                found[term.row] = True
        return found if any(found) else [True] * self.actual.size

    def alternative(self) -> list[float]:
        """Return the likeliest means at which the leading answer is wrong."""
        rivals, least = self.closest(self.information(), None), inf
        found = means = self.means()
        for rival in rivals:
            rival.project()
            if rival.upper < least:
                found, least = means.copy(), rival.upper
                for term in rival.terms:
                    found[term.row] = term.tally.law.mean(term.natural)
        return found

    def weights(self, previous: list[float], tolerance: float) -> list[float]:
        """Return the optimal shares of the samples at the plug-in estimate, to a relative gap."""
        code, costs, size = self.plug_in(), self.costs, self.actual.size
        precisions = self.actual.precisions()
        prices = [costs[row] / precisions[row] for row in range(size)]
        # The effort grows without limit as the tolerance shrinks, while refreshes become rarer.
        rounds = 2 + max(int(5 * log(0.3 / tolerance)), 0)
        balance = self._balance
        balance.weights, balance.upper = [previous[row] * costs[row] for row in range(size)], inf
        balance.solve(self._supposed().rivals(code), prices, tolerance, rounds)
        return shares([balance.weights[row] / costs[row] for row in range(size)])


def shares(amounts: list[float]) -> list[float]:
    """Return numbers in proportion to some others, which sum to 1."""
    total = 0.0
    for amount in amounts:
        total += amount
    return [amount / total for amount in amounts]
