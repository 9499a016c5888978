"""A quick attempt at projection: Newton's method on the constraints that appear to be active.

It usually converges in a few steps and is not sure to. An answer meant as evidence is accepted
only when its certificate is as tight as was asked, and the interior-point method takes the rest.
"""

import numpy as np

from expfam import FamilyError
from policy.arguments import Floats, Mask
from policy.projection.duality import (
    Constraints,
    Objective,
    ProjectionBatch,
    dual_bound,
    solve_stacked,
    times,
    values,
)

MAX_STEPS = 12
#: With more constraints than this the linear systems are large, and the guesses are poor.
_MOST_CONSTRAINTS = 16
#: An answer asked for less precisely than this only steers the sampling. Its lower bound is 0.
_STEERING = 1e-7


def attempt(
    shapes: Constraints,
    objective: Objective,
    ask: ProjectionBatch,
    relative: float,
    absolute: float,
) -> tuple[Floats, Floats, Mask]:
    """Return lower bounds and points, and mark the questions that they settle."""
    bound, settled = np.zeros(len(ask.piece)), np.zeros(len(ask.piece), dtype=bool)
    if shapes.real.shape[1] > _MOST_CONSTRAINTS:
        return bound, ask.estimate.copy(), settled
    try:
        with np.errstate(all="ignore"):
            x, multipliers, converged = _iterate(shapes, objective, ask, max(relative, 1e-13))
            slacks = shapes.slacks(ask.piece, x)
            points, inside = _inside(shapes, ask, x, slacks)
            if relative > _STEERING:
                return bound, points, inside & converged
            slope = ask.weights * (ask.means - objective.mean(x.T).T)
            slope = shapes.within_hull(
                ask.piece, slope, shapes.derivatives(ask.piece, x)[0], multipliers
            )
            bound = dual_bound(objective, ask, x, slope, (multipliers * slacks).sum(axis=1))
            value = values(objective, ask, points)
            settled = inside & (value - bound <= relative * value + absolute) & (value < np.inf)
            return bound, points, settled
    except FamilyError:
        # A step went beyond what a numerically summed family can evaluate.
        return bound, ask.estimate.copy(), settled


def _iterate(
    shapes: Constraints, objective: Objective, ask: ProjectionBatch, relative: float
) -> tuple[Floats, Floats, Mask]:
    """Return points on the hulls, their multipliers, and whether the steps became small."""
    count, size = ask.means.shape
    flats, centres = shapes.flats[ask.piece], shapes.centres[ask.piece]
    usable = shapes.usable[ask.piece]
    equal, total = flats.shape[1], usable.shape[1]
    x, duals = ask.estimate, np.zeros((count, total))
    system = np.zeros((count, size + total, size + total))
    diagonal = system.reshape(count, (size + total) ** 2)[:, :: size + total + 1]
    going, idle = np.ones((count, 1), dtype=bool), ask.weights == 0
    converged = np.zeros(count, dtype=bool)
    low, high = objective.natural_low.T, objective.natural_high.T
    walled = np.isfinite([low, high]).any()
    gradient, inexact = np.zeros_like(x), ask.inward.any()
    for step in range(MAX_STEPS):
        if step or inexact:
            gradient = ask.weights * (objective.mean(x.T).T - ask.means)
        curvature = ask.weights * objective.variance(x.T).T + idle
        slacks = shapes.slacks(ask.piece, x)
        rows, bend = shapes.derivatives(ask.piece, x, np.maximum(duals[:, equal:], 0))
        if equal:
            rows = np.concatenate([flats, rows], axis=1)
            slacks = np.concatenate([times(flats, centres - x), slacks], axis=1)
        give = (rows * rows / curvature[:, None]).sum(axis=2)
        active = duals * give > slacks
        active[:, :equal] = True
        active &= usable
        every, rows = rows, rows * active[..., None]
        system[:, :size, :size] = bend
        system[:, size:, :size], system[:, :size, size:] = rows, rows.swapaxes(1, 2)
        diagonal[:, :size] += curvature
        # The small term keeps the system regular when the active rows are dependent.
        diagonal[:, size:] = np.where(active, -1e-12 * give, 1)
        found = solve_stacked(system, np.concatenate([-gradient, slacks * active], axis=1))
        move, fresh = found[:, :size], found[:, size:]
        going &= np.isfinite(found.sum(axis=1, keepdims=True))

        blocking = abs(move) / (2 + abs(x)) * (-np.inf < objective.mean_low.T)
        if walled:
            blocking = np.maximum(blocking, np.maximum(move / (high - x), move / (low - x)) / 0.75)
        x = np.where(going, x + move / np.maximum(blocking.max(axis=1, keepdims=True), 1), x)
        duals = np.where(going, fresh, duals)
        # Convergence is quadratic, so a step this small leaves an error of about ``relative``.
        size_of_step = (curvature * move * move).sum(axis=1)
        distance = (curvature * (x - ask.estimate) ** 2).sum(axis=1)
        small = size_of_step <= 0.25 * relative * distance
        consistent = np.where(active, fresh >= 0, times(every, move) <= slacks)[:, equal:]
        converged |= going[:, 0] & small & consistent.all(axis=1)
        going &= ~converged[:, None]
        if not going.any():
            break
    on_hull = centres + times(shapes.bases[ask.piece], x - centres)
    x = np.where(shapes.involved[ask.piece] & (on_hull > low) & (on_hull < high), on_hull, x)
    return x, np.maximum(duals[:, equal:], 0), converged


def _inside(
    shapes: Constraints, ask: ProjectionBatch, x: Floats, slacks: Floats
) -> tuple[Floats, Mask]:
    """Draw points toward their centres until they are in their pieces, and say which now are."""
    centres, room = shapes.centres[ask.piece], shapes.room[ask.piece]
    outside = np.fmax((-slacks / (room - slacks)).max(axis=1, where=slacks < 0, initial=0), 0)
    # A little more than enough, so that rounding cannot leave a point outside.
    inward = (outside + 1e-14)[:, None] * (centres - x)
    inward += np.sign(inward) * np.spacing(abs(x)) * (outside > 0)[:, None]
    points = x + inward * shapes.involved[ask.piece] * (outside > 0)[:, None]
    off_hull = abs(times(shapes.flats[ask.piece], points - centres)).max(axis=1, initial=0)
    inside = shapes.slacks(ask.piece, points).min(axis=1) >= 0
    return points, inside & (off_hull <= 1e-14 * (abs(points) + abs(centres)).max(axis=1))
