"""Tracking rules that follow the optimal weights at the estimate."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np

from policy.allocation.choice import solver_for
from policy.arguments import Floats, Indices, Mask, real_number
from policy.questions.question import Question
from policy.stopping.base import Setting
from policy.tracking.base import (
    Targets,
    Tracker,
    View,
    exploration,
    furthest_behind,
    sample_sizes,
    unvisited,
)

#: Weights are rounded to this grid, so that rounding error cannot break ties between controls.
_GRID = 2.0**-30


@runtime_checkable
class TrackingRule(Protocol):
    """A rule of your own for choosing controls. No choice of controls affects the error bound.

    Each worker of :func:`simulate` gets its own copy, so if the rule draws random numbers or keeps
    anything between calls, seeded results depend on ``n_jobs``.
    """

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
        weights = optimal_weights(question, means, weights, view.samples, view.prices())
        if view.allowed is not None and not view.data.counts.all():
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

    def plan(
        self, setting: Setting, targets: Targets, planned: Floats, steps: int, allowed: Mask | None
    ) -> tuple[Indices, Targets]:
        credits, targets = _credits(targets, sample_sizes(planned, steps))
        return furthest_behind(credits, planned, allowed), targets


@dataclass(frozen=True)
class DirectTracking(_Following):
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
        return furthest_behind(levels, planned, allowed, floors=floors), targets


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


class OwnTracking:
    """A user's :class:`TrackingRule`, asked once for each step and with its answers checked."""

    follows_evidence = races = False
    #: The rule may keep state, so it is asked for no step that may not be taken.
    most_ahead = 1

    def __init__(self, rule: TrackingRule) -> None:
        self.rule = rule
        following = rule if isinstance(rule, _Following) else _Following()
        self.growth, self.aim = following.growth, following.aim

    def plan(
        self, setting: Setting, targets: Targets, planned: Floats, steps: int, allowed: Mask | None
    ) -> tuple[Indices, Targets]:
        sizes = sample_sizes(planned, steps)
        credits, targets = _credits(targets, sizes)
        forced, planned = unvisited(planned, allowed), planned.copy()
        controls, each = np.empty((steps, planned.shape[1]), np.intp), np.arange(planned.shape[1])
        for step, samples in enumerate(sizes.tolist()):
            if step < len(forced):
                controls[step] = forced[step]
            elif planned.all():
                chosen = self.rule.choose(planned, targets.weights, credits[step], int(samples))
                controls[step] = _valid(chosen, planned.shape)
            else:
                controls[step] = planned[:, 0].argmin()
            if allowed is not None and not allowed[controls[step]].all():
                controls[step] = furthest_behind(credits[step : step + 1], planned, allowed)[0]
            planned[controls[step], each] += 1
        return controls, targets


def tracker_of(rule: Any, known: bool) -> Tracker:
    """Return the tracker for a rule, which is ``known`` if its class is registered."""
    if known and isinstance(rule, Tracker):
        return rule
    if isinstance(rule, type) or not isinstance(rule, TrackingRule):
        raise TypeError(
            f"tracking must be a name or an object with a choose method, not {rule!r:.80}"
        )
    return OwnTracking(rule)


def _valid(chosen: Any, shape: tuple[int, ...]) -> Indices:
    chosen = np.asarray(chosen)
    if (
        chosen.shape != shape[1:]
        or chosen.dtype.kind not in "iu"
        or not (0 <= chosen.min() <= chosen.max() < shape[0])
    ):
        raise ValueError(
            f"a tracking rule must return one index below {shape[0]} for each of the {shape[1]} "
            f"runs, not {chosen!r:.80}"
        )
    return chosen


def _credits(targets: Targets, sizes: Floats) -> tuple[Floats, Targets]:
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
