"""Rules that users write. They serve many runs at once, and their answers are checked."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import Any, ClassVar, Protocol

import numpy as np

from policy.arguments import Arrays, Floats
from policy.geometry.sample import Sample
from policy.run.columns import (
    Backlog,
    choose_each,
    counts_and_aims,
    counts_and_means,
    remember_each,
)
from policy.run.source import Source, advance_each, review_each
from policy.run.step import Run
from policy.stopping.base import Rule
from policy.stopping.memoryless import LikelihoodRatio
from policy.stopping.setting import Setting
from policy.stopping.thresholds import checked, shown
from policy.tracking.base import Tracker
from policy.tracking.following import Cumulative

#: The relative gap that the optimal weights aim at, when a rule reads them.
_GAP = 1e-4


class RuleState:
    """The argument of ``next_control`` and ``threshold_at``. Arrays are ``(controls, runs)``.

    It holds copies, so a rule that fails half way has changed nothing.
    """

    def __init__(
        self, rules: list[Rule], memory: Arrays | None, trackers: Any = None, backlog: Any = None
    ) -> None:
        self._rules, self._trackers = rules, trackers
        self._catch_up = backlog.catch_up if backlog else list
        self.observed, self.means, _ = backlog.estimates() if backlog else counts_and_means(rules)
        # Only a live test, which is one run, has pending measurements.
        pending = trackers and len(trackers) == 1 and not backlog
        self.counts = counts_and_aims(trackers)[0] if pending else self.observed
        self.samples, self.log_alpha = int(self.counts[:, 0].sum()), rules[0].setting.log_alpha
        self.memory = {name: array.copy() for name, array in (memory or {}).items()}

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator that depends only on the seed, the step and the kind of rule."""
        return np.random.default_rng(
            [self._rules[0].setting.seed, self.samples, not self._trackers]
        )

    @cached_property
    def weights(self) -> Floats:
        """The shares of the samples that are optimal at the estimate."""
        self._catch_up()
        if not self._trackers:
            starts = zip(self._rules, self.observed.T.tolist(), strict=True)
            return np.transpose([rule.planner.weights(start, _GAP) for rule, start in starts])
        for tracker in self._trackers:
            tracker.weights = tracker.rule.planner.weights(tracker.weights, _GAP)
        return counts_and_aims(self._trackers)[1]

    @cached_property
    def alternative(self) -> Floats:
        """The likeliest means at which the leading answer is wrong."""
        self._catch_up()
        return np.transpose([rule.planner.alternative() for rule in self._rules])

    def kept(self, method: str) -> Arrays:
        """Return the memory as a method of the rule has left it."""
        for name, array in self.memory.items():
            if not (isinstance(array, np.ndarray) and array.shape[-1:] == (len(self._rules),)):
                raise ValueError(
                    f"{method} must keep arrays with the {len(self._rules)} runs on their last "
                    f"axis, but state.memory[{name!r}] is {shown(array)}"
                )
        return {name: array.copy() for name, array in self.memory.items()}


class NextControl(Protocol):
    """A user's sampling rule that sees the state."""

    def next_control(self, state: RuleState, /) -> Any:
        """Return the index of the control that each run measures next."""


class ThresholdAt(Protocol):
    """A user's stopping rule that sees the state."""

    def threshold_at(self, state: RuleState, /) -> Any:
        """Return each run's threshold."""


@dataclass(frozen=True)
class OwnTracking:
    """The options of a rule with ``next_control``, or else with ``choose``, which sees no data."""

    rule: Any

    in_step: ClassVar[bool] = False

    def bind(self, rule: Rule) -> Tracker:
        """Return the rule at work beside a stopping rule."""
        return _Asking(rule, self)

    def chosen(
        self, rules: list[Rule], trackers: Any, memory: Any, backlog: Any = None
    ) -> tuple[list[int] | None, Any]:
        """Return each run's next control, unless some control lacks data, and the rule's memory."""
        if hasattr(self.rule, "next_control"):
            state, method = (
                RuleState(rules, memory, trackers, backlog),
                _named(self.rule, "next_control"),
            )
            if not state.observed.all():
                return None, memory
            rows, memory = self.rule.next_control(state), state.kept(method)
        else:
            planned, weights, credit = counts_and_aims(trackers)
            if not planned.all():
                return None, memory
            rows = self.rule.choose(planned, weights, credit, int(trackers[0].total))
            method = _named(self.rule, "choose")
        return _valid(method, rows, trackers[0].size, len(rules)), memory


class _Asking(Cumulative):
    """Asks a user's rule, and else measures the control that is furthest behind."""

    def __init__(self, rule: Rule, options: OwnTracking) -> None:
        own = options.rule
        super().__init__(rule, getattr(own, "refresh", None), getattr(own, "patience", 1.0))
        self.options, self.first = options, [1] * self.size
        if hasattr(own, "next_control"):
            self.refresh_at = math.inf

    def floor(self) -> float:
        return self.refresh_at if self.refresh_at == math.inf else 0.0

    def choose(self) -> int:
        rows, self.memory = self.options.chosen([self.rule], [self], self.memory)
        return super().choose() if rows is None or self.paused[rows[0]] else rows[0]


