"""The options of the tracking rules."""

from dataclasses import dataclass
from functools import singledispatch
from typing import ClassVar, Protocol, runtime_checkable

import numpy as np

from policy.arguments import Floats, Indices, real_number
from policy.geometry.sample import Sample
from policy.stopping.base import Rule
from policy.tracking.base import Tracker
from policy.tracking.following import Cumulative, Direct
from policy.tracking.racing import Race, TopTwoTracker


@runtime_checkable
class TrackingRule(Protocol):
    """A rule of your own for choosing controls. No choice of controls affects the error bound.

    Give it :meth:`choose`, which sees no data, or else a method ``next_control(state)`` that
    returns the index of each run's next control. That is called at every step, once every control
    has been observed. Until then, and in place of a paused control, the least measured one goes.

    ===============  =========================================================================
    ``state`` has
    ===============  =========================================================================
    ``counts``       of shape ``(controls, runs)``, with any pending measurements
    ``means``        the estimates, of the same shape
    ``samples``      the sum of a run's counts
    ``log_alpha``    the logarithm of the error level
    ``rng``          a generator that follows from the seed, which is fixed in a live test
    ``weights``      the optimal shares at the estimate, worked out only when read
    ``alternative``  the likeliest means at which the leading answer is wrong, likewise
    ``memory``       a dict for the rule's own arrays, with the runs on their last axis
    ===============  =========================================================================

    Runs that end are dropped from all of these. Each worker of :func:`simulate` gets its own copy
    of the rule, so seeded results are the same for any ``n_jobs`` only if it draws from
    ``state.rng`` and keeps nothing outside ``state.memory``.
    """

    def choose(self, counts: Floats, weights: Floats, credit: Floats, samples: int) -> Indices:
        """Return the index of each run's next control, without changing the arguments.

        The arrays have shape ``(controls, runs)``. ``counts`` are all positive, include pending
        measurements and sum to ``samples``. ``weights`` are optimal at the estimate, and ``credit``
        is the sum of all weights so far, each lifted to the paper's floor for exploration.
        """
        ...


@dataclass(frozen=True)
class Refreshing:
    """Aim at the optimal weights, and work them out again as the sample grows."""

    refresh: float | None = None

    #: Whether the counts of the open controls are kept in step, so that bets may rely on that.
    in_step: ClassVar[bool] = False
    #: The default of ``refresh``, over that of cumulative tracking.
    patience: ClassVar[float] = 1.0

    def __post_init__(self) -> None:
        if self.refresh is not None:
            object.__setattr__(self, "refresh", real_number(self.refresh, "refresh"))
            if not 0 <= self.refresh <= 1:
                raise ValueError(f"refresh must lie between 0 and 1, not {self.refresh}")


@dataclass(frozen=True)
class CumulativeTracking(Refreshing):
    """The paper's control law: measure the control furthest behind the sum of its weights.

    Parameters
    ----------
    refresh : float, optional
        Recompute the weights whenever the sample has grown by this fraction. With 0 they are
        recomputed at every step. The default is 1/24, or 1/8 for pieces that need a solver, and
        more at the start of a large question.
    """

    def choose(self, counts: Floats, weights: Floats, credit: Floats, samples: int) -> Indices:
        """Return each run's next control."""
        return (credit - counts).argmax(axis=0)

    def bind(self, rule: Rule) -> Tracker:
        """Return the rule at work beside a stopping rule."""
        return Cumulative(rule, self.refresh, self.patience)


@dataclass(frozen=True)
class DirectTracking(Refreshing):
    r"""Garivier and Kaufmann's rule: measure the control furthest behind its current weight.

    A control with fewer than :math:`\sqrt{n} - U/2` samples goes first.

    Parameters
    ----------
    refresh : float, optional
        As for :class:`CumulativeTracking`. The default is an eighth of that rule's, because this
        one acts on the latest weights alone.
    """

    patience: ClassVar[float] = 1 / 8

    def choose(self, counts: Floats, weights: Floats, credit: Floats, samples: int) -> Indices:
        """Return each run's next control."""
        starved = counts.min(axis=0) < samples**0.5 - len(counts) / 2
        return np.where(starved, counts.argmin(axis=0), (samples * weights - counts).argmax(axis=0))

    def bind(self, rule: Rule) -> Tracker:
        """Return the rule at work beside a stopping rule."""
        return Direct(rule, self.refresh, self.patience)


@dataclass(frozen=True)
class UniformTracking:
    """The baseline that measures all controls equally often."""

    in_step: ClassVar[bool] = False

    def bind(self, rule: Rule) -> Tracker:
        """Return the rule at work beside a stopping rule."""
        return Tracker(rule)


@dataclass(frozen=True)
class Racing:
    """Measure the unsettled controls equally often. It is not asymptotically optimal.

    Controls that are compared, and differ in known variance or in cost, keep the ratio of counts
    that is best for a pair. Under a stopping rule without memory, a control comes back if the
    evidence that settled it lapses, since the rule could otherwise never stop.
    """

    in_step: ClassVar[bool] = True

    def bind(self, rule: Rule) -> Tracker:
        """Return the rule at work beside a stopping rule."""
        return Race(rule)


@dataclass(frozen=True)
class TopTwo:
    """Measure the weakest alternative's controls in proportion to their shares of its evidence.

    This is the information-directed selection of Qin and You, without randomness: the steps until
    the next refresh are shared out so as to raise the weakest alternatives to one level.
    """

    in_step: ClassVar[bool] = False

    def bind(self, rule: Rule) -> Tracker:
        """Return the rule at work beside a stopping rule."""
        return top_two_for(rule.sample, rule)


@singledispatch
def top_two_for(sample: Sample, rule: Rule) -> Tracker:
    """Return the top-two rule that suits a class of sample."""
    return TopTwoTracker(rule)
