# cython: language_level=3
"""Top two within a structure, where any control may tell most against an alternative."""

from heapq import nsmallest
from math import inf, sqrt
from typing import Any

from policy.allocation.planner import shares
from policy.geometry.base import Constraint
from policy.numerics.scalars import exp
from policy.questions.evaluator import Evaluator
from policy.questions.score import Score
from policy.questions.structure.sample import StructuredSample, Within
from policy.stopping.base import Rule
from policy.tracking.options import top_two_for
from policy.tracking.racing import TopTwoTracker

#: Only so many of the weakest alternatives are heeded.
_WEAKEST: int = 12
#: Nor is one whose loss is this far beyond twice the least, since its weight is nothing.
_FAR: float = 6.0
#: A control's weight is its gain over the best one's, to this power.
_SHARPNESS: int = 24
#: This share of the samples is spread over all controls, so that a wrong structure can show.
_CHECKING: float = 0.04


class QuadraticLoss(Score):
    """Scores the constraints of a sample by the quadratic that matches its loss at the fit."""

    def __init__(self, sample: StructuredSample) -> None:
        Score.__init__(self)
        sample.refit()
        sample.loss(sample.fit.point)
        sample.program.expand(False)

    def evidence(self, constraint: Constraint, floor: float, cap: float) -> float:
        within: Within = constraint  # type: ignore[assignment]
        quadratic, least = within.sample.program.quadratic, 1e200
        for inequalities in within.polyhedra:
            if quadratic.solve(inequalities, within.sample.fit.point):
                least = min(least, quadratic.value)
        return least


class StructuredTopTwo(TopTwoTracker):
    """Aims at the controls that add most to the evidence against the weakest alternatives.

    This is a heuristic: a step of Frank and Wolfe's method on a smooth minimum of the losses. A
    control's gain does not depend on its own count, so one that was never measured can be chosen.
    """

    def aim(self, established: list[bool], steps: float) -> None:
        planner, free = self.rule.planner, sum(self.first)
        gains = self._gains(planner.suppose([n + 1e-9 for n in self.planned], established))
        for row, cost in enumerate(planner.costs):
            gains[row] = 0.0 if self.paused[row] else (gains[row] / cost + 1e-250)
        most, total = max(gains) or 1.0, self.total + steps
        # Rounding error must not break ties between controls.
        self.weights = shares(
            [(1e6 * (gain / most) ** _SHARPNESS + 0.5) // 1 + 1e-6 for gain in gains]
        )
        # Without equalities all controls span, and an order lets each speak for others.
        explored = (0.4 if free == self.size else 1.0) * (sqrt(total) - free / 2)
        self.credit, self.credited = self.planned.copy(), self.total - 1
        for row in range(self.size):
            floor = max(explored * self.first[row], _CHECKING * total / self.size)
            self.credit[row] = max(self.planned[row], floor // 1)

    def _gains(self, evaluator: Evaluator) -> list[float]:
        score = QuadraticLoss(evaluator.sample)  # type: ignore[arg-type]
        evaluator.read(score)
        rivals: Any = evaluator.rivals(evaluator.leader())
        losses = {rival: score.of(rival, -inf, inf) for rival in rivals}
        reach = 2 * min(losses.values(), default=0) + _FAR
        near = [rival for rival in losses if losses[rival] <= reach]
        weakest: list[Constraint] = nsmallest(_WEAKEST, near, losses.__getitem__)
        gains, least = [1e-200 * first for first in self.first], inf
        for rival in weakest:
            rival.project()
            least = min(least, rival.upper)
        for rival in weakest:
            for row, term in enumerate(rival.terms):
                # A tie shows no direction, so it calls for the controls that span them all.
                rate = self.first[row] / self.total
                if rival.upper > 1e-12:
                    rate = min(term.divergence, 1e100) / sqrt(rival.upper)
                gains[row] += rate * exp(least - rival.upper)
        return gains

    def floor(self) -> float:
        return 0.0


@top_two_for.register(StructuredSample)
def _top_two(sample: StructuredSample, rule: Rule) -> StructuredTopTwo:
    return StructuredTopTwo(rule)
