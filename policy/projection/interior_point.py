"""Projection by a batched interior-point method, whose iterates stay inside their pieces.

SciPy's ``minimize`` takes one problem at a time, and gives no lower bound when it stops early.
"""

import numpy as np

from expfam import FamilyError
from policy.arguments import Floats
from policy.projection.constraints import solve_stacked, times
from policy.projection.objectives import Objective, ProjectionBatch

MAX_STEPS = 150
_MAX_HALVINGS = 50


def interior_point(
    objective: Objective, batch: ProjectionBatch, relative: float, absolute: float
) -> tuple[Floats, Floats, Floats]:
    """Return lower bounds, points of the pieces that nearly attain them, and the terms there."""
    bound, points, terms = _follow_path(objective, batch, relative, absolute, 0.03)
    value = (batch.weights * terms).sum(axis=1)
    # A heavy barrier can carry a control of little weight to where a formula overflows.
    again = np.flatnonzero(bound < 0.999 * value - absolute)
    if len(again) and batch.constraints.table.formulas:
        second = _follow_path(objective, batch.some(again), relative, absolute, 1e-6)
        better = second[0] > bound[again]
        for whole, part in zip((bound, points, terms), second, strict=True):
            whole[again[better]] = part[better]
    return bound, points, terms


def _follow_path(
    objective: Objective, batch: ProjectionBatch, relative: float, absolute: float, barrier: float
) -> tuple[Floats, Floats, Floats]:
    """Solve with a barrier whose first weight is a fraction of the value at the start."""
    points, slope, cost = _iterate(objective, batch, relative, absolute, barrier)
    terms = objective.terms(batch, points)
    value = (batch.weights * terms).sum(axis=1)
    return objective.dual_bound(batch, points, value, slope, cost), points, terms


def _start(batch: ProjectionBatch) -> tuple[Floats, Floats]:
    """Go from each centre toward the estimate, stopping short of the boundary."""
    constraints = batch.constraints
    centre = np.where(constraints.involved, constraints.centres, batch.estimate)
    move = times(constraints.bases, batch.estimate - centre)
    rates = times(constraints.rows, move) / constraints.slacks(centre)
    blocking = rates[:, : constraints.table.linear].max(axis=1, initial=0)
    length = np.where(blocking < 1, 1, 0.9 / np.maximum(blocking, 1))
    for _ in range(4 * _MAX_HALVINGS):
        points = constraints.on_hull(centre + length[:, None] * move)
        slacks = constraints.slacks(points)
        outside = ~(slacks > 0).all(axis=1)
        if not outside.any():
            break
        length = np.where(outside, length / 3, length)
    return points, slacks


