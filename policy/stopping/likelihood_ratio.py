"""The options of the rules that hold the paper's statistic against a threshold."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from policy.arguments import Floats
from policy.geometry.sample import Sample
from policy.stopping.base import Rule
from policy.stopping.memoryless import LikelihoodRatio
from policy.stopping.setting import Setting


class Threshold:
    """A threshold for each sample size."""

    #: Whether the error is proved to stay under alpha.
    proved: ClassVar[bool] = False

    def bind(self, setting: Setting, sample: Sample) -> Rule:
        """Return the rule at work on one sample."""
        return LikelihoodRatio(self, setting, sample, self.proved)


@dataclass(frozen=True)
class Unproved:
    """A user's :class:`StoppingRule`."""

    rule: Any

    def bind(self, setting: Setting, sample: Sample) -> Rule:
        """Return the rule at work on one sample."""
        return LikelihoodRatio(self.rule, setting, sample, False)


@dataclass(frozen=True)
class Concentration(Threshold):
    """The threshold that the proof of the paper's Theorem 1 needs, with U controls.

    It is the larger root of
    exp(beta) = 2^(U+1) e^(U+1) / (alpha U^U) * beta^(2U) * n (1 + log n)^(U+2).
    """

    proved: ClassVar[bool] = True

    def threshold(self, samples: Floats, controls: int, log_alpha: float) -> Floats:
        constant = (controls + 1) * (1 + math.log(2)) - controls * math.log(controls)
        return larger_root(constant - log_alpha + _growth(samples, controls), 2 * controls)


@dataclass(frozen=True)
class Paper(Threshold):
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
class Heuristic(Threshold):
    """The popular log((1 + log n) / alpha). A heuristic: nothing bounds its error rate."""

    def threshold(self, samples: Floats, controls: int, log_alpha: float) -> Floats:
        return np.log1p(np.log(samples)) - log_alpha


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
