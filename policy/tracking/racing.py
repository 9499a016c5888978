# cython: language_level=3
"""The tracking rules that follow the evidence: racing, and top two."""

from math import inf, sqrt

from policy.allocation.planner import shares
from policy.geometry.base import Constraint
from policy.stopping.base import Rule
from policy.tracking.base import Tracker

#: Noise alone brings a pair some evidence, so that a tie does not take all of the next steps.
_LEAST_PART: float = 0.15


class Race(Tracker):
    """Measures the unsettled controls in step."""

    _ratios: list[float]

    def __init__(self, rule: Rule) -> None:
        Tracker.__init__(self, rule)
        self.growth = rule.patience
        self._ratios = rule.setting.count_ratios or [1.0] * self.size

    def clock(self) -> float:
        return self.total

    def aim(self, established: list[bool], steps: float) -> None:
        running = self.rule.planner.open_controls(self.rule.claims(established, False))
        self.weights = shares([self._ratios[row] * running[row] for row in range(self.size)])
        # The samples of the settled controls do not count toward the others' targets.
        self.credit, self.credited = self.weights, 0.0
        for row, planned in enumerate(self.planned):
            self.credited += 0.0 if running[row] else planned

    def after_claim(self, established: list[bool]) -> None:
        self.aim(established, 1.0)
        self.set_pace()

    def floor(self) -> float:
        return 0.0


class TopTwoTracker(Tracker):
    """Shares out the steps until the next refresh, to raise the weakest rivals to one level."""

    _costly: bool
    _overlap: bool
    _least_count: float
    _least_part: float

    def __init__(self, rule: Rule) -> None:
        Tracker.__init__(self, rule)
        question = rule.setting.question
        self._costly, self._overlap = question.costly, question.overlap
        self._least_count = question.models.fewest
        # It acts on the latest estimate alone, so it aims more often than the others.
        self.growth /= 2
        self.least_steps /= 16
        self._least_part = _LEAST_PART if question.races else 1e-200

    def clock(self) -> float:
        return self.total

    def steps_ahead(self, clock: float) -> float:
        # Where projections need a solver, the first steps share them too.
        shared = self._costly * 2.5 * clock / self.sample.samples
        return max(Tracker.steps_ahead(self, clock), shared)

    def aim(self, established: list[bool], steps: float) -> None:
        precisions = self.sample.precisions()
        information = [max(self.planned[row], 1e-6) * precisions[row] for row in range(self.size)]
        rivals = self._measurable(self.rule.planner.closest(information, established))
        if rivals:
            heights = [self._height(rival) for rival in rivals]
            needs = [self._need(rival) for rival in rivals]
            self._share_out(rivals, fill(heights, needs, steps))

    def _height(self, rival: Constraint) -> float:
        """Return a rival's evidence, and leave each control's part of it as the demand."""
        rival.project()
        height = 0.0
        for term in rival.terms:
            term.demand = min(term.tally.information * term.divergence, 1e100) + self._least_part
            height += term.demand
        return height

    def _need(self, rival: Constraint) -> float:
        """Return the steps for a unit of evidence, which controls share by part over cost."""
        costs, demands, rate = self.rule.planner.costs, 0.0, 0.0
        for term in rival.terms:
            demands += term.demand / costs[term.row]
        for term in rival.terms:
            part = term.demand
            term.demand = part / costs[term.row] / demands
            rate += term.demand * part / max(self.planned[term.row], 1e-6)
        return 1 / rate

    def _share_out(self, rivals: list[Constraint], steps: list[float]) -> None:
        self.weights = [1e-12] * self.size
        for number, rival in enumerate(rivals):
            for term in rival.terms:
                if not self.paused[term.row]:
                    self.weights[term.row] += term.demand * steps[number]
        self.weights, self.credit = shares(self.weights), self.planned.copy()
        self.credited = self.total - 1

    def _measurable(self, rivals: list[Constraint]) -> list[Constraint]:
        if not any(self.paused):
            return rivals
        found = [each for each in rivals if not sum([self.paused[term.row] for term in each.terms])]
        return found or rivals

    def floor(self) -> float:
        floor = max(self.exploration(), min(self.total / self.size + 1e-9, self._least_count))
        if self._overlap:
            # A right answer that is easier than the leading one shows only if it is measured.
            return max(floor, sqrt(self.total * sqrt(self.total)) / self.size)
        return floor


def fill(heights: list[float], needs: list[float], steps: float) -> list[float]:
    """Share out steps so that the least height rises most, if each needs so many to rise by 1."""
    lowest: float = min(heights)
    level, before = inf, -1
    while True:
        width, volume, count = 0.0, steps, 0
        for number, height in enumerate(heights):
            if height - lowest <= level:
                width += needs[number]
                volume += needs[number] * (height - lowest)
                count += 1
        if count == before:
            return [max(level - (heights[i] - lowest), 0.0) * needs[i] for i in range(len(needs))]
        level, before = min(volume / width, level), count
