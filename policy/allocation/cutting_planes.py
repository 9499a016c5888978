"""The max-min allocation over arbitrary pieces, by cutting planes.

Each projection yields a point of a rival piece. Its divergences are a row of a matrix game whose
value bounds the best rate from above, while the projections at any weights bound it from below.

SciPy's solvers take one problem at a time, and return no bracket on the rate.
"""

from collections.abc import Callable

import numpy as np

from policy.allocation.base import Allocation
from policy.allocation.matrix_game import solve_games
from policy.arguments import Floats, Mask, some_runs
from policy.projection.projectors import Projection

Project = Callable[[Floats, Floats, Mask, float], Projection]

_CERTIFY_ROUNDS = 150
#: A rate below this would need more samples than any experiment takes.
_NEGLIGIBLE = 1e-10


def follow(
    project: Project, means: Floats, rivals: Mask, previous: Floats, tolerance: float
) -> Floats:
    """Improve each run's previous weights until their relative gap is under ``tolerance``."""
    size, runs = means.shape
    result = previous.copy()
    which, best = np.arange(runs), np.zeros(runs)
    query = leading = _positive(previous, 1e-4)
    cuts, present = np.zeros((0, size, runs)), np.zeros((0, runs), dtype=bool)
    step_size = np.full(runs, 0.25)
    # The effort grows without limit as the tolerance shrinks, while refreshes become rarer.
    rounds = 2 + max(0, int(1.5 * np.log2(0.2 / tolerance)))
    for round_ in range(rounds):
        found = project(query, means, rivals, tolerance / 4)
        value = np.where(rivals, found.upper, np.inf).min(axis=0)
        if round_:
            step_size = np.where(value > best, np.minimum(2 * step_size, 1), step_size / 2)
        leading, best = np.where(value > best, query, leading), np.maximum(value, best)
        cuts, present = np.concatenate([cuts, found.divergences]), np.concatenate([present, rivals])
        # The game is not needed once there is no next round, or one row bounds the gap.
        loose = np.where(present, cuts.max(axis=1), np.inf).min(axis=0)
        finished = (loose - best <= tolerance * best) | (round_ == rounds - 1)
        if (finished & (best > 2 * _NEGLIGIBLE)).all():
            result[:, which] = leading
            break
        target, upper = solve_games(cuts, present)
        result[:, which] = np.where(upper > _NEGLIGIBLE, leading, 1 / size)
        keep = np.flatnonzero((upper > _NEGLIGIBLE) & (upper - best > tolerance * best))
        if not len(keep):
            break
        query = _positive(leading + step_size * (target - leading), 1e-4)
        which, means, rivals, query, leading, best, step_size, cuts, present = some_runs(
            keep, which, means, rivals, query, leading, best, step_size, cuts, present
        )
    return result


def certify(project: Project, means: Floats, rivals: Mask, tolerance: float) -> Allocation:
    """Bracket the best rate at one state.

    A batch of projections costs little more than one, so each round tries points on the way to
    the game's solution and a small cross around the best weights so far.
    """
    size = len(means)
    best = queries = np.full((size, 1), 1 / size)
    lower, upper, radius = 0.0, np.inf, 0.5
    cuts = np.zeros((0, size))
    cross = np.hstack([np.eye(size), -np.eye(size)])
    for _ in range(_CERTIFY_ROUNDS):
        count = queries.shape[1]
        found = project(queries, means.repeat(count, axis=1), rivals.repeat(count, axis=1), 1e-9)
        values = found.lower[rivals[:, 0]].min(axis=0)
        if values.max() > lower:
            lower, best = values.max(), queries[:, [values.argmax()]]
        fresh = found.divergences[rivals[:, 0]].swapaxes(1, 2).reshape(-1, size)
        cuts = np.unique(np.vstack([cuts, fresh]), axis=0)
        target, bound = solve_games(cuts[..., None], np.ones((len(cuts), 1), dtype=bool))
        upper = min(upper, bound[0])
        if upper - lower <= tolerance * lower:
            break
        with np.errstate(invalid="ignore"):
            cuts = cuts[np.argsort(np.minimum(cuts @ best, cuts @ target)[:, 0])[: 60 * size + 200]]
        radius = min(radius, np.sqrt(1 - lower / upper))
        along = best + np.array([1, 0.5, 0.2, 0.05, 0.01]) * (target - best)
        queries = _positive(np.hstack([along, best * (1 + radius * cross)]), tolerance / 4)
        # For boxes the game's own solution, zeros included, is exact.
        queries = np.hstack([target, queries])
    return Allocation(best, np.array([lower]), np.array([upper]))


def _positive(weights: Floats, floor: float) -> Floats:
    """Give every control at least a little weight, which the iterative projection needs."""
    weights = np.maximum(weights, floor / len(weights))
    return weights / weights.sum(axis=0)
