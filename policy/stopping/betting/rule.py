"""The betting rule: its options, and the claims that it establishes for good."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from policy.arguments import Arrays, Floats, Indices, Mask, real_number
from policy.models.statistics import Summary
from policy.questions.evaluator import Evidence, Score, Verdict
from policy.questions.question import Question
from policy.stopping.base import Constants, Effort, Judgement, Setting, Stopper
from policy.stopping.betting.bets import Bets
from policy.stopping.betting.estimates import mean_intervals
from policy.stopping.scoring import EVERY_ROUTE, Scoring

#: With more controls than this in a comparison, top two needs fewer samples than racing.
_MOST_RACERS = 10


@dataclass(frozen=True)
class Betting:
    """Bet against each constraint, and call it refuted for good once the bets have paid enough.

    ``balanced`` is the share of the bets on a pair that suit counts in step. Left out, it follows
    from the problem and the tracking.
    """

    balanced: float | None = None

    def __post_init__(self) -> None:
        if self.balanced is not None and not 0 <= real_number(self.balanced, "balanced") <= 0.95:
            raise ValueError(f"balanced must lie between 0 and 0.95, not {self.balanced}")

    def bind(self, setting: Setting) -> Stopper:
        """Return the rule at work on one problem."""
        return BettingStopper(self, setting)

    def default_tracking(self, question: Question) -> str:
        """Return the tracking that took the fewest samples on questions of this shape."""
        few = question.involves == 1 or question.models.size <= _MOST_RACERS
        return "racing" if question.races and few else "top_two"


class BettingStopper(Scoring):
    """Establishes a question's claims, by evidence of log(F / alpha) against their constraints.

    F is the question's count of constraints. The evidence is a lower bound on log M, where M is
    what the bets pay: a test martingale, or e-process, at each state of the constraint.
    """

    proved = remembers = True
    screens = Effort.BOUND, Effort.STATE

    def __init__(self, rule: Betting, setting: Setting) -> None:
        balanced, models = rule.balanced, setting.question.models
        if balanced is None:
            balanced = 0.85 if setting.balanced or (models.size == 2 and models.exact) else 0.25
        super().__init__(Betting(balanced), setting)
        self._level = math.log(self.question.constraints) - self.log_alpha
        self.bets = Bets(setting, balanced, self._level)

    def start(self, runs: int) -> Arrays:
        claims = np.zeros((*self.question.claims.shape, runs), dtype=bool)
        return super().start(runs) | {"claims": claims}

    def threshold(self, samples: Floats) -> Floats:
        return np.full(len(samples), self._level)

    def score(self, data: Summary, effort: Effort) -> Score:
        return self.bets.score(effort, self._level, self._level)

    def may_change(self, data: Summary, samples: Indices, memory: Arrays, effort: Effort) -> Mask:
        return self.evidence(data, memory, effort).open_claims().max(axis=0) >= self._level

    def slack(self, data: Summary, first: int, steps: int, memory: Arrays) -> Floats:
        question, ranking = self.question, self.question.ranking
        # The leaders may change, so the bound compares all pairs, which is too dear for many.
        if ranking and question.models.size > (16 if data.counts.shape[1] > 16 else 64):
            return np.zeros(data.counts.shape[1])
        found = self.evidence(data, memory, Effort.LASTING, breadth=EVERY_ROUTE)
        most = found.open_claims().max(axis=0)
        if ranking and question.tolerant:
            most = np.maximum(most, np.inf if ranking.screen is None else found.of(ranking.screen))
        return self._level - np.maximum(most, 0)

    def judge(self, data: Summary, samples: Indices, memory: Arrays, batch: bool) -> Judgement:
        options = {"breadth": EVERY_ROUTE * batch, "cutoff": self._level}
        changed, after = np.zeros(len(samples), dtype=bool), dict(memory)
        while True:
            found = self.evidence(data, after, Effort.EXACT, **options)
            fresh = found.reaching(self._level)
            if found.points is not None:
                after["points"] = found.points
            after["claims"], changed = after["claims"] | fresh, changed | fresh.any(axis=0)
            if not changed.any():
                return Judgement(after, changed, changed, changed, samples[None])
            verdict = Verdict(self.question, after["claims"])
            ended = verdict.statistic() == np.inf
            # In a ranking, one claim settles comparisons that others were waiting for.
            if self.question.ranking is None or not (fresh.any(axis=0) & ~ended).any():
                nothing_fits = verdict.misfit() == np.inf
                ended |= nothing_fits
                return Judgement(after, changed, ended, ended & ~nothing_fits, verdict.leader())

    def statistic(self, data: Summary, memory: Arrays, effort: Effort = Effort.EXACT) -> Floats:
        def at(level: float, data: Summary, known: Any) -> Floats:
            score = self.bets.score(Effort.EXACT, level, 1e-300)
            return Evidence(self.question, data, score, known, cutoff=np.inf).statistic()

        level = self._level
        result = np.minimum(at(level, data, memory["claims"]), level)
        # Past the threshold, the confidence regions must widen for more evidence to be shown.
        runs = np.flatnonzero(Verdict(self.question, memory["claims"]).statistic() == np.inf)
        result[runs] = level
        while len(runs) and level < 1e300:
            level = 4 * level + 4
            shown = at(level, data.some(runs), None)
            result[runs] = np.maximum(result[runs], shown)
            runs = runs[shown >= level]
        return result

    def claims(self, data: Summary, memory: Arrays, batch: bool = False) -> Mask:
        return memory["claims"]

    def intervals(self, data: Summary) -> Floats:
        return mean_intervals(self.bets, data, self.log_alpha)

    def for_any_counts(self) -> Stopper:
        return Betting().bind(self.setting._replace(balanced=False))

    def constants(self) -> Constants:
        return self.bets.constants()


def bets_beside(stopper: Stopper) -> Bets:
    """Return the bets that compare two controls: the rule's own, if it has any."""
    if not isinstance(stopper, BettingStopper):
        stopper = BettingStopper(Betting(), stopper.setting)
    return stopper.bets
