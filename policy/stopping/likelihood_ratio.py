"""The generalised likelihood ratio statistic, and thresholds for it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from policy.arguments import Floats, real_array
from policy.models.statistics import Summary
from policy.questions.evaluator import Evidence, Score, likelihood_ratio
from policy.stopping.base import Effort, Setting, Stopper, Stopping
from policy.stopping.scoring import Memoryless


@runtime_checkable
class StoppingRule(Protocol):
    """A threshold of your own for the likelihood ratio statistic. It carries no guarantee."""

    def threshold(self, samples: Floats, controls: int, log_alpha: float) -> Floats:
        """Return the threshold for each sample size in ``samples``, which are all at least 1."""
        ...


class LikelihoodRatio(Memoryless):
    """The paper's statistic Z: the loss of the runner-up, less that of the leader."""

    rule: StoppingRule

    def threshold(self, samples: Floats) -> Floats:
        size = self.question.models.size
        found = self.rule.threshold(np.maximum(samples, 1.0), size, self.log_alpha)
        return real_array(found, "a stopping rule's threshold") + np.zeros(len(samples))

    def score(self, data: Summary, effort: Effort) -> Score:
        return likelihood_ratio

    def lead(self, evidence: Evidence) -> Floats:
        return np.maximum(evidence.statistic() - evidence.least_loss(), 0)

    def budgets(self, data: Summary) -> Floats:
        return self.threshold(data.counts.sum(axis=0)) + np.zeros(data.counts.shape)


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

    rule: StoppingRule

    def bind(self, setting: Setting) -> Stopper:
        return LikelihoodRatio(self.rule, setting, proved=False)


def stopping_of(rule: Any, known: bool) -> tuple[Stopping, bool]:
    """Return what binds a rule, and whether its statistic is the paper's.

    The rule is ``known`` if its class is registered. A subclass of one of our rules that brings its
    own threshold has left that rule's proof.
    """
    if isinstance(rule, type) or not isinstance(rule, Stopping | StoppingRule):
        raise TypeError(
            f"stopping must be a name, a Mixture or an object with a threshold method, "
            f"not {rule!r:.80}"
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
