# cython: language_level=3
"""The betting rule at work, which establishes claims for good."""

from math import inf, nextafter
from typing import Any

from policy.geometry.base import Constraint
from policy.geometry.sample import Sample
from policy.numerics.scalars import log
from policy.questions.evaluator import NO_EVIDENCE, Evaluator
from policy.stopping.base import DECIDED, EVERY_ROUTE, NO_FIT, RUNNING, Rule
from policy.stopping.betting.bets import BETS, Bets, Bettor
from policy.stopping.betting.estimates import mean_interval, waiting_for
from policy.stopping.setting import Constants, Setting

#: This is well above the rounding in a sum of a few logarithms.
_MARGIN: float = 1e-10


class BettingRule(Rule):
    """A claim is established by evidence of log(F / alpha) against its constraints.

    F is the question's count of constraints. The evidence is a lower bound on log M, where M is
    what the bets pay: a test martingale, or e-process, at each state of the constraint.
    """

    bettor: Bettor
    _threshold: float
    #: The evidence that the confidence regions are made for. No more than this is reported.
    _level: float
    _bets: dict[type, Bets]

    def __init__(self, options: Any, setting: Setting, sample: Sample) -> None:
        Rule.__init__(self, options, setting, sample, True)
        self.bettor, self._bets, self.patience = Bettor(setting, sample, options.balanced), {}, 0.5
        self._level = self._threshold = log(setting.question.constraints) - setting.log_alpha

    def threshold(self, samples: float) -> float:
        return self._threshold

    def bets_against(self, kind: type) -> Bets:
        """Return the bets against a class of constraint."""
        if kind not in self._bets:
            self._bets[kind] = BETS[kind](self.bettor)
        return self._bets[kind]

    def evidence(self, constraint: Constraint, floor: float, cap: float) -> float:
        share, cap = constraint.log_share, min(cap, self._level)
        constraint.screen()
        # No bet pays more than the likelihood ratio, and none pays at the estimate.
        most = constraint.bound + share if constraint.loss > 0 else 0.0
        if most <= max(floor, 0.0) or cap <= floor:
            return min(max(most, 0.0), cap)
        bets = self.bets_against(type(constraint))
        # A search stops at what it is asked for, so rounding must not leave that short of the cap.
        wanted = cap - share + _MARGIN * (1 + abs(cap - share))
        found = bets.evidence(constraint, self._level - share, max(floor, 0.0) - share, wanted)
        if found >= cap - share:
            return cap
        return min(found + share, nextafter(cap, -inf))

    def spans(self, level: float) -> Any:
        """Return the confidence regions of pairs, widened by the means that are withheld."""
        spans = [(-inf, inf)] * self.sample.size
        for row, side in enumerate(self.bettor.sides):
            if side.tally.information and level <= self._level:
                side.enclose(self._level, 2)
                low, high = side.model.withheld(side.tally, self._level)
                spans[row] = min(low, side.region.low), max(high, side.region.high)
        return spans

    def judge(self, evaluator: Evaluator, batch: bool) -> int:
        evaluator.breadth, self._level = EVERY_ROUTE if batch else 0, self._threshold
        if not evaluator.establish(self._threshold):
            return RUNNING
        evaluator.read(NO_EVIDENCE)
        if evaluator.misfit(0.0, inf) == inf:
            return NO_FIT
        return DECIDED if evaluator.is_decided() else RUNNING

    def decision(self, established: list[bool]) -> list[int]:
        reader = self.reader(established, 0)
        reader.read(NO_EVIDENCE)
        return reader.leader()

    def statistic(self, established: list[bool]) -> float:
        level = self._level = self._threshold
        if not self.reader(established, 0).is_decided():
            return min(max(self.reader(established, 0).statistic(0.0, level), 0.0), level)
        # Past the threshold, the confidence regions must widen for more evidence to be shown.
        found = level
        while found >= level and level < 1e300:
            level = self._level = 4 * level + 4
            found = max(found, self.reader(None, 0).statistic(found, level))
        self._level = self._threshold
        return found

    def interval(self, row: int) -> tuple[float, float]:
        return mean_interval(self.bettor, row)

    def waiting(self) -> list[str]:
        return waiting_for(self.bettor)

    def constants(self) -> Constants:
        given, pieces = self.setting.constants, self.setting.question.pieces
        extents = given.extents or (pieces and pieces.extents.tolist())
        return given._replace(priors=self.bettor.priors.defaults(), extents=extents)

    def saved(self, established: list[bool]) -> dict[str, Any]:
        return {"claims": [number for number, known in enumerate(established) if known]}
