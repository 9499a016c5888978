"""The means of the closest alternative."""

import numpy as np

from policy.arguments import Floats, gather
from policy.constraints.within import closest_sets
from policy.models.statistics import Summary
from policy.questions.evaluator import Closest
from policy.questions.question import Question

#: The step of the differences, as a share of the distance to the alternative.
_STEP = 1e-4


def closest_means(question: Question, weights: Floats, means: Floats) -> Floats:
    """Return the state with the least weighted divergence at which the leading answer is wrong.

    The slope of a constraint's loss in one control's mean is that control's weight, times the gap
    in natural parameters to the nearest state. That finds the state for any kind of constraint, to
    about six digits. The weights must be positive, and the means inside their ranges.
    """
    closest, space = Closest(question, weights, means), question.models.space
    if (structure := question.models.structure) is not None:
        runs, sets = closest_sets(closest)
        found = structure.project(structure.fit(weights, means), runs, sets)
        order = np.lexsort([found.upper, runs])
        return structure.means(found.points[order[np.unique(runs[order], return_index=True)[1]]])
    least, result = np.full(closest.runs, np.inf), means
    room = np.minimum(means - space.mean_low, space.mean_high - means)
    for atoms, marked in closest.marks.items():
        constraints, at = atoms.constraints, closest.places(atoms.constraints)

        def losses(means: Floats) -> Floats:
            found = constraints.losses(Summary(weights, means, weights), at, marked)  # noqa: B023
            return np.where(marked, found.upper, np.inf).reshape(-1, closest.runs)  # noqa: B023

        nearest = (each := losses(means)).argmin(axis=0)
        loss, natural = gather(each, nearest), space.natural(means)
        lost = np.where(np.isfinite(loss), loss, 0)
        steps = _STEP * np.minimum(np.sqrt(space.variance(natural) * lost / weights), room)
        for places in at:
            listed = np.broadcast_to(places, marked.shape).reshape(-1, closest.runs)
            own, moves = gather(listed, nearest), np.zeros(means.shape)
            moves.put(own, steps.take(own))
            above, below = (gather(losses(means + s * moves), nearest) for s in (1, -1))
            width = ((means + moves) - (means - moves)).take(own) * weights.take(own)
            rise = np.subtract(above, below, out=np.zeros(len(own)), where=width > 0)
            natural.put(own, natural.take(own) - rise / np.where(width > 0, width, 1))
        moved = np.where(natural == space.natural(means), means, space.mean(natural))
        least, result = np.minimum(loss, least), np.where(loss < least, moved, result)
    return result
