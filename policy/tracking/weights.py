"""Turning target weights into the next control to measure."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np

from policy.arguments import Floats, Indices, real_number


@runtime_checkable
class TrackingRule(Protocol):
    """A rule of your own for choosing controls. No choice of controls affects the error bound."""

    def choose(self, counts: Floats, weights: Floats, credit: Floats, samples: int) -> Indices:
        """Return the index of each run's next control, without changing the arguments.

        The arrays have shape ``(controls, runs)``. ``counts`` are all positive, include pending
        measurements and sum to ``samples``. ``weights`` are optimal at the estimate, and ``credit``
        is the sum of all weights so far, each lifted to the paper's floor for exploration.
        """
        ...


@dataclass(frozen=True)
class _Following:
    refresh: float | None = None

    def __post_init__(self) -> None:
        if self.refresh is not None:
            object.__setattr__(self, "refresh", real_number(self.refresh, "refresh"))
            if not 0 <= self.refresh <= 1:
                raise ValueError(f"refresh must lie between 0 and 1, not {self.refresh}")


@dataclass(frozen=True)
class CumulativeTracking(_Following):
    """The paper's control law: measure the control furthest behind the sum of its weights.

    Parameters
    ----------
    refresh : float, optional
        Recompute the weights whenever the sample has grown by this fraction. With 0 they are
        recomputed at every step. The default is 1/24, or 1/8 for pieces that need a solver.
    """

    def choose(self, counts: Floats, weights: Floats, credit: Floats, samples: int) -> Indices:
        """Return each run's next control."""
        return (credit - counts).argmax(axis=0)


@dataclass(frozen=True)
class DirectTracking(_Following):
    """Garivier and Kaufmann's rule: measure the control furthest behind its current weight.

    A control with fewer than sqrt(n) - U/2 samples goes first.

    Parameters
    ----------
    refresh : float, optional
        As for :class:`CumulativeTracking`. The default is an eighth of that rule's, because this
        one acts on the latest weights alone.
    """

    needs_credit: ClassVar[bool] = False
    patience: ClassVar[float] = 1 / 8

    def choose(self, counts: Floats, weights: Floats, credit: Floats, samples: int) -> Indices:
        """Return each run's next control."""
        chosen = (samples * weights - counts).argmax(axis=0)
        floor = samples**0.5 - len(counts) / 2
        if counts.min() < floor:
            starved = np.flatnonzero(counts.min(axis=0) < floor)
            chosen[starved] = counts[:, starved].argmin(axis=0)
        return chosen


@dataclass(frozen=True)
class UniformTracking:
    """The baseline that measures all controls equally often."""

    needs_credit: ClassVar[bool] = False
    needs_weights: ClassVar[bool] = False

    def choose(self, counts: Floats, weights: Floats, credit: Floats, samples: int) -> Indices:
        """Return each run's next control."""
        return counts.argmin(axis=0)


TRACKING_RULES: dict[str, Any] = {
    "cumulative": CumulativeTracking,
    "direct": DirectTracking,
    "uniform": UniformTracking,
}


def tracking_rule(rule: Any) -> TrackingRule:
    """Return the rule that a name or an object stands for."""
    if isinstance(rule, str):
        if rule not in TRACKING_RULES:
            raise ValueError(f"tracking must be one of {list(TRACKING_RULES)}, not {rule!r}")
        return TRACKING_RULES[rule]()
    if isinstance(rule, type) or not isinstance(rule, TrackingRule):
        raise TypeError(
            f"tracking must be a name or an object with a choose method, not {rule!r:.80}"
        )
    return rule


def lifted(weights: Floats, samples: Floats) -> Floats:
    """Project weights in the maximum norm onto those of at least 1 / (2 sqrt(U^2 + n)).

    Returns an array ``(len(samples), controls, runs)``. Small weights rise to the floor, and all
    others fall by one common amount, which is the least that restores the sum.
    """
    size = len(weights)
    floor = (0.5 / np.sqrt(size**2 + samples))[:, None, None]
    kept = np.arange(1.0, size + 1)[:, None]
    largest = np.sort(weights, axis=0)[::-1].cumsum(axis=0)
    cut = ((largest - 1) / kept + floor * ((size - kept) / kept)).max(axis=1, keepdims=True)
    return np.maximum(weights - cut, floor)
