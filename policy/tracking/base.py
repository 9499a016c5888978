"""What the policy asks of a tracking rule, and the way of choosing that the rules share."""

from operator import sub
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from policy.arguments import Arrays, Floats, Indices, Mask, gather
from policy.models.statistics import Summary
from policy.questions.question import Question
from policy.stopping.base import Setting, Stopper

#: Up to this many controls, one run is planned faster with Python's numbers than with arrays.
_FEW_CONTROLS = 24


class Targets(NamedTuple):
    """A tracking rule's own state. Arrays have shape ``(controls, runs)``."""

    weights: Floats
    #: The counts that the rule had aimed at after ``credited`` steps.
    credit: Floats
    credited: int
    #: The sample size at which the weights are next recomputed.
    refresh_at: int
    #: The arrays that a user's rule keeps.
    memory: Arrays = {}  # noqa: RUF012


class View(NamedTuple):
    """What a rule may look at when it aims."""

    setting: Setting
    stopper: Stopper
    data: Summary
    #: The stopping rule's memory.
    memory: Arrays
    samples: int
    #: The counts with the pending measurements.
    planned: Floats
    #: The controls that may be measured, unless all may.
    allowed: Mask | None = None

    @property
    def question(self) -> Question:
        return self.setting.question

    def means(self, weights: Floats) -> Floats:
        """Return the estimates. A paused control with no data takes that of the least weight."""
        models, unseen = self.question.models, self.data.counts == 0
        means = models.estimate(self.data)
        if self.allowed is None or not unseen.any() or models.structure is not None:
            return means
        least = gather(means, np.where(unseen, np.inf, weights).argmin(axis=0))
        inside = (least > models.space.mean_low) & (least < models.space.mean_high)
        return np.where(unseen & inside, least, means)


@runtime_checkable
class Tracker(Protocol):
    """A rule that aims now and then, and in between chooses without looking at the data.

    A live test asks it for steps before they are needed, unless its ``most_ahead`` says otherwise.
    A rule that does look at the data has ``plan_from(view, targets, steps)``, which is then used.
    """

    @property
    def follows_evidence(self) -> bool:
        """Whether it aims by the claims so far, and by the evidence that is pending."""
        ...

    @property
    def races(self) -> bool:
        """Whether it keeps counts in step, and aims again as soon as a claim is established."""
        ...

    def growth(self, view: View) -> float:
        """Return the fraction by which the sample grows before it aims again."""
        ...

    def aim(self, view: View, targets: Targets) -> Targets:
        """Return targets with new weights. Every control has an estimate, or is paused."""
        ...

    def plan(
        self, setting: Setting, targets: Targets, planned: Floats, steps: int, allowed: Mask | None
    ) -> tuple[Indices, Targets]:
        """Choose ``(steps, runs)`` controls on top of ``planned``, among those ``allowed``."""
        ...


def unvisited(planned: Floats, allowed: Mask | None) -> list[int]:
    """Return the controls that go first under any rule. They are the same in every run."""
    missing = planned[:, 0] == 0
    return np.flatnonzero(missing if allowed is None else missing & allowed).tolist()


def furthest_behind(
    levels: Floats,
    planned: Floats,
    allowed: Mask | None,
    *,
    scale: Floats | None = None,
    floors: Floats | None = None,
    first: Mask | None = None,
) -> Indices:
    """At each step, choose the control with the greatest ``levels[step] - scale * count``.

    The control with the least count goes first while that is under ``floors[step]``. Before all
    that, each control is measured once, or each that is marked in ``first``.
    """
    steps, (size, runs) = len(levels), planned.shape
    forced = [row for row in unvisited(planned, allowed) if first is None or first[row]][:steps]
    planned = planned.copy()
    planned[forced] += 1
    if allowed is not None:
        planned[~allowed] = np.inf
    lowest = [0.0] * steps if floors is None or planned.min() >= floors[-1] else floors.tolist()
    if runs == 1 and size <= _FEW_CONTROLS:
        factors = [1.0] * size if scale is None else scale[:, 0].tolist()
        rest = zip(levels[len(forced) :, :, 0].tolist(), lowest[len(forced) :], strict=True)
        return np.array(forced + _one_run(rest, planned[:, 0].tolist(), factors))[:, None]
    controls = np.empty((steps, runs), dtype=np.intp)
    controls[: len(forced)] = np.array(forced, dtype=np.intp)[:, None]
    flat, each = planned.reshape(-1), np.arange(runs)
    for step in range(len(forced), steps):
        chosen = (levels[step] - (planned if scale is None else planned * scale)).argmax(axis=0)
        if lowest[step] and planned.min() < lowest[step]:
            starved = np.flatnonzero(planned.min(axis=0) < lowest[step])
            chosen[starved] = planned[:, starved].argmin(axis=0)
        controls[step] = chosen
        flat[chosen * runs + each] += 1
    return controls


def _one_run(steps: Any, counts: list[float], factors: list[float]) -> list[int]:
    paid, chosen = [count * factor for count, factor in zip(counts, factors, strict=True)], []
    for levels, floor in steps:
        if floor and min(counts) < floor:
            row = counts.index(min(counts))
        else:
            behind = list(map(sub, levels, paid))
            row = behind.index(max(behind))
        counts[row] += 1
        paid[row] = counts[row] * factors[row]
        chosen.append(row)
    return chosen


def sample_sizes(planned: Floats, steps: int) -> Floats:
    """Return the number of samples before each of the next steps."""
    return sum(planned[:, 0].tolist()) + np.arange(steps, dtype=float)


def exploration(sizes: Floats, controls: int) -> Floats:
    """Return Garivier and Kaufmann's floor on every count."""
    return np.sqrt(sizes) - controls / 2
