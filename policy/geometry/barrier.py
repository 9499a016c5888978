"""Projection onto polyhedra and curved pieces: a batched interior-point method with a certificate.

Every iterate is strictly inside its piece, so its value bounds the minimum from above. The
multipliers give a bound from below by weak duality, whether or not the iteration converged.
Arrays here are ``(questions, controls)``, the layout of NumPy's stacked linear algebra.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from expfam import FamilyError
from policy.arguments import Floats, Indices
from policy.geometry.body import Body

MAX_STEPS = 150
_MAX_HALVINGS = 50
#: Where the dual point leaves the range of means by a sliver, the bound allows for a minimiser
#: up to this many natural units from the iterate.
_REACH = 1e3


class Objective(Protocol):
    """The part of a :class:`Space` that defines the function to minimise."""

    mean_low: Floats
    mean_high: Floats

    def mean(self, natural: Floats) -> Floats: ...
    def variance(self, natural: Floats) -> Floats: ...
    def divergence(self, means: Floats, natural: Floats) -> Floats: ...


class Euclidean:
    """Half the squared distance, which makes a projection the nearest point."""

    mean_low = np.full((1, 1), -np.inf)
    mean_high = np.full((1, 1), np.inf)

    def mean(self, natural: Floats) -> Floats:
        return natural

    def variance(self, natural: Floats) -> Floats:
        return np.ones_like(natural)

    def divergence(self, means: Floats, natural: Floats) -> Floats:
        return (means - natural) ** 2 / 2


class Questions(NamedTuple):
    """Projections to make. Weights are positive on the controls a piece involves, else 0."""

    piece: Indices
    weights: Floats
    means: Floats
    #: The natural parameters of the means, moved inside the domain where they are at an end.
    estimate: Floats
    #: For a mean at an end of its range, a step inward of typical size; otherwise 0.
    inward: Floats

    def some(self, which: Indices) -> "Questions":
        """Return the questions with these indices."""
        return Questions._make(part[which] for part in self)


class Barrier:
    """Projects onto several bodies at once, their constraints padded to a common number."""

    def __init__(self, bodies: Sequence[Body]) -> None:
        size = len(bodies[0].centre)
        self._curves = [(i, body.curves[0]) for i, body in enumerate(bodies) if body.curves]
        self._flat = max(len(body.upper) for body in bodies)
        total = max(self._flat + max((len(c) for _, c in self._curves), default=0), 1)
        self._rows = np.zeros((len(bodies), total, size))
        self._bounds = np.ones((len(bodies), total))
        self._real = np.zeros((len(bodies), total))
        for i, body in enumerate(bodies):
            count = len(body.upper)
            self._rows[i, :count], self._bounds[i, :count] = body.upper[:, :-1], body.upper[:, -1]
            self._real[i, :count] = 1
            self._real[i, self._flat : self._flat + sum(map(len, body.curves))] = 1
        self._centres = np.array([body.centre for body in bodies])
        self._bases = np.array([body.directions() for body in bodies])
        self._pinned = np.eye(size) * ~self._bases.any(axis=1, keepdims=True)
        self.involved = np.array([body.involved for body in bodies])

    def _slacks(self, piece: Indices, points: Floats) -> Floats:
        slacks = self._bounds[piece] - _times(self._rows[piece], points)
        for i, curves in self._curves:
            mine = piece == i
            slacks[mine, self._flat : self._flat + len(curves)] = -curves.values(points[mine])
        return slacks

    def _derivatives(
        self, piece: Indices, points: Floats, multipliers: Floats
    ) -> tuple[Floats, Floats]:
        """Return the constraints' gradients, and their Hessians summed with the multipliers."""
        rows = self._rows[piece]
        bend = np.zeros((len(piece), points.shape[1], points.shape[1]))
        for i, curves in self._curves:
            mine, columns = piece == i, slice(self._flat, self._flat + len(curves))
            at = points[mine]
            rows[mine, columns] = curves.gradients(at)
            bend[mine] = np.einsum("nc,ncuv->nuv", multipliers[mine, columns], curves.hessians(at))
        return rows, bend

    def _start(self, ask: Questions) -> tuple[Floats, Floats]:
        """Go from each centre toward the estimate, stopping short of the boundary."""
        centre = np.where(self.involved[ask.piece], self._centres[ask.piece], ask.estimate)
        move = _times(self._bases[ask.piece], ask.estimate - centre)
        rates = _times(self._rows[ask.piece], move) / self._slacks(ask.piece, centre)
        blocking = rates.max(axis=1)
        length = np.where(blocking < 1, 1, 0.9 / np.maximum(blocking, 1))
        for _ in range(4 * _MAX_HALVINGS):
            points = centre + length[:, None] * move
            slacks = self._slacks(ask.piece, points)
            outside = ~(slacks > 0).all(axis=1)
            if not outside.any():
                break
            length = np.where(outside, length / 3, length)
        return points, slacks

    def solve(
        self, objective: Objective, ask: Questions, relative: float, absolute: float
    ) -> tuple[Floats, Floats]:
        """Return a lower bound on each minimum, and a point of the piece that nearly attains it."""
        with np.errstate(all="ignore"):
            points, slope, paid = self._iterate(objective, ask, relative, absolute)
            return _dual_bound(objective, ask, points, slope, paid), points

    def _iterate(
        self, objective: Objective, ask: Questions, relative: float, absolute: float
    ) -> tuple[Floats, Floats, Floats]:
        """Return points, slopes and costs, with ``slope @ (x - point) <= cost`` on each piece."""
        x, slacks = self._start(ask)
        points, slopes, paid = x.copy(), np.zeros_like(x), np.full(len(x), np.inf)
        value = _values(objective, ask, x)
        which = np.flatnonzero((value > absolute) & np.isfinite(value))
        ask = ask.some(which)
        x, slacks, value = x[which], slacks[which], value[which]
        real = self._real[ask.piece]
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
            rows, hessian = self._derivatives(ask.piece, x, multipliers)
            hessian[:, diagonal, diagonal] += ask.weights * objective.variance(x.T).T
            basis, columns = self._bases[ask.piece], rows.swapaxes(1, 2)
            stiffness, force = multipliers / slacks, real * level[:, None] / slacks
            downhill = -gradient - _times(columns, force)
            matrix = (
                basis.swapaxes(1, 2) @ (hessian + (columns * stiffness[:, None]) @ rows) @ basis
            )
            matrix += self._pinned[ask.piece]
            matrix[:, diagonal, diagonal] = matrix[:, diagonal, diagonal] * (1 + 1e-15) + 1e-200
            move = _times(basis, _solve(matrix, _times(basis.swapaxes(1, 2), downhill)))
            closing = _times(rows, move)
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
                slope = -gradient - _times(hessian, move)
                slope -= _times(basis.swapaxes(1, 2), slope - _times(columns, duals))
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
        ask: Questions,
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
            room = self._slacks(ask.piece[todo], trial)
            shrunk = room / slacks[todo]
            inside = shrunk.min(axis=1) > 0.005
            trial = np.where(inside[:, None], trial, x[todo])
            try:
                reached = _values(objective, ask.some(todo), trial)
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


