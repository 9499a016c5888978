"""The generalised likelihood ratio statistic, and thresholds for it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from policy.arguments import Arrays, Floats, real_array
from policy.models.statistics import Summary
from policy.questions.evaluator import Evidence, Score, likelihood_ratio
from policy.stopping.base import Effort, Setting, Stopper, Stopping
from policy.stopping.rule_state import RuleState, method_name, shown
from policy.stopping.scoring import Memoryless


@runtime_checkable
class StoppingRule(Protocol):
    """A threshold of your own for the likelihood ratio statistic. It carries no guarantee.

    Give it :meth:`threshold`, or else a method ``threshold_at(state)`` that returns a threshold for
    each run, or one for all. :class:`TrackingRule` describes ``state``, whose counts here leave out
    pending measurements. It is called once after each step or batch. Until every control has been
    observed it is not called, and the threshold is infinite.
    """

    def threshold(self, samples: Floats, controls: int, log_alpha: float) -> Floats:
        """Return the threshold for each sample size in ``samples``, which are all at least 1."""
        ...


class LikelihoodRatio(Memoryless):
    """The paper's statistic Z: the loss of the runner-up, less that of the leader."""

    rule: StoppingRule

    def threshold(self, samples: Floats) -> Floats:
        size = self.question.models.size
        found = self.rule.threshold(np.maximum(samples, 1.0), size, self.log_alpha)
        return _valid(method_name(self.rule, "threshold"), found, len(samples))

    def score(self, data: Summary, effort: Effort) -> Score:
        return likelihood_ratio

    def lead(self, evidence: Evidence) -> Floats:
        return np.maximum(evidence.statistic() - evidence.least_loss(), 0)

    def budgets(self, data: Summary) -> Floats:
        return self.threshold(data.counts.sum(axis=0)) + np.zeros(data.counts.shape)


class StateThreshold(LikelihoodRatio):
    """The same statistic, against what a user's ``threshold_at`` makes of each step's state.

    The memory holds the latest ``threshold``, and the rule's own arrays under keys that are
    tuples of one name.
    """

    rule: Any
    stepwise = True

    def start(self, runs: int) -> Arrays:
        return super().start(runs) | {"threshold": np.full(runs, np.inf)}

    def threshold(self, samples: Floats) -> Floats:
        raise TypeError("this rule's threshold depends on the data")

    def slack(self, data: Summary, first: int, steps: int, memory: Arrays) -> Floats:
        return np.zeros(data.counts.shape[1])

    def step(self, data: Summary, memory: dict[Any, Any]) -> None:
        if not data.counts.all():
            return
        method, runs = method_name(self.rule, "threshold_at"), data.counts.shape[1]
        own = {key[0]: memory.pop(key) for key in list(memory) if isinstance(key, tuple)}
        state = RuleState(method, self.setting, data, data.counts, own)
        memory["threshold"] = _valid(method, self.rule.threshold_at(state), runs)
        memory.update({(name,): array for name, array in state.kept().items()})

    def threshold_ahead(self, data: Summary, samples: Floats) -> Floats:
        found = np.empty(len(samples))
        for run in range(len(samples)):
            self.step(data.some(np.array([run])), memory := self.start(1))
            if memory.keys() != self.start(1).keys():
                raise ValueError(
                    f"{method_name(self.rule, 'threshold_at')} keeps a memory, so its threshold "
                    "cannot be foreseen. Use simulate"
                )
            found[run] = memory["threshold"][0]
        return found


def _valid(method: str, found: Any, size: int) -> Floats:
    thresholds = real_array(found, f"the threshold of the stopping rule {method}")
    if thresholds.shape not in ((), (1,), (size,)):
        raise ValueError(
            f"the stopping rule {method} must return one threshold, or an array of {size}, "
            f"not {shown(found)}"
        )
    return thresholds + np.zeros(size)


@dataclass(frozen=True)
class Concentration:
    """The threshold that the proof of the paper's Theorem 1 needs, with U controls.

    It is the larger root of
    exp(beta) = 2^(U+1) e^(U+1) / (alpha U^U) * beta^(2U) * n (1 + log n)^(U+2).
    """

    def threshold(self, samples: Floats, controls: int, log_alpha: float) -> Floats:
        constant = (controls + 1) * (1 + math.log(2)) - controls * math.log(controls)
        return larger_root(constant - log_alpha + _growth(samples, controls), 2 * controls)

    def bind(self, setting: Setting) -> Stopper:
        return LikelihoodRatio(self, setting, proved=True)


@dataclass(frozen=True)
class Paper:
    """The closed form printed in the paper. It can fall below the root it is meant to bound."""

    def threshold(self, samples: Floats, controls: int, log_alpha: float) -> Floats:
        scale = math.log(2) + controls + 1 - controls * math.log(controls)
        inner = 2 * (math.log(2 * controls) - 1) + scale / controls
        growth = _growth(samples, controls)
        of_samples = (
            2 * controls * math.sqrt(inner) + scale + growth + np.sqrt(4 * controls * growth)
        )
        return of_samples - log_alpha + math.sqrt(-4 * controls * log_alpha)


@dataclass(frozen=True)
class Heuristic:
    """The popular log((1 + log n) / alpha). A heuristic: nothing bounds its error rate."""

    def threshold(self, samples: Floats, controls: int, log_alpha: float) -> Floats:
        return np.log1p(np.log(samples)) - log_alpha


class OwnThreshold(NamedTuple):
    """A :class:`StoppingRule` that has no proof."""

    rule: Any

    def bind(self, setting: Setting) -> Stopper:
        kind = StateThreshold if hasattr(self.rule, "threshold_at") else LikelihoodRatio
        return kind(self.rule, setting, proved=False)


def stopping_of(rule: Any, known: bool) -> tuple[Stopping, bool]:
    """Return what binds a rule, and whether its statistic is the paper's.

    The rule is ``known`` if its class is registered. A subclass of one of our rules that brings its
    own threshold has left that rule's proof.
    """
    if hasattr(rule, "threshold_at") and not isinstance(rule, type):
        return OwnThreshold(rule), True
    if isinstance(rule, type) or not isinstance(rule, Stopping | StoppingRule):
        raise TypeError(
            "stopping must be a name, a Mixture or an object with a threshold_at or a threshold "
            f"method, not {rule!r:.80}"
        )
    if not isinstance(rule, StoppingRule):
        return rule, False
    return rule if known and isinstance(rule, Stopping) else OwnThreshold(rule), True


def larger_root(offset: Floats, power: float) -> Floats:
    """Solve beta = offset + power * log(beta), without the underflow of Lambert's W.

    Newton's method starts above the root of a convex function, so every iterate is safe.
    """
    excess = offset / power + math.log(power) - 1
    ratio = 1 + excess + np.sqrt(2 * excess)
    for _ in range(5):
        ratio = ratio - (ratio - np.log(ratio) - 1 - excess) / (1 - 1 / ratio)
    return power * ratio


def _growth(samples: Floats, controls: int) -> Floats:
    logs = np.log(samples)
    return logs + (controls + 2) * np.log1p(logs)