def _named(rule: Any, method: str) -> str:
    return f"{type(rule).__name__}.{method}"


def _valid(method: str, chosen: Any, size: int, runs: int) -> list[int]:
    try:
        rows = np.asarray(chosen)
    except ValueError:
        rows = np.empty(0)
    if not (
        rows.shape == (runs,) and rows.dtype.kind in "iu" and 0 <= rows.min() <= rows.max() < size
    ):
        raise ValueError(
            f"the tracking rule {method} must return one index below {size} for each of the "
            f"{runs} runs, as an array of integers, not {shown(chosen)}"
        )
    return rows.tolist()


@dataclass(frozen=True)
class OwnThreshold:
    """The options of a rule with ``threshold_at``."""

    rule: Any

    def bind(self, setting: Setting, sample: Sample) -> Rule:
        """Return the rule at work on one sample."""
        return _Consulting(self, setting, sample)

    def consult(self, rules: list[Rule], memory: Any) -> list[tuple[int, float, Any]]:
        """Return each run's memory after a step: the sample size, its threshold and the arrays."""
        state, method = RuleState(rules, memory), _named(self.rule, "threshold_at")
        thresholds = [math.inf] * len(rules)
        if state.observed.all():
            thresholds = checked(method, self.rule.threshold_at(state), len(rules)).tolist()
            memory = state.kept(method)
        return [*zip(repeat(state.samples), thresholds, repeat(memory))]


class _Consulting(LikelihoodRatio):
    """Its memory holds a sample size, the threshold there, and the user's arrays."""

    def __init__(self, options: OwnThreshold, setting: Setting, sample: Sample) -> None:
        super().__init__(options, setting, sample, False)
        self.memory = 0, math.inf, None
        #: For how many steps the threshold holds. A cohort itself reports when it falls.
        self.horizon = 1.0

    def threshold(self, samples: float) -> float:
        return self.memory[1]

    def outlook(self) -> tuple[float, float]:
        if self.memory[0] != self.sample.samples:
            (self.memory,) = self.options.consult([self], self.memory[2])
        return self.memory[1], self.sample.samples + self.horizon


class Cohort:
    """Runs that take their steps together, so that a user's rule is called once for all of them."""

    def __init__(self, runs: list[Run], source: Source) -> None:
        self._source, self._setting = source, runs[0].setting
        self._memories: list[Any] = [None, None]
        self._backlog = source if isinstance(source, Backlog) else None
        self._keep(runs)
        for rule in self._rules:
            if isinstance(rule, _Consulting):
                rule.horizon = math.inf

    def _keep(self, runs: list[Run]) -> None:
        self.runs, self._rules = runs, [run.rule for run in runs]
        self._trackers = [run.tracker for run in runs]
        if self._backlog and runs:
            self._backlog.follow(runs)

    @staticmethod
    def serves(setting: Setting) -> bool:
        """Say whether a setting has a rule that is worth calling for many runs at once."""
        return isinstance(setting.tracking, OwnTracking) or isinstance(
            setting.stopping, OwnThreshold
        )

    @staticmethod
    def source_for(setting: Setting) -> type[Source]:
        """Return a backlog, unless a step needs more of a run than its counts and averages."""
        by_state = hasattr(getattr(setting.tracking, "rule", None), "next_control")
        more = isinstance(setting.stopping, OwnThreshold) or setting.question.models.further
        return Backlog if by_state and not more else Source

    def step(self) -> Sequence[int]:
        """Take one step of every run, and return the places of those that have not ended."""
        runs, tracking, stopping = self.runs, self._setting.tracking, self._setting.stopping
        if isinstance(tracking, OwnTracking):
            if self._trackers[0].refresh_at <= runs[0].sample.samples:
                advance_each(runs)
            rows, self._memories[0] = tracking.chosen(
                self._rules, self._trackers, self._memories[0], self._backlog
            )
            if rows is None and self._backlog:
                self._backlog.catch_up()
            rows = rows or [*map(Tracker.choose, self._trackers)]
        else:
            rows = choose_each(runs)
        self._source.feed_each(runs, rows)
        if isinstance(stopping, OwnThreshold):
            memories = stopping.consult(self._rules, self._memories[1])
            self._memories[1] = memories[0][2]
            remember_each(runs, memories)
        if not self._backlog:
            return review_each(runs, rows)
        if not self._backlog.is_full():
            return range(len(runs))
        going = self._backlog.catch_up()
        self._backlog.follow(runs)
        return going

    def finish(self, report: Callable[[int], object]) -> None:
        """Take every run to its end, dropping each as it gets there."""
        while self.runs:
            going = self.step()
            if len(going) < len(self.runs):
                report(len(self.runs) - len(going))
                self._keep([self.runs[place] for place in going])
                self._memories = [
                    memory and {name: array.take(going, axis=-1) for name, array in memory.items()}
                    for memory in self._memories
                ]