def _iterate(
    objective: Objective, batch: ProjectionBatch, relative: float, absolute: float, barrier: float
) -> tuple[Floats, Floats, Floats]:
    """Return points, slopes and costs, with ``slope @ (x - point) <= cost`` on each piece."""
    x, slacks = _start(batch)
    points, slopes, costs = x.copy(), np.zeros_like(x), np.full(len(x), np.inf)
    value = objective.values(batch, x)
    which = np.flatnonzero((value > absolute) & np.isfinite(value))
    batch = batch.some(which)
    x, slacks, value = x[which], slacks[which], value[which]
    real = batch.constraints.table.real[batch.constraints.piece]
    terms = np.maximum(real.sum(axis=1) + (batch.inward != 0).sum(axis=1), 1)
    level = barrier * value / terms
    multipliers = real * level[:, None] / slacks
    diagonal = np.arange(x.shape[1])
    for step in range(MAX_STEPS):
        if not len(which):
            break
        # Without this tilt the barrier would push a boundary mean's parameter to infinity.
        tilt = np.minimum(level[:, None], batch.weights) * batch.inward * objective.open_ended
        gradient = batch.weights * objective.slope(batch, x) - tilt
        constraints = batch.constraints
        rows, hessian = constraints.tangents(x)[1], constraints.hessian(x, multipliers)
        hessian[:, diagonal, diagonal] += batch.weights * objective.curvature(batch, x)
        basis, columns = constraints.bases, rows.swapaxes(1, 2)
        stiffness, force = multipliers / slacks, real * level[:, None] / slacks
        downhill = -gradient - times(columns, force)
        matrix = basis.swapaxes(1, 2) @ (hessian + (columns * stiffness[:, None]) @ rows) @ basis
        pivots = matrix[:, diagonal, diagonal] * (1 + 1e-15) + 1e-200 + ~basis.any(axis=1)
        matrix[:, diagonal, diagonal] = pivots
        free = solve_stacked(matrix, times(basis.swapaxes(1, 2), downhill), np.sqrt(abs(pivots)))
        move = times(basis, free)
        closing = times(rows, move)
        wanted = force + stiffness * closing
        decrement = (move * downhill).sum(axis=1)

        goal = relative * value + absolute
        if constraints.table.formulas:
            # A formula is evaluated in the original coordinates, whose rounding limits the goal.
            goal += 1e-14 * (multipliers * times(abs(rows), abs(constraints.origin))).sum(axis=1)
        centred = decrement <= level * terms
        finished = centred & (level * terms <= goal) & (wanted >= -0.1 * force).all(axis=1)
        finished &= decrement <= 0.1 * goal

        blocking = np.maximum(
            (closing / slacks).max(axis=1) / 0.99,
            (abs(move) / (batch.units + abs(x))).max(axis=1) / 4,
        )
        length = np.where(finished, 0, 1 / np.maximum(blocking, 1))
        ahead = _search(objective, batch, x, slacks, value, move, length, decrement, level, tilt)
        finished |= (ahead[0] == x).all(axis=1) & ~(centred & (level * terms > goal))
        finished |= step == MAX_STEPS - 1
        if finished.any():
            duals = np.maximum(wanted, 0)
            # The Newton equation predicts the slope. Where rounding makes the prediction
            # differ from the multipliers' along the hull, the multipliers decide.
            slope = -gradient - times(hessian, move)
            slope = constraints.within_hull(slope, rows, duals)
            done = which[finished]
            points[done], slopes[done] = x[finished], slope[finished]
            costs[done] = (duals * slacks).sum(axis=1)[finished]

        x, slacks, value = ahead
        multipliers = np.clip(wanted, 0.01 * multipliers, 1e3 * real * level[:, None] / slacks)
        level = np.where(
            centred, np.maximum(level / 30, np.minimum(level, goal / terms / 2)), level
        )
        if finished.any():
            keep = np.flatnonzero(~finished)
            batch = batch.some(keep)
            which = which[keep]
            x, slacks, value, real, terms, level, multipliers = (
                a[keep] for a in (x, slacks, value, real, terms, level, multipliers)
            )
    return points, slopes, costs


def _search(
    objective: Objective,
    batch: ProjectionBatch,
    x: Floats,
    slacks: Floats,
    value: Floats,
    move: Floats,
    length: Floats,
    decrement: Floats,
    level: Floats,
    tilt: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Shorten each step until it stays inside and lowers the barrier function."""
    found = x.copy(), slacks.copy(), value.copy()
    todo = np.flatnonzero((length > 0) & np.isfinite(decrement))
    for _ in range(_MAX_HALVINGS):
        if not len(todo):
            break
        step = length[todo, None] * move[todo]
        trial = x[todo] + step
        trying = batch if len(todo) == len(x) else batch.some(todo)
        room = trying.constraints.slacks(trial)
        shrunk = room / slacks[todo]
        inside = shrunk.min(axis=1) > 0.005
        trial = np.where(inside[:, None], trial, x[todo])
        try:
            reached = objective.values(trying, trial)
        except FamilyError:
            # The step went beyond what a numerically summed family can evaluate.
            reached = np.full(len(todo), np.inf)
        change = reached - value[todo] - (tilt[todo] * step).sum(axis=1)
        change -= level[todo] * np.log(shrunk).sum(axis=1)
        good = inside & (change <= 1e-11 * value[todo] - 0.01 * (length * decrement)[todo])
        for whole, part in zip(found, (trial, room, reached), strict=True):
            whole[todo[good]] = part[good]
        todo = todo[~good]
        length = length / 2
    return found
