"""A quick attempt at projection: Newton's method on the constraints that appear to be active.

It usually converges in a few steps and is not sure to. A result meant as evidence is accepted
only when its certificate is as tight as was asked, and the interior-point method takes the rest.
"""

import numpy as np

from expfam import FamilyError
from policy.arguments import Floats, Mask
from policy.projection.constraints import Constraints, solve_stacked, times
from policy.projection.objectives import Objective, ProjectionBatch

MAX_STEPS = 12
#: With more constraints than this the linear systems are large, and the guesses are poor.
_MOST_CONSTRAINTS = 16
#: A result asked for less precisely than this only steers the sampling. Its lower bound is 0.
_STEERING = 1e-7


def attempt(
    objective: Objective, batch: ProjectionBatch, relative: float, absolute: float
) -> tuple[Floats, Floats, Floats, Mask]:
    """Return lower bounds, points and the objective's terms, and mark those that are settled."""
    constraints, bound = batch.constraints, np.zeros(len(batch.means))
    unsettled = bound, batch.estimate.copy(), np.zeros(batch.means.shape), bound > 0
    if constraints.bounds.shape[1] > _MOST_CONSTRAINTS:
        return unsettled
    try:
        found, multipliers, curvature, converged = _iterate(objective, batch, max(relative, 1e-13))
        x, slacks = _pulled_inside(constraints, found)
        in_domain = (x > objective.low) & (x < objective.high)
        inside = np.asarray((slacks >= 0).all(axis=1) & in_domain.all(axis=1))
        x = np.where(inside[:, None], x, batch.estimate)
        terms = objective.terms(batch, x)
        if relative > _STEERING:
            # Toward a distant centre, a small violation takes a long step.
            converged &= _is_small(x - found, found - batch.estimate, curvature, relative)
            return bound, x, terms, inside & converged
        gradients = constraints.gradients(x)
        if constraints.table.flats.shape[1]:
            downhill = -batch.weights * objective.slope(batch, x)
            slope = constraints.within_hull(downhill, gradients, multipliers)
        else:
            slope = times(gradients.swapaxes(1, 2), multipliers)
        value = (batch.weights * terms).sum(axis=1)
        bound = objective.dual_bound(batch, x, value, slope, (multipliers * slacks).sum(axis=1))
        tight = (value - bound <= relative * value + absolute) & (value < np.inf)
        return bound, x, terms, inside & tight
    except FamilyError:
        # A step went beyond what a numerically summed family can evaluate.
        return unsettled


def _iterate(
    objective: Objective, batch: ProjectionBatch, relative: float
) -> tuple[Floats, Floats, Floats, Mask]:
    """Return points on the hulls, multipliers, curvatures, and whether the steps became small."""
    constraints, weights, (count, size) = batch.constraints, batch.weights, batch.means.shape
    table = constraints.table
    flats, usable = table.flats[constraints.piece], table.usable[constraints.piece]
    equal, total = flats.shape[1], usable.shape[1]
    curved = table.quadratic or bool(table.formulas)
    x, duals = batch.estimate, np.zeros((count, total))
    system = np.zeros((count, size + total, size + total))
    diagonal = system.reshape(count, (size + total) ** 2)[:, :: size + total + 1]
    going, idle = np.ones((count, 1), dtype=bool), weights == 0
    converged = np.zeros(count, dtype=bool)
    low, high, reach = objective.low, objective.high, 2 * batch.units
    walled = np.isfinite([low, high]).any()
    gradient = weights * objective.slope(batch, x) if batch.inward.any() else np.zeros(x.shape)
    gradients = np.concatenate([flats, constraints.rows], axis=1)
    for step in range(MAX_STEPS):
        if step:
            gradient = weights * objective.slope(batch, x)
        curvature = weights * objective.curvature(batch, x) + idle
        slacks = constraints.slacks(x)
        if equal:
            slacks = np.concatenate([times(flats, constraints.offsets - x), slacks], axis=1)
        if curved:
            gradients[:, equal:] = constraints.gradients(x)
        if curved and step:
            system[:, :size, :size] = constraints.hessian(x, np.maximum(duals[:, equal:], 0))
            diagonal[:, :size] += curvature
        else:
            diagonal[:, :size] = curvature
        # How far each constraint moves for a unit of its multiplier.
        give = times(gradients * gradients, 1 / curvature)
        active = duals * give > slacks
        active[:, :equal] = True
        active &= usable
        rows = gradients * active[..., None]
        system[:, size:, :size], system[:, :size, size:] = rows, rows.swapaxes(1, 2)
        # The small term keeps the system regular when the active rows are dependent.
        diagonal[:, size:] = np.where(active, -1e-12 * give, 1)
        # Aim inside by more than that term and rounding leave, since the centre may be far away.
        margin = (3e-12 + 1e-8 * relative) * abs(duals) * give + 1e-15 * times(
            abs(gradients), abs(x)
        )
        margin[:, :equal] = 0
        sizes = np.sqrt(np.concatenate([curvature, np.where(active, give, 1)], axis=1))
        goal = np.concatenate([-gradient, (slacks - margin) * active], axis=1)
        found = solve_stacked(system, goal, sizes)
        move, fresh = found[:, :size], found[:, size:]
        going &= np.isfinite(found.sum(axis=1, keepdims=True))

        blocking = abs(move) / (reach + abs(x))
        if walled:
            blocking = np.maximum(blocking, np.maximum(move / (high - x), move / (low - x)) / 0.75)
        blocking = blocking.max(axis=1, keepdims=True, initial=1)
        x = np.where(going, x + move / blocking, x)
        duals = np.where(going, fresh, duals)
        # Convergence is quadratic, so a step this small leaves an error of about ``relative``.
        small = _is_small(move, x - batch.estimate, curvature, relative / 4) & (blocking[:, 0] == 1)
        if small.any():
            consistent = np.where(active, fresh >= 0, times(gradients, move) <= slacks)[:, equal:]
            converged |= going[:, 0] & small & consistent.all(axis=1)
            going &= ~converged[:, None]
        if not going.any():
            break
    x = constraints.on_hull(x) if equal else x
    return x, np.maximum(duals[:, equal:], 0), curvature, converged


def _is_small(step: Floats, distance: Floats, curvature: Floats, relative: float) -> Mask:
    return np.asarray((curvature * (step * step - relative * distance * distance)).sum(axis=1) <= 0)


def _pulled_inside(constraints: Constraints, x: Floats) -> tuple[Floats, Floats]:
    """Draw points toward their centres until they should be inside, and return their slacks too."""
    slacks = constraints.slacks(x)
    if not (slacks < 0).any():
        return x, slacks
    room = constraints.slacks(constraints.centres)
    outside = np.fmax((-slacks / (room - slacks)).max(axis=1, where=slacks < 0, initial=0), 0)
    # A little more than enough, so that rounding cannot leave a point outside.
    curved = (slacks[:, constraints.table.linear :] < 0).any(axis=1)
    inward = (outside * (1 + 1e-9) + 1e-14 * curved)[:, None] * (constraints.centres - x)
    inward += np.sign(inward) * np.spacing(abs(x))
    x = constraints.on_hull(x + inward * constraints.involved * (outside > 0)[:, None])
    return x, constraints.slacks(x)
