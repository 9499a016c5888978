"""What a threshold for the likelihood ratio statistic offers, and tables of its values."""

from typing import Any, Protocol, runtime_checkable

import numpy as np

from policy.arguments import Floats, real_array
from policy.numerics.scalars import Matrix, view
from policy.stopping.setting import Setting

_MOST_TABLES = 128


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


def tabulated(rule: StoppingRule, setting: Setting, start: float, span: float) -> Matrix:
    """Return consecutive thresholds, and under them the least of each and all later ones."""
    table = setting.cache.get(start)
    if table is None:
        samples = np.maximum(start + np.arange(span), 1.0)
        found = rule.threshold(samples, setting.question.models.size, setting.log_alpha)
        row = checked(f"{type(rule).__name__}.threshold", found, len(samples))
        table = np.array([row, np.minimum.accumulate(row[::-1])[::-1]])
        if len(setting.cache) < _MOST_TABLES:
            setting.cache[start] = table
    return view(table)


def checked(method: str, found: Any, size: int) -> Floats:
    """Return what a user's method gave as so many thresholds."""
    thresholds = real_array(found, f"the threshold of the stopping rule {method}")
    if thresholds.shape not in ((), (1,), (size,)):
        raise ValueError(
            f"the stopping rule {method} must return one threshold, or an array of {size}, "
            f"not {shown(found)}"
        )
    return thresholds + np.zeros(size)


def shown(value: Any) -> str:
    """Describe what a rule gave, for a message."""
    shape = f", of shape {value.shape}" if isinstance(value, np.ndarray) else ""
    return f"{' '.join(repr(value).split()):.80}{shape}"
