"""Rules that users write. They serve many runs at once, and their answers are checked."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from policy.arguments import Arrays, Floats
from policy.geometry.sample import Sample
from policy.run.columns import counts_and_means, stacked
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

    def __init__(self, rules: list[Rule], memory: Arrays | None, planned: Floats | None) -> None:
        self._rules, self._stream = rules, int(planned is None)
        self.observed, self.means = counts_and_means(rules)
        self.counts = self.observed if planned is None else planned
        self.samples, self.log_alpha = int(self.counts[:, 0].sum()), rules[0].setting.log_alpha
        self.memory = {name: array.copy() for name, array in (memory or {}).items()}

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator that depends only on the seed, the step and the kind of rule."""
        return np.random.default_rng([self._rules[0].setting.seed, self.samples, self._stream])

    @cached_property
    def weights(self) -> Floats:
        """The shares of the samples that are optimal at the estimate."""
        starts = zip(self._rules, self.observed.T.tolist(), strict=True)
        return stacked([rule.planner.weights(start, _GAP) for rule, start in starts])

    @cached_property
    def alternative(self) -> Floats:
        """The likeliest means at which the leading answer is wrong."""
        return stacked([rule.planner.alternative() for rule in self._rules])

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

    def chosen(self, trackers: Sequence[Any], memory: Any) -> tuple[list[int] | None, Any]:
        """Return each run's next control, unless some control lacks data, and the rule's memory."""
        planned, method = (
            stacked([tracker.planned for tracker in trackers]),
            type(self.rule).__name__,
        )
        if hasattr(self.rule, "next_control"):
            state = RuleState([tracker.rule for tracker in trackers], memory, planned.copy())
            if not state.observed.all():
                return None, memory
            method += ".next_control"
            rows, memory = self.rule.next_control(state), state.kept(method)
            for tracker, weights in zip(
                trackers, vars(state).get("weights", planned[:0]).T, strict=False
            ):
                tracker.weights = weights.tolist() or tracker.weights
        elif planned.all():
            weights = stacked([tracker.weights for tracker in trackers])
            credit = stacked([tracker.targets(tracker.total) for tracker in trackers])
            method += ".choose"
            rows = self.rule.choose(planned, weights, credit, int(trackers[0].total))
        else:
            return None, memory
        return _valid(method, rows, *planned.shape), memory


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
        rows, self.memory = self.options.chosen([self], self.memory)
        return super().choose() if rows is None or self.paused[rows[0]] else rows[0]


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

    def consult(self, rules: list[Any], memory: Any) -> Any:
        """Set each run's threshold after a step, and return the rule's memory."""
        state, method = RuleState(rules, memory, None), f"{type(self.rule).__name__}.threshold_at"
        thresholds = [math.inf] * len(rules)
        if state.observed.all():
            thresholds = checked(method, self.rule.threshold_at(state), len(rules)).tolist()
            memory = state.kept(method)
        for rule, threshold in zip(rules, thresholds, strict=True):
            rule.memory = state.samples, threshold, memory
        return memory


class _Consulting(LikelihoodRatio):
    """Its memory holds a sample size, the threshold there, and the user's arrays."""

    def __init__(self, options: OwnThreshold, setting: Setting, sample: Sample) -> None:
        super().__init__(options, setting, sample, False)
        self.memory = 0, math.inf, None

    def threshold(self, samples: float) -> float:
        return self.memory[1]

    def outlook(self) -> tuple[float, float]:
        if self.memory[0] != self.sample.samples:
            self.options.consult([self], self.memory[2])
        return self.memory[1], self.sample.samples + 1


class Cohort:
    """Runs that take their steps together, so that a user's rule is called once for all of them."""

    def __init__(self, runs: list[Run], source: Source) -> None:
        self.runs, self._source, self._setting = runs, source, runs[0].setting
        self._memories: list[Any] = [None, None]

    @staticmethod
    def serves(setting: Setting) -> bool:
        """Say whether a setting has a rule that is worth calling for many runs at once."""
        return isinstance(setting.tracking, OwnTracking) or isinstance(
            setting.stopping, OwnThreshold
        )

    def step(self) -> list[int]:
        """Take one step of every run, and return the places of those that have not ended."""
        runs, tracking, stopping = self.runs, self._setting.tracking, self._setting.stopping
        if isinstance(tracking, OwnTracking):
            advance_each(runs)
            rows, self._memories[0] = tracking.chosen(
                [run.tracker for run in runs], self._memories[0]
            )
            rows = rows or [Tracker.choose(run.tracker) for run in runs]
        else:
            rows = [run.choose() for run in runs]
        self._source.feed_each(runs, rows)
        if isinstance(stopping, OwnThreshold):
            self._memories[1] = stopping.consult([run.rule for run in runs], self._memories[1])
        return review_each(runs, rows)

    def finish(self, report: Callable[[int], object]) -> None:
        """Take every run to its end, dropping each as it gets there."""
        while self.runs:
            going = self.step()
            if len(going) < len(self.runs):
                report(len(self.runs) - len(going))
                self.runs = [self.runs[place] for place in going]
                self._memories = [
                    memory and {name: array.take(going, axis=-1) for name, array in memory.items()}
                    for memory in self._memories
                ]