def _dual_bound(
    objective: Objective, ask: Questions, points: Floats, slope: Floats, paid: Floats
) -> Floats:
    """Minimise the objective plus ``slope @ (x - point) - paid`` over all x, in closed form.

    That sum is at most the objective on the piece. Its minimiser has mean ``m - slope / w``, and
    its minimum is below its value at the point by the divergence from there to the point.
    """
    value = _values(objective, ask, points)
    counted = ask.weights > 0
    dual = ask.means - np.where(counted, slope / ask.weights, 0)
    sound = np.isfinite(dual).all(axis=1) & (paid < value)
    dual = np.where(sound[:, None], dual, ask.means)
    inside = np.clip(dual, objective.mean_low.T, objective.mean_high.T)
    try:
        residual = _values(objective, ask._replace(means=inside), points)
    except FamilyError:
        return np.zeros(len(points))
    units = np.where(ask.inward != 0, abs(ask.inward), 1)
    sliver = _REACH * (ask.weights * abs(dual - inside) / units).sum(axis=1)
    bound = value - paid - residual - sliver
    return np.where(sound & (sliver <= 1e-3 * value) & (bound > 0), bound, 0.0)


def _values(objective: Objective, ask: Questions, points: Floats) -> Floats:
    return (ask.weights * objective.divergence(ask.means.T, points.T).T).sum(axis=1)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("nij,nj->ni", matrices, vectors)


def _solve(matrices: Floats, vectors: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.solve(matrices, vectors[..., None])[..., 0], dtype=float)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full_like(vectors, np.nan)
        half = len(matrices) // 2
        halves = slice(half), slice(half, None)
        return np.concatenate([_solve(matrices[part], vectors[part]) for part in halves])
