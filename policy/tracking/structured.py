"""Top two within a structure, where any control may tell most against an alternative."""

import numpy as np

from policy.constraints.within import closest_sets
from policy.questions.evaluator import Closest
from policy.tracking.base import Targets, View, exploration

#: Only so many of each run's weakest alternatives are heeded.
_WEAKEST = 12
#: A control's weight is its gain over the best one's, to this power.
_SHARPNESS = 24
#: This share of the samples is spread over all controls, so that a wrong structure can show.
CHECKING = 0.04


def aim_within(view: View, targets: Targets, steps: int) -> Targets:
    """Aim at the controls that add most to the evidence against the weakest alternatives.

    This is a heuristic: a step of Frank and Wolfe's method on a smooth minimum of the losses. A
    control's gain does not depend on its own count, so one that was never measured can be chosen.
    """
    models, planned, costs = view.question.models, view.planned, view.setting.costs
    structure, means, (size, runs) = models.structure, models.estimate(view.data), planned.shape
    owners, sets = closest_sets(Closest(view.question, planned, means, view.memory.get("claims")))
    found = structure.project(structure.fit(planned, means), owners, sets, 1e-3)
    order = np.lexsort([found.upper, owners])
    firsts = np.searchsorted(owners[order], owners[order])
    kept = (np.arange(len(order)) - firsts < _WEAKEST) & (found.upper[order] < np.inf)
    weakest, least = order[kept], found.upper[order[firsts[kept]]]
    owners, losses = owners[weakest], found.upper[weakest]
    divergences = structure.space.divergence(
        means[:, owners], structure.natural(found.points[weakest])
    )
    # A tie shows no direction, so it calls for the controls that span them all.
    even = models.spanning[:, None] / planned.sum(axis=0)[owners]
    rates = np.where(
        losses > 1e-12, np.minimum(divergences, 1e100) / np.sqrt(losses + 1e-300), even
    )
    gains = np.full((runs, size), 1e-200) * models.spanning
    np.add.at(gains, owners, (rates * np.exp(least - losses)).T)
    gains = gains.T / (1.0 if costs is None else costs)
    if view.allowed is not None:
        gains = (gains + 1e-250) * view.allowed[:, None]
    # Rounding error must not break ties between controls.
    weights = np.round((gains / gains.max(axis=0)) ** _SHARPNESS, 6) + 1e-12
    samples = planned[:, 0].sum()
    # Without equalities all controls are needed to span, and an order lets each speak for others.
    share = 0.4 if structure.free == size else 1.0
    floors = share * exploration(samples + steps, structure.free) * models.spanning
    floors = np.floor(np.maximum(floors, CHECKING * (samples + steps) / size))[:, None]
    credit = np.maximum(planned, floors)
    return targets._replace(
        weights=weights / weights.sum(axis=0), credit=credit, credited=int(samples)
    )
