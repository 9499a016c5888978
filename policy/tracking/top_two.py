"""Top two: measure against whichever alternative has the least evidence against it."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from policy.arguments import Floats, Indices, Mask, places
from policy.questions.evaluator import Closest
from policy.stopping.base import Setting
from policy.tracking.base import Targets, View, exploration, furthest_behind, sample_sizes
from policy.tracking.structured import aim_within


@dataclass(frozen=True)
class TopTwo:
    """Measure the weakest alternative's controls in proportion to their shares of its evidence.

    This is the information-directed selection of Qin and You, without randomness: the steps until
    the next refresh are shared out so as to raise the weakest alternatives to one level.
    """

    follows_evidence: ClassVar[bool] = True
    races: ClassVar[bool] = False

    def growth(self, view: View) -> float:
        # Where projections need a solver, the first steps share them too.
        return max(view.question.refresh / 2, view.question.costly * 2.5 / view.samples)

    def aim(self, view: View, targets: Targets) -> Targets:
        if view.question.models.structure is not None:
            return aim_within(view, targets, 1 + int(view.planned[:, 0].sum() * self.growth(view)))
        question, costs, planned = view.question, view.setting.costs, view.planned.clip(1e-6)
        (size, runs), samples = planned.shape, sum(view.planned[:, 0].tolist())
        variances, means = question.models.variances(view.data), view.means(targets.weights)
        weights = planned if variances is None else planned / variances
        # The leaders are those that the stopping rule sees, whose means are not moved inside.
        order_by = np.where(view.data.counts > 0, view.data.means, means)
        closest = Closest(question, weights, means, view.memory.get("claims"), order_by=order_by)
        if (alternatives := closest.alternatives()) is None:
            return targets
        rows, involved, divergences, wanted = alternatives
        at = places(rows, runs)
        if view.allowed is not None:
            measurable = wanted & (view.allowed[rows] | ~involved).all(axis=0)
            wanted = np.where(measurable.any(axis=0), measurable, wanted)
        # Noise alone brings a pair some evidence, so a tie does not take all of the next steps.
        least = np.where(involved & question.races, 0.15, 1e-200)
        parts = np.minimum(weights.take(at) * divergences, 1e100) + least
        shares = parts if costs is None else parts / costs[rows, 0]
        shares = shares / shares.sum(axis=0)
        rates = (shares * parts / planned.take(at)).sum(axis=0)
        given = _fill(parts.sum(axis=0), rates, wanted, 1 + int(samples * self.growth(view)))
        found = np.full(planned.shape, 1e-12)
        found += np.bincount(at.ravel(), (shares * given).ravel(), size * runs).reshape(size, runs)
        return Targets(
            found / found.sum(axis=0), view.planned.copy(), int(samples), targets.refresh_at
        )

    def plan(
        self, setting: Setting, targets: Targets, planned: Floats, steps: int, allowed: Mask | None
    ) -> tuple[Indices, Targets]:
        sizes, size = sample_sizes(planned, steps), len(planned)
        levels = targets.credit + (sizes + (1 - targets.credited))[:, None, None] * targets.weights
        if (models := setting.question.models).structure is not None:
            return furthest_behind(levels, planned, allowed, first=models.spanning), targets
        first = np.minimum(sizes / size + 1e-9, models.fewest)
        floors = np.maximum(exploration(sizes, size), first)
        if setting.question.overlap:
            # A right answer that is easier than the leading one shows only if it is measured.
            floors = np.maximum(floors, sizes**0.75 / size)
        return furthest_behind(levels, planned, allowed, floors=floors), targets


def _fill(evidence: Floats, rates: Floats, wanted: Mask, steps: int) -> Floats:
    """Share out steps so that the least evidence rises most, if each grows at its rate."""
    order = np.where(wanted, evidence, np.inf).argsort(axis=0)
    at = places(order, order.shape[1])
    need = wanted / rates
    above = evidence - evidence.take(at[0])
    with np.errstate(divide="ignore", over="ignore"):
        levels = (steps + (need * above).take(at).cumsum(axis=0)) / need.take(at).cumsum(axis=0)
    level = np.where(wanted.any(axis=0), levels.min(axis=0), 0)
    return np.maximum(level - above, 0) * need
