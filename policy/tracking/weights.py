"""Tracking rules that follow the optimal weights at the estimate."""

from dataclasses import dataclass
from typing import ClassVar, Protocol, runtime_checkable

import numpy as np

from policy.allocation.choice import solver_for
from policy.arguments import Floats, Indices, Mask, real_number
from policy.questions.question import Question
from policy.stopping.base import Setting
from policy.tracking.base import Targets, View, exploration, furthest_behind, sample_sizes

#: Weights are rounded to this grid, so that rounding error cannot break ties between controls.
_GRID = 2.0**-30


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
class Following:
    """Aim at the optimal weights, and work them out again as the sample grows."""

    refresh: float | None = None

    follows_evidence: ClassVar[bool] = False
    races: ClassVar[bool] = False
    _patience: ClassVar[float] = 1.0

    def __post_init__(self) -> None:
        if self.refresh is not None:
            object.__setattr__(self, "refresh", real_number(self.refresh, "refresh"))
            if not 0 <= self.refresh <= 1:
                raise ValueError(f"refresh must lie between 0 and 1, not {self.refresh}")

    def growth(self, view: View) -> float:
        usual = view.question.refresh * self._patience
        return usual if self.refresh is None else self.refresh

    def aim(self, view: View, targets: Targets) -> Targets:
        question, costs, weights = view.question, view.setting.costs, targets.weights
        means = view.means(weights)
        weights = weights if costs is None else _shares(weights * costs)
        prices = view.setting.prices(view.data)
        weights = optimal_weights(question, means, weights, view.samples, prices)
        if view.allowed is not None and not question.models.estimable(view.data.counts):
            weights = _shares(weights * (view.data.counts > 0) + _GRID)
        return targets._replace(weights=weights if costs is None else _shares(weights / costs))


def optimal_weights(
    question: Question, means: Floats, previous: Floats, samples: int, costs: Floats | None = None
) -> Floats:
    """Return the weights at an estimate, no more precisely than so many samples warrant."""
    weights = solver_for(question).weights(means, previous, min(0.1, 0.5 / samples**0.5), costs)
    return np.rint(weights / _GRID) * _GRID


def _shares(amounts: Floats) -> Floats:
    return amounts / amounts.sum(axis=0)


@dataclass(frozen=True)
class CumulativeTracking(Following):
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

    def plan(
        self, setting: Setting, targets: Targets, planned: Floats, steps: int, allowed: Mask | None
    ) -> tuple[Indices, Targets]:
        credits, targets = credits_at(targets, sample_sizes(planned, steps))
        return furthest_behind(
            credits, planned, allowed, first=setting.question.models.spanning
        ), targets


@dataclass(frozen=True)
class DirectTracking(Following):
    r"""Garivier and Kaufmann's rule: measure the control furthest behind its current weight.

    A control with fewer than :math:`\sqrt{n} - U/2` samples goes first.

    Parameters
    ----------
    refresh : float, optional
        As for :class:`CumulativeTracking`. The default is an eighth of that rule's, because this
        one acts on the latest weights alone.
    """

    _patience: ClassVar[float] = 1 / 8

    def choose(self, counts: Floats, weights: Floats, credit: Floats, samples: int) -> Indices:
        """Return each run's next control."""
        floors = exploration(np.array([float(samples)]), len(counts))
        return furthest_behind(samples * weights[None], counts, None, floors=floors)[0]

    def plan(
        self, setting: Setting, targets: Targets, planned: Floats, steps: int, allowed: Mask | None
    ) -> tuple[Indices, Targets]:
        sizes = sample_sizes(planned, steps)
        levels, floors = sizes[:, None, None] * targets.weights, exploration(sizes, len(planned))
        first = setting.question.models.spanning
        return furthest_behind(levels, planned, allowed, floors=floors, first=first), targets


@dataclass(frozen=True)
class UniformTracking:
    """The baseline that measures all controls equally often."""

    follows_evidence: ClassVar[bool] = False
    races: ClassVar[bool] = False

    def growth(self, view: View) -> float:
        return view.question.refresh

    def aim(self, view: View, targets: Targets) -> Targets:
        return targets

    def plan(
        self, setting: Setting, targets: Targets, planned: Floats, steps: int, allowed: Mask | None
    ) -> tuple[Indices, Targets]:
        return furthest_behind(np.zeros((steps, len(planned), 1)), planned, allowed), targets


def credits_at(targets: Targets, sizes: Floats) -> tuple[Floats, Targets]:
    """Return the credit at each of consecutive sample sizes, and the targets after the last."""
    credit, done, start = targets.credit, targets.credited, int(sizes[0])
    if done < start - 1:
        # Observations that nobody asked for are credited at the current weights.
        edges = np.unique(np.geomspace(done + 1, start, 64).round())
        shares = lifted(targets.weights, edges[:-1])
        credit = credit + (np.diff(edges)[:, None, None] * shares).sum(axis=0)
    shares = lifted(targets.weights, sizes)
    # Steps whose measurement was cancelled have been credited already.
    shares[: max(done - start + 1, 0)] = 0
    shares[0] += credit
    credits = shares.cumsum(axis=0, out=shares)
    return credits, targets._replace(credit=credits[-1], credited=max(done, int(sizes[-1])))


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
