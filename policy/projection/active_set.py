"""A quick attempt at projection: Newton's method on the constraints that appear to be active.

It usually converges in a few steps and is not sure to. A result meant as evidence is accepted
only when its certificate is as tight as was asked, and the interior-point method takes the rest.
"""

import numpy as np

from expfam import FamilyError
from policy.arguments import Floats, Mask
from policy.projection.constraints import BatchConstraints, solve_stacked, times
from policy.projection.objectives import Objective, ProjectionBatch

MAX_STEPS = 12
#: With more constraints than this the linear systems are large, and the guesses are poor.
_MOST_CONSTRAINTS = 16
#: A result asked for less precisely than this only steers the sampling. Its lower bound is 0.
_STEERING = 1e-7
#: This keeps the linear system regular when the active rows are dependent.
_REGULAR = 1e-12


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
        x = _pulled_inside(constraints, found)
        slacks, gradients = constraints.tangents(x)
        in_domain = (x > objective.low) & (x < objective.high)
        inside = np.asarray((slacks >= 0).all(axis=1) & in_domain.all(axis=1))
        x = np.where(inside[:, None], x, batch.estimate)
        terms = objective.terms(batch, x)
        if relative > _STEERING:
            # Toward a distant centre, a small violation takes a long step.
            converged &= _is_small(x - found, found - batch.estimate, curvature, relative)
            return bound, x, terms, inside & converged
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
    usable = table.usable[constraints.piece]
    equal, total = table.flats.shape[1], usable.shape[1]
    x, duals = batch.estimate, np.zeros((count, total))
    system = np.zeros((count, size + total, size + total))
    diagonal = system.reshape(count, (size + total) ** 2)[:, :: size + total + 1]
    goal, idle = np.zeros((count, size + total)), weights == 0
    going, converged = np.ones((count, 1), dtype=bool), np.zeros(count, dtype=bool)
    spans, flats = 2 * batch.units, table.flats[constraints.piece]
    # Steps aim inside by more than the regularisation and rounding take away, so that they seldom
    # need drawing toward a centre that may be far off.
    inset = np.where(np.arange(total) < equal, _REGULAR, 3 * _REGULAR + 1e-8 * relative)
    for step in range(MAX_STEPS):
        if step or batch.inward.any():
            goal[:, :size] = -weights * objective.slope(batch, x)
        curvature = weights * objective.curvature(batch, x) + idle
        slacks, gradients = constraints.tangents(x)
        if not step:
            rounding = np.zeros((count, total))
            rounding[:, equal:] = 1e-15 * times(abs(gradients), abs(x))
        if equal:
            slacks = np.concatenate([times(flats, constraints.offsets - x), slacks], axis=1)
            gradients = np.concatenate([flats, gradients], axis=1)
        if table.curved and step:
            system[:, :size, :size] = constraints.hessian(x, np.maximum(duals[:, equal:], 0))
            diagonal[:, :size] += curvature
        else:
            diagonal[:, :size] = curvature
        # How far each constraint moves for a unit of its multiplier.
        give = times(gradients * gradients, 1 / curvature)
        pushed = duals * give
        active = pushed > slacks
        if equal:
            active[:, :equal] = True
        active &= usable
        rows = gradients * active[..., None]
        system[:, size:, :size], system[:, :size, size:] = rows, rows.swapaxes(1, 2)
        diagonal[:, size:] = np.where(active, -_REGULAR * give, 1)
        goal[:, size:] = (slacks - inset * pushed - rounding) * active
        if not step:
            sizes = np.sqrt(np.concatenate([curvature, give + (give == 0)], axis=1))
        found = solve_stacked(system, goal, sizes)
        move, fresh = found[:, :size], found[:, size:]

        blocking = abs(move) / (spans + abs(x))
        if objective.walled:
            toward = np.maximum(move / (objective.high - x), move / (objective.low - x))
            blocking = np.maximum(blocking, toward / 0.75)
        blocking = blocking.max(axis=1, keepdims=True, initial=1)
        going &= blocking < np.inf
        x, duals = np.where(going, x + move / blocking, x), np.where(going, fresh, duals)
        # Convergence is quadratic, so a step this small leaves an error of about ``relative``.
        small = _is_small(move, x - batch.estimate, curvature, relative / 4)
        small &= (going & (blocking == 1))[:, 0]
        if np.count_nonzero(small):
            consistent = np.where(active, fresh >= 0, times(gradients, move) <= slacks)[:, equal:]
            converged |= small & consistent.all(axis=1)
            going &= ~converged[:, None]
        if not np.count_nonzero(going):
            break
    x = constraints.on_hull(x) if equal else x
    return x, np.maximum(duals[:, equal:], 0), curvature, converged


def _is_small(step: Floats, distance: Floats, curvature: Floats, relative: float) -> Mask:
    return np.asarray((curvature * (step * step - relative * distance * distance)).sum(axis=1) <= 0)


def _pulled_inside(constraints: BatchConstraints, x: Floats) -> Floats:
    """Draw points toward their centres until they should be inside."""
    slacks = constraints.slacks(x)
    violated = slacks < 0
    if not np.count_nonzero(violated):
        return x
    table = constraints.table
    # A little more than enough, so that rounding cannot leave a point outside.
    rounding = 1e-15 * times(abs(constraints.rows), abs(x))
    needed = (rounding - slacks) / (table.room[constraints.piece] - slacks)
    needed[:, table.linear :] += 1e-14
    share = np.fmax(needed.max(axis=1, where=violated, initial=0, keepdims=True), 0)
    inward = share * (constraints.centres - x) * constraints.involved
    x = x + (inward + np.sign(inward) * np.spacing(abs(x)))
    return constraints.on_hull(x) if table.flats.shape[1] else x
