"""What a user's own rule sees, and the checks on what it leaves behind."""

from functools import cached_property
from typing import Any, Protocol

import numpy as np

from policy.allocation.choice import solver_for
from policy.arguments import Arrays, Floats, mapped
from policy.models.statistics import Summary
from policy.questions.closest_state import closest_means
from policy.stopping.base import Setting

#: The relative gap that the optimal weights aim at.
_GAP = 1e-4


class RuleState:
    """The argument of ``next_control`` and ``threshold_at``. Arrays are ``(controls, runs)``.

    It holds copies, so a rule that fails half way has changed nothing. ``method`` names the
    rule in messages, and ``previous`` are weights to start the solver from.
    """

    def __init__(
        self,
        method: str,
        setting: Setting,
        data: Summary,
        counts: Floats,
        memory: Arrays,
        previous: Floats | None = None,
    ) -> None:
        self._method, self._setting, self._data = method, setting, data
        self._latest = data.counts if previous is None else previous
        self._stream = int(previous is None)
        self.counts, self.means = counts.copy(), data.means.copy()
        self.samples, self.log_alpha = int(counts[:, 0].sum()), setting.log_alpha
        self.memory = mapped(np.copy, memory)

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator that depends only on the seed, the step and the kind of rule."""
        return np.random.default_rng([self._setting.seed, self.samples, self._stream])

    @cached_property
    def weights(self) -> Floats:
        """The shares of the samples that are optimal at the estimate."""
        setting, data = self._setting, self._data
        costs = 1.0 if setting.costs is None else setting.costs
        start = costs * self._latest
        means, prices = setting.question.models.estimate(data), setting.prices(data)
        solver = solver_for(setting.question)
        found = solver.weights(means, start / start.sum(axis=0), _GAP, prices) / costs
        self._latest = found / found.sum(axis=0)
        return self._latest.copy()

    @cached_property
    def alternative(self) -> Floats:
        """The likeliest means at which the leading answer is wrong."""
        question, data = self._setting.question, self._data
        # A control that has no information yet moves at almost no cost.
        most = data.information.max(axis=0)
        weights = np.where(data.information > 0, data.information, 1e-9 * most + (most == 0))
        return closest_means(question, weights, question.models.estimate(data))

    def latest_weights(self) -> Floats:
        """Return the optimal weights if the rule has read them, and else the previous ones."""
        return self._latest

    def kept(self) -> Arrays:
        """Return the memory as the rule has left it."""
        runs = self._data.counts.shape[1]
        for name, array in self.memory.items():
            if not (isinstance(array, np.ndarray) and array.shape[-1:] == (runs,)):
                raise ValueError(
                    f"{self._method} must keep arrays with the {runs} runs on their last axis, "
                    f"but state.memory[{name!r}] is {shown(array)}"
                )
        return mapped(np.copy, self.memory)


class NextControl(Protocol):
    """A user's sampling rule that sees the state."""

    def next_control(self, state: RuleState, /) -> Any:
        """Return the index of the control that each run measures next."""


class ThresholdAt(Protocol):
    """A user's stopping rule that sees the state."""

    def threshold_at(self, state: RuleState, /) -> Any:
        """Return each run's threshold."""


def shown(value: Any) -> str:
    """Describe what a rule gave, for a message."""
    shape = f", of shape {value.shape}" if isinstance(value, np.ndarray) else ""
    return f"{' '.join(repr(value).split()):.80}{shape}"


def method_name(rule: Any, method: str) -> str:
    """Name a rule's method, for a message."""
    return f"{type(rule).__name__}.{method}"
