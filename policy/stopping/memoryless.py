# cython: language_level=3
"""The rules that stop on the present sums alone: the likelihood ratio, and the mixture."""

from math import inf, nextafter
from typing import Any

from policy.geometry.base import Constraint
from policy.geometry.sample import Sample
from policy.numerics.scalars import Matrix, log
from policy.questions.evaluator import Evaluator
from policy.questions.score import UpperLoss
from policy.stopping.base import CLOSE, DECIDED, EVERY_ROUTE, NO_FIT, RUNNING, Rule
from policy.stopping.intervals import likelihood_interval
from policy.stopping.prior import Priors, priors_of
from policy.stopping.setting import Constants, Setting
from policy.stopping.thresholds import tabulated

#: Thresholds are worked out for so many sample sizes at a time.
_SPAN: float = 1024.0
#: The paper's closed form starts below 0 for many controls, and a tie is no answer.
_LEAST_THRESHOLD: float = 1e-300


class Memoryless(Rule):
    """It stops once the evidence against every alternative to one answer reaches the threshold."""

    #: How many more comparisons than it needs a claim may try.
    breadth: int

    def __init__(self, options: Any, setting: Setting, sample: Sample, proved: bool) -> None:
        if not setting.question.models.own_families:
            raise ValueError(
                "models other than a Family need stopping='betting'; the other rules are made for "
                "a known family"
            )
        Rule.__init__(self, options, setting, sample, proved)
        self.breadth = 0

    def _level(self) -> float:
        return max(self.threshold(self.sample.samples), _LEAST_THRESHOLD)

    def judge(self, evaluator: Evaluator, batch: bool) -> int:
        level, evaluator.breadth = self._level(), self.breadth
        floor = nextafter(level, -inf)
        if self.proved and evaluator.misfit(floor, level) >= level:
            return NO_FIT
        if evaluator.statistic(floor, level) < level:
            return RUNNING
        return DECIDED if self.reaches(level) else CLOSE

    def reaches(self, level: float) -> bool:
        """Say whether the statistic reaches a level that the evidence for some answer does."""
        return True

    def spans(self, level: float) -> Any:
        """Where the ranges do not meet, one control or the other loses the whole budget."""
        spans, budget = [(-inf, inf)] * self.sample.size, max(level + self._regret(), 1.0)
        for row, tally in enumerate(self.sample.tallies):
            model: Any = self.sample.models[row]
            if tally.information:
                spans[row] = model.limit(tally, budget, -1.0), model.limit(tally, budget, 1.0)
        return spans

    def _regret(self) -> float:
        """Return the most that is taken from the loss of a pair."""
        return 0.0

    def decision(self, established: list[bool]) -> list[int]:
        return self.reader(None, self.breadth).leader()

    def statistic(self, established: list[bool]) -> float:
        return self.reader(None, self.breadth).statistic(-inf, inf)

    def claims(self, established: list[bool], batch: bool) -> list[bool]:
        reader = self.reader(None, EVERY_ROUTE if batch else 0)
        reader.establish(self._level())
        return reader.established

    def budget(self, row: int) -> float:
        """Return the log-likelihood that a control may lose within its interval."""
        return self.threshold(self.sample.samples)

    def interval(self, row: int) -> tuple[float, float]:
        model, tally = self.sample.models[row], self.sample.tallies[row]
        return likelihood_interval(model, tally, self.budget(row))


class LikelihoodRatio(Memoryless):
    """The paper's statistic Z: the loss of the runner-up, less that of the leader."""

    #: From the sample size ``_start`` on: the thresholds, and the least of each and the later ones.
    _table: Matrix
    _start: float

    def __init__(self, options: Any, setting: Setting, sample: Sample, proved: bool) -> None:
        Memoryless.__init__(self, options, setting, sample, proved)
        self._start = inf

    def _place(self, samples: float) -> int:
        if not self._start <= samples < self._start + _SPAN:
            start, self._start = samples - samples % _SPAN, inf
            self._table = tabulated(self.options, self.setting, start, _SPAN)
            self._start = start
        return int(samples - self._start)

    def threshold(self, samples: float) -> float:
        place = self._place(samples)
        return self._table[0, place]

    def outlook(self) -> tuple[float, float]:
        place = self._place(self.sample.samples)
        return self._table[1, place], self._start + _SPAN

    def evidence(self, constraint: Constraint, floor: float, cap: float) -> float:
        constraint.screen()
        return constraint.loss

    def _least_loss(self) -> float:
        reader = self.reader(None, 0)
        reader.read(UpperLoss())
        return max(reader.misfit(1e-300, inf), 0.0)

    def reaches(self, level: float) -> bool:
        least = self._least_loss()
        if least <= 1e-300:
            return True
        level += least
        return self.reader(None, 0).statistic(nextafter(level, -inf), level) >= level

    def statistic(self, established: list[bool]) -> float:
        least = self._least_loss()
        return max(self.reader(None, 0).statistic(least, inf) - least, 0.0)


class MixtureRule(Memoryless):
    """Each constraint's loss, less the regret of the controls that it involves."""

    _priors: Priors
    _threshold: float

    def __init__(self, options: Any, setting: Setting, sample: Sample) -> None:
        Memoryless.__init__(self, options, setting, sample, True)
        self._priors = priors_of(sample, setting, options.mean_range)
        self._threshold = log(setting.question.constraints) - setting.log_alpha
        # The regrets differ, so a control near the lead may be the one that rules out another.
        self.breadth = 0 if setting.question.tolerant else 3

    def threshold(self, samples: float) -> float:
        return self._threshold

    def evidence(self, constraint: Constraint, floor: float, cap: float) -> float:
        constraint.screen()
        # One martingale serves a constraint and its opposite, so they need no separate shares.
        most = constraint.loss + min(constraint.log_share + log(2.0) * constraint.mirrored, 0.0)
        return most if most <= floor else most - self._priors.against(constraint)

    def _regret(self) -> float:
        return 2 * max([self._priors.regret(row) for row in range(self.sample.size)])

    def budget(self, row: int) -> float:
        return self._priors.regret(row) + log(self.sample.size) - self.setting.log_alpha

    def waiting(self) -> list[str]:
        sample, limit = self.sample, self.setting.constants.arc_limit
        each = zip(sample.controls.names, sample.models, sample.tallies, strict=True)
        reasons = {n: m.with_limit(limit).waiting_for(t, False) for n, m, t in each if t.count}
        return [f"Control {name!r} {reason}" for name, reason in reasons.items() if reason]

    def constants(self) -> Constants:
        return self.setting.constants._replace(priors=self._priors.defaults())
