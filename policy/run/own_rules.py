"""Rules that users write. They serve many runs at once, and their answers are checked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from policy.arguments import Arrays, Floats
from policy.geometry.sample import Sample
from policy.run.columns import Backlog, counts_and_aims, counts_and_means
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
        table = np.array(backlog.estimates() if backlog else counts_and_means(rules))
        self.observed, self.means, _ = table.reshape(3, -1, len(rules))
        # Only a live test has pending measurements.
        self.counts = counts_and_aims(trackers)[0] if trackers and not backlog else self.observed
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
            state = RuleState(rules, memory, trackers, backlog)
            method = _named(self.rule, "next_control")
            if not state.observed.all():
                return None, memory
            rows, memory = self.rule.next_control(state), state.kept(method)
        else:
            planned, weights, credit = backlog.aims() if backlog else counts_and_aims(trackers)[:3]
            if not planned.all():
                return None, memory
            rows = self.rule.choose(planned, weights, credit, round(planned[:, 0].sum()))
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

    def consult(self, rules: list[Rule], memory: Any, backlog: Any = None) -> tuple[Floats, Any]:
        """Return each run's threshold after a step, and the rule's memory."""
        state, method = RuleState(rules, memory, None, backlog), _named(self.rule, "threshold_at")
        if not state.observed.all():
            return np.full(len(rules), math.inf), memory
        return checked(method, self.rule.threshold_at(state), len(rules)), state.kept(method)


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
            thresholds, arrays = self.options.consult([self], self.memory[2])
            self.memory = self.sample.samples, thresholds.item(), arrays
        return self.memory[1], self.sample.samples + self.horizon


class Cohort:
    """Runs that take their steps together, so that a user's rule is called once for all of them."""

    def __init__(self, runs: list[Run], backlog: Backlog) -> None:
        self.runs, self._backlog, self._setting = runs, backlog, runs[0].setting
        self._memories: list[Any] = [None, None]
        self._keep(range(len(runs)))
        for rule in self._rules:
            if isinstance(rule, _Consulting):
                rule.horizon = math.inf

    def _keep(self, places: Sequence[int]) -> None:
        self.runs = [self.runs[place] for place in places]
        self._rules = [run.rule for run in self.runs]
        self._trackers = [run.tracker for run in self.runs]
        self._memories = [
            memory and {name: array.take(places, axis=-1) for name, array in memory.items()}
            for memory in self._memories
        ]
        if self.runs:
            self._backlog.follow(self.runs)

    @staticmethod
    def serves(setting: Setting) -> bool:
        """Say whether a setting has a rule that is worth calling for many runs at once."""
        return isinstance(setting.tracking, OwnTracking) or isinstance(
            setting.stopping, OwnThreshold
        )

    def step(self) -> int:
        """Take one step of every run. Drop those that are seen to have ended, and count them."""
        tracking, stopping = self._setting.tracking, self._setting.stopping
        backlog, memories, before = self._backlog, self._memories, len(self.runs)
        rows = thresholds = None
        if isinstance(tracking, OwnTracking):
            rows, memories[0] = tracking.chosen(self._rules, self._trackers, memories[0], backlog)
            if rows is None:
                backlog.catch_up()
                rows = [*map(Tracker.choose, self._trackers)]
        backlog.draw(rows)
        if isinstance(stopping, OwnThreshold):
            thresholds, memories[1] = stopping.consult(self._rules, memories[1], backlog)
        if backlog.complete(thresholds):
            self._keep(backlog.catch_up())
        return before - len(self.runs)
