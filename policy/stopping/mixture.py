"""The options of the mixture stopping rule."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from policy.arguments import real_array
from policy.arguments.labels import by_control, labels_of
from policy.geometry.sample import Sample
from policy.stopping.base import Rule
from policy.stopping.memoryless import MixtureRule
from policy.stopping.setting import Setting

Range = tuple[float, float]


@dataclass(frozen=True)
class Mixture:
    """The mixture stopping rule, with priors narrowed to a plausible range of means.

    ``stopping="mixture"`` is ``Mixture()``. A range that turns out wrong costs samples and never
    the guarantee, provided that it was chosen before the data were seen.

    Parameters
    ----------
    mean_range : (low, high), optional
        Or such a pair or None for each control, as a sequence or by label.

    Examples
    --------
    >>> from expfam import bernoulli
    >>> from policy import TrackAndStop, best_arm
    >>> clicks = Mixture(mean_range=(0.001, 0.05))
    >>> TrackAndStop(best_arm(bernoulli(), 4), alpha=0.05, stopping=clicks).proved
    True
    """

    mean_range: Any = None

    def __post_init__(self) -> None:
        given = self.mean_range
        if given is None or _labelled(given):
            return
        listed = isinstance(given, list | tuple | np.ndarray)
        if listed and any(item is None or np.ndim(item) for item in given):
            cleaned: Any = tuple(None if item is None else _range(item) for item in given)
        else:
            cleaned = _range(given)
        object.__setattr__(self, "mean_range", cleaned)

    def bind(self, setting: Setting, sample: Sample) -> Rule:
        """Return the rule at work on one sample."""
        rule = self
        if _labelled(self.mean_range):
            controls = setting.question.models.names
            rule = Mixture(by_control(self.mean_range, controls, "mean_range", missing=None))
        return MixtureRule(rule, setting, sample)


def _labelled(given: Any) -> bool:
    """Whether ranges come by label. A series of two numbers is one range."""
    return labels_of(given) is not None and not all(np.isscalar(item) for _, item in given.items())


def _range(pair: Any) -> Range:
    ends = real_array(pair, "mean_range")
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"mean_range must be a pair (low, high) with low < high, not {pair!r:.80}")
    return float(ends[0]), float(ends[1])
