"""Projection by a batched interior-point method, whose iterates stay inside their pieces."""

import numpy as np

from expfam import FamilyError
from policy.arguments import Floats
from policy.projection.duality import (
    Constraints,
    Objective,
    ProjectionBatch,
    dual_bound,
    solve_stacked,
    times,
    values,
)

MAX_STEPS = 150
_MAX_HALVINGS = 50


class InteriorPoint:
    """Projects onto several bodies at once."""

    def __init__(self, shapes: Constraints) -> None:
        self.shapes = shapes
        self._pinned = np.eye(shapes.centres.shape[1]) * ~shapes.bases.any(axis=1, keepdims=True)

    def _start(self, ask: ProjectionBatch) -> tuple[Floats, Floats]:
        """Go from each centre toward the estimate, stopping short of the boundary."""
        centre = np.where(
            self.shapes.involved[ask.piece], self.shapes.centres[ask.piece], ask.estimate
        )
        move = times(self.shapes.bases[ask.piece], ask.estimate - centre)
        rates = times(self.shapes.rows[ask.piece], move) / self.shapes.slacks(ask.piece, centre)
        blocking = rates.max(axis=1)
        length = np.where(blocking < 1, 1, 0.9 / np.maximum(blocking, 1))
        for _ in range(4 * _MAX_HALVINGS):
            points = centre + length[:, None] * move
            slacks = self.shapes.slacks(ask.piece, points)
            outside = ~(slacks > 0).all(axis=1)
            if not outside.any():
                break
            length = np.where(outside, length / 3, length)
        return points, slacks

    def solve(
        self, objective: Objective, ask: ProjectionBatch, relative: float, absolute: float
    ) -> tuple[Floats, Floats]:
        """Return a lower bound on each minimum, and a point of the piece that nearly attains it."""
        with np.errstate(all="ignore"):
            points, slope, paid = self._iterate(objective, ask, relative, absolute)
            return dual_bound(objective, ask, points, slope, paid), points

    def _iterate(
        self, objective: Objective, ask: ProjectionBatch, relative: float, absolute: float
    ) -> tuple[Floats, Floats, Floats]:
        """Return points, slopes and costs, with ``slope @ (x - point) <= cost`` on each piece."""
        x, slacks = self._start(ask)
        points, slopes, paid = x.copy(), np.zeros_like(x), np.full(len(x), np.inf)
        value = values(objective, ask, x)
        which = np.flatnonzero((value > absolute) & np.isfinite(value))
        ask = ask.some(which)
        x, slacks, value = x[which], slacks[which], value[which]
        real = self.shapes.real[ask.piece]
        terms = np.maximum(real.sum(axis=1) + (ask.inward != 0).sum(axis=1), 1)
        level = 0.03 * value / terms
        multipliers = real * level[:, None] / slacks
        diagonal = np.arange(x.shape[1])
        for step in range(MAX_STEPS):
            if not len(which):
                break
            # Without this tilt the barrier would push a boundary mean's parameter to infinity.
            tilt = np.minimum(level[:, None], ask.weights) * ask.inward
            gradient = ask.weights * (objective.mean(x.T).T - ask.means) - tilt
            rows, hessian = self.shapes.derivatives(ask.piece, x, multipliers)
            hessian[:, diagonal, diagonal] += ask.weights * objective.variance(x.T).T
            basis, columns = self.shapes.bases[ask.piece], rows.swapaxes(1, 2)
            stiffness, force = multipliers / slacks, real * level[:, None] / slacks
            downhill = -gradient - times(columns, force)
            matrix = (
                basis.swapaxes(1, 2) @ (hessian + (columns * stiffness[:, None]) @ rows) @ basis
            )
            matrix += self._pinned[ask.piece]
            matrix[:, diagonal, diagonal] = matrix[:, diagonal, diagonal] * (1 + 1e-15) + 1e-200
            move = times(basis, solve_stacked(matrix, times(basis.swapaxes(1, 2), downhill)))
            closing = times(rows, move)
            wanted = force + stiffness * closing
            decrement = (move * downhill).sum(axis=1)

            goal = relative * value + absolute
            centred = decrement <= level * terms
            finished = centred & (level * terms <= goal) & (wanted >= -0.1 * force).all(axis=1)
            finished &= decrement <= 0.1 * goal

            blocking = np.maximum(
                (closing / slacks).max(axis=1) / 0.99,
                (abs(move) / (4 + 4 * abs(x))).max(axis=1) * (objective.mean_low > -np.inf).any(),
            )
            length = np.where(finished, 0, 1 / np.maximum(blocking, 1))
            ahead = self._search(
                objective, ask, x, slacks, value, move, length, decrement, level, tilt
            )
            finished |= (ahead[0] == x).all(axis=1) & ~(centred & (level * terms > goal))
            finished |= step == MAX_STEPS - 1
            if finished.any():
                duals = np.maximum(wanted, 0)
                # The Newton equation predicts the slope. Where rounding makes the prediction
                # differ from the multipliers' along the hull, the multipliers decide.
                slope = -gradient - times(hessian, move)
                slope = self.shapes.within_hull(ask.piece, slope, rows, duals)
                done = which[finished]
                points[done], slopes[done] = x[finished], slope[finished]
                paid[done] = (duals * slacks).sum(axis=1)[finished]

            x, slacks, value = ahead
            multipliers = np.clip(wanted, 0.01 * multipliers, 1e3 * real * level[:, None] / slacks)
            level = np.where(
                centred, np.maximum(level / 30, np.minimum(level, goal / terms / 2)), level
            )
            if finished.any():
                keep = np.flatnonzero(~finished)
                ask = ask.some(keep)
                which = which[keep]
                x, slacks, value, real, terms, level, multipliers = (
                    a[keep] for a in (x, slacks, value, real, terms, level, multipliers)
                )
        return points, slopes, paid

    def _search(
        self,
        objective: Objective,
        ask: ProjectionBatch,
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
            room = self.shapes.slacks(ask.piece[todo], trial)
            shrunk = room / slacks[todo]
            inside = shrunk.min(axis=1) > 0.005
            trial = np.where(inside[:, None], trial, x[todo])
            try:
                reached = values(objective, ask.some(todo), trial)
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
