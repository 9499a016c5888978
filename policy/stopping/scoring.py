"""Stopping rules that give each constraint a score, and hold the result against a threshold."""

from abc import abstractmethod
from typing import Any

import numpy as np

from policy.arguments import Arrays, Floats, Indices, Mask
from policy.models.statistics import Summary
from policy.questions.evaluator import Evidence, Score
from policy.stopping.base import Effort, Judgement, Setting, Stopper
from policy.stopping.intervals import likelihood_intervals

#: As the breadth of a ranking's claims, every comparison that there is room for.
EVERY_ROUTE = 2**30


class Scoring(Stopper):
    """Its memory holds the ``points`` of the last costly projection, which give cheap bounds."""

    @abstractmethod
    def score(self, data: Summary, effort: Effort) -> Score:
        """Return the rule's evidence against constraints, for these data."""

    def evidence(self, data: Summary, memory: Arrays, effort: Effort, **options: Any) -> Evidence:
        """Return the question's evidence under the rule's score."""
        score, known, points = self.score(data, effort), memory.get("claims"), memory.get("points")
        upper = effort < Effort.EXACT
        return Evidence(self.question, data, score, known, upper=upper, points=points, **options)

    def start(self, runs: int) -> Arrays:
        for each in self.question.kinds:
            if (points := each.first_points()) is not None:
                return {"points": points.repeat(runs, axis=-1)}
        return {}

    def saved(self, memory: Arrays) -> dict[str, Any]:
        return super().saved({name: array for name, array in memory.items() if name != "points"})


class Memoryless(Scoring):
    """Stopping on the present sums alone, as the likelihood ratio and the mixture rule do."""

    screens: tuple[Effort, ...] = (Effort.BOUND,)
    cheap_steps = 150
    #: How many more comparisons than it needs a claim of a ranking may try.
    breadth = 0

    def __init__(self, rule: object, setting: Setting, *, proved: bool) -> None:
        super().__init__(rule, setting)
        if not self.question.models.exact:
            raise ValueError(
                "models other than a Family need stopping='betting'; the other rules are made for "
                "a known family"
            )
        self.proved, self._table = proved, (0, np.zeros(0))

    @abstractmethod
    def budgets(self, data: Summary) -> Floats:
        """Return the log-likelihood that each control may lose within its interval."""

    def lead(self, evidence: Evidence) -> Floats:
        """Return the statistic."""
        return evidence.statistic()

    def statistic(self, data: Summary, memory: Arrays, effort: Effort = Effort.EXACT) -> Floats:
        cutoff = -np.inf if effort == Effort.EXACT else np.inf
        return self.lead(self.evidence(data, {}, Effort.EXACT, breadth=self.breadth, cutoff=cutoff))

    def _thresholds(self, first: int, steps: int) -> Floats:
        """Return consecutive thresholds, from a table that is computed ahead in bulk."""
        start, table = self._table
        if not start <= first <= start + len(table) - steps:
            start, table = first, self.threshold(first + np.arange(2 * steps + 256, dtype=float))
            # The paper's closed form starts below 0 for many controls, and a tie is no answer.
            table = np.maximum(table, 1e-300)
            self._table = start, table
        return table[first - start : first - start + steps]

    def _thresholds_at(self, samples: Indices, memory: Arrays) -> Floats:
        if self.stepwise:
            return np.maximum(memory["threshold"], 1e-300)
        first = int(samples.min())
        return self._thresholds(first, int(samples.max()) + 1 - first)[samples - first]

    def _upper_bound(self, data: Summary, memory: Arrays, effort: Effort) -> Floats:
        found, ranking = (
            self.evidence(data, memory, effort, breadth=self.breadth),
            self.question.ranking,
        )
        if ranking is None or effort == Effort.STATE or (ranking.screen is None and effort):
            return found.statistic()
        return np.full(found.runs, np.inf) if ranking.screen is None else found.of(ranking.screen)

    def may_change(self, data: Summary, samples: Indices, memory: Arrays, effort: Effort) -> Mask:
        return self._upper_bound(data, memory, effort) >= self._thresholds_at(samples, memory)

    def slack(self, data: Summary, first: int, steps: int, memory: Arrays) -> Floats:
        most = np.maximum(self._upper_bound(data, memory, Effort.LASTING), 0)
        return self._thresholds(first, steps).min() - most

    def judge(self, data: Summary, samples: Indices, memory: Arrays, batch: bool) -> Judgement:
        thresholds = self._thresholds_at(samples, memory)
        options = {"breadth": self.breadth, "cutoff": thresholds.min()}
        found = self.evidence(data, memory, Effort.EXACT, **options)
        codes, nothing_fits = found.leader(), (found.misfit() >= thresholds) & self.proved
        ended = (self.lead(found) >= thresholds) | nothing_fits
        memory = memory if found.points is None else {"points": found.points}
        return Judgement(memory, ended, ended, ended & ~nothing_fits, codes)

    def claims(self, data: Summary, memory: Arrays, batch: bool = False) -> Mask:
        thresholds = np.maximum(self.threshold_now(data.counts.sum(axis=0), memory), 1e-300)
        options = {"breadth": EVERY_ROUTE * batch, "cutoff": thresholds.min()}
        return self.evidence(data, {}, Effort.EXACT, **options).reaching(thresholds)

    def intervals(self, data: Summary) -> Floats:
        return likelihood_intervals(self.question.models, data, self.budgets(data))
