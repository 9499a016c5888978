"""Racing: every control that still matters, in step."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from policy.arguments import Arrays, Floats, Indices, Mask
from policy.models.statistics import Summary
from policy.questions.evaluator import Closest
from policy.stopping.base import Setting, Stopper
from policy.tracking.base import Targets, View, furthest_behind


@dataclass(frozen=True)
class Racing:
    """Measure the unsettled controls equally often. It is not asymptotically optimal.

    Controls that are compared, and differ in known variance or in cost, keep the ratio of counts
    that is best for a pair. Under a stopping rule without memory, a control comes back if the
    evidence that settled it lapses, since the rule could otherwise never stop.
    """

    follows_evidence: ClassVar[bool] = True
    races: ClassVar[bool] = True

    def growth(self, view: View) -> float:
        return 1 / 2 if view.stopper.remembers else 1 / 64

    def aim(self, view: View, targets: Targets) -> Targets:
        running = open_controls(view.stopper, view.data, view.memory)
        ratios = view.question.count_ratios(view.setting.costs)
        weights = (running | ~running.any(axis=0)) * (1.0 if ratios is None else ratios)
        return targets._replace(weights=weights / weights.sum(axis=0))

    def plan(
        self, setting: Setting, targets: Targets, planned: Floats, steps: int, allowed: Mask | None
    ) -> tuple[Indices, Targets]:
        weights = targets.weights
        # A settled control is chosen only if all the others are paused.
        scale = 1 / np.maximum(weights / weights.max(axis=0), 1e-100)
        if allowed is None and len(planned) <= 16 and planned.all():
            # The same choices, by sorting the times at which each control's turns fall due.
            turns = (planned.T[..., None] + np.arange(steps)) * scale.T[..., None]
            turns += scale.T[..., None] / 2
            order = turns.reshape(len(turns), -1).argsort(axis=1, kind="stable")
            return np.ascontiguousarray(order[:, :steps].T // steps), targets
        levels = np.broadcast_to(-scale / 2, (steps, *scale.shape))
        return furthest_behind(levels, planned, allowed, scale=scale), targets


def open_controls(stopper: Stopper, data: Summary, memory: Arrays) -> Mask:
    """Mark the controls that the closest alternatives involve, which are worth measuring.

    Within a structure, every control may tell against any alternative.
    """
    if stopper.question.models.structure is not None:
        return np.ones(data.counts.shape, dtype=bool)
    question, claims = stopper.question, stopper.claims(data, memory)
    # An exposure may be tiny in its unit of time, so it has no floor.
    weights, means = (
        np.maximum(data.information, 0 if question.models.timed else 1e-6),
        question.models.estimate(data),
    )
    return Closest(question, weights, means, claims).controls()
