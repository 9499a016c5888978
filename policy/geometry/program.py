# cython: language_level=3
"""The least loss over a convex set in free coordinates, by Newton's method."""

from math import inf

from policy.geometry.terms import Term
from policy.numerics.quadratic import QuadraticProgram, factorise
from policy.numerics.roots import Bracket
from policy.numerics.scalars import Matrix, Vector, view, zeros

_MOST_STEPS: int = 200
_MOST_HALVINGS: int = 200
#: A loss under this is 0. It may be approached only at infinity, from a mean at an end.
_NEGLIGIBLE: float = 1e-24
_NEGLIGIBLE_AT_AN_END: float = 1e-9


class Curve:
    """A convex function of the free coordinates x, which is at most 0 on a set.

    This one is ``|squared @ [x, -1]|^2 / 2 + linear @ [x, -1]``.
    """

    gradient: Vector
    hessian: Matrix
    _squared: Matrix
    _linear: Vector

    def __init__(self, squared: object, linear: object, hessian: object) -> None:
        self._squared, self._linear, self.hessian = view(squared), view(linear), view(hessian)
        self.gradient = zeros(len(self.hessian))

    def value(self, point: Vector) -> float:
        """Return the value at a point, or NaN if it has none."""
        return self.expand(point)

    def expand(self, point: Vector) -> float:
        """Return the value at a point, and set the gradient and the Hessian there."""
        size = len(point)
        total = -self._linear[size]
        for i in range(size):
            total += self._linear[i] * point[i]
            self.gradient[i] = self._linear[i]
        for row in range(len(self._squared)):
            residual = -self._squared[row, size]
            for i in range(size):
                residual += self._squared[row, i] * point[i]
            for i in range(size):
                self.gradient[i] += residual * self._squared[row, i]
            total += residual * residual / 2
        return total


class Program:
    """The terms' coordinates are ``offset + basis @ x``, with ``rows @ x <= limits`` and curves.

    Each step solves a quadratic program. Its multipliers give a lower bound on the loss by weak
    duality, whether or not the method has converged. The caller sets the terms' weights and the
    ``point`` to start from, and may change the rows and the limits between calls.

    ``centre`` is strictly inside the domain and the curves. If there are curves, it is also inside
    the rows, and each free coordinate is that of the term that ``owners`` names.
    """

    terms: list[Term]
    offset: Vector
    basis: Matrix
    rows: Matrix
    limits: Vector
    curves: list[Curve]
    owners: list[int]
    centre: Vector
    point: Vector
    #: The terms' coordinates at the point.
    places: Vector
    #: Bounds on the least loss. The upper one is the loss at the point, if that is inside.
    lower: float
    upper: float
    quadratic: QuadraticProgram
    _trial: Vector
    _blend: Vector
    _slopes: Vector
    _curvatures: Vector

    def __init__(
        self, terms: list[Term], offset: object, basis: object, centre: object, count: int
    ) -> None:
        """Leave room for ``count`` rows and curves together."""
        self.terms, self.offset, self.basis = terms, view(offset), view(basis)
        self.centre, self.point = view(centre), view(centre)
        self._trial, self._blend = view(centre), view(centre)
        self.places, self._slopes, self._curvatures = view(offset), view(offset), view(offset)
        self.rows, self.limits = zeros((count, len(self.point))), zeros(count)
        self.quadratic = QuadraticProgram(len(self.point), count)
        self.curves, self.owners = [], []

    def solve(self, precision: float, floor: float = 0.0) -> None:
        """Bracket the least loss to a relative precision, or show it to be at most ``floor``."""
        size, quadratic, negligible = len(self.point), self.quadratic, _NEGLIGIBLE
        for term in self.terms:
            if not term.tally.law.mean_low < term.tally.mean < term.tally.law.mean_high:
                negligible = _NEGLIGIBLE_AT_AN_END
        for row in range(len(quadratic.slacks)):
            quadratic.multipliers[row] = 0.0
        loss = self._start()
        self.lower, self.upper = 0.0, inf
        for _ in range(_MOST_STEPS):
            if self._pose() or self.upper < inf:
                self.upper = loss
            if self.upper <= floor:
                break
            if not quadratic.solve():
                self.lower = inf if self.upper == inf else self.lower
                break
            self.lower = max(self.lower, self._dual_bound())
            if self.upper - self.lower <= precision * self.lower + negligible:
                break
            length, loss = self._search(loss)
            if length == 0:
                break
            for i in range(size):
                self.point[i] = self._trial[i]
            if length == 1 or self.upper < inf:
                self.upper = loss
            if self.upper - self.lower <= precision * self.lower + negligible:
                break
        self._loss(self.point)

    def _loss(self, point: Vector) -> float:
        """Return the loss at a point, and set the places there."""
        total = 0.0
        for u, term in enumerate(self.terms):
            place = self.offset[u]
            for i in range(len(point)):
                place += self.basis[u, i] * point[i]
            self.places[u] = place
            total += term.weight * term.value(place)
        return total

    def _start(self) -> float:
        """Draw the point toward the centre until it is inside the curves and the domain."""
        self._retract(self.point)
        for _ in range(_MOST_HALVINGS):
            loss = self._loss(self.point)
            if loss < inf:
                break
            for i in range(len(self.point)):
                self.point[i] = (self.point[i] + self.centre[i]) / 2
        return loss

    def _retract(self, point: Vector) -> None:
        """Move a point toward the centre, as far as it takes to get inside the curves."""
        if not self.curves:
            return
        slack = self._slack(point, 0.0)
        if slack >= 0:
            return
        bracket = Bracket(0.0, slack, 1.0, self._slack(point, 1.0), 1e-15)
        while bracket.is_open() and bracket.above - bracket.below > 1e-3 * bracket.below:
            bracket.narrow(self._slack(point, bracket.trial))
        self._slack(point, bracket.above)
        for i in range(len(point)):
            point[i] = self._blend[i]

    def _slack(self, point: Vector, share: float) -> float:
        for i in range(len(point)):
            self._blend[i] = point[i] + share * (self.centre[i] - point[i])
        least = inf
        for curve in self.curves:
            value = curve.value(self._blend)
            least = min(least, -value) if value == value else -inf
        return least

    def _pose(self) -> bool:
        """Set up the quadratic program at the point, and say whether that is inside the rows."""
        quadratic, size = self.quadratic, len(self.point)
        for i in range(size):
            quadratic.gradient[i] = 0.0
            for j in range(i + 1):
                quadratic.factor[i, j] = 0.0
        for u, term in enumerate(self.terms):
            slope = self._slopes[u] = term.weight * term.gradient(self.places[u])
            curvature = self._curvatures[u] = term.weight * term.curvature(self.places[u])
            for i in range(size):
                if self.basis[u, i]:
                    quadratic.gradient[i] += slope * self.basis[u, i]
                    for j in range(i + 1):
                        quadratic.factor[i, j] += curvature * self.basis[u, i] * self.basis[u, j]
        inside, straight = True, len(self.limits) - len(self.curves)
        for row in range(straight):
            slack = self.limits[row]
            for i in range(size):
                quadratic.rows[row, i] = self.rows[row, i]
                slack -= self.rows[row, i] * self.point[i]
            quadratic.slacks[row], inside = slack, inside and slack >= 0
        for number, curve in enumerate(self.curves):
            row = straight + number
            quadratic.slacks[row] = -curve.expand(self.point)
            for i in range(size):
                quadratic.rows[row, i] = curve.gradient[i]
                for j in range(i + 1):
                    curve_part = quadratic.multipliers[row] * curve.hessian[i, j]
                    quadratic.factor[i, j] += curve_part if abs(curve_part) < inf else 0.0
        factorise(quadratic.factor)
        return inside

    def _dual_bound(self) -> float:
        """Return the least of the Lagrangian, in which the terms separate."""
        quadratic, size = self.quadratic, len(self.point)
        for u in range(len(self.terms)):
            move = 0.0
            for i in range(size):
                move += self.basis[u, i] * quadratic.step[i]
            self._slopes[u] += self._curvatures[u] * move
        # The terms' slopes must balance the rows' forces without the help of the curves' Hessians.
        for i, owner in enumerate(self.owners):
            force = 0.0
            for row in range(len(self.limits)):
                force += quadratic.multipliers[row] * quadratic.rows[row, i]
            for u in range(len(self.terms)):
                force += self._slopes[u] * self.basis[u, i]
            self._slopes[owner] -= force
        total = 0.0
        for row in range(len(self.limits)):
            total -= quadratic.multipliers[row] * quadratic.slacks[row]
        for u, term in enumerate(self.terms):
            pull = -self._slopes[u] / term.weight
            if term.weight * term.overshoot(pull * (1 - 1e-12)) > _NEGLIGIBLE_AT_AN_END / 100:
                return 0.0
            place = term.pulled(pull * (1 - 1e-12))
            total += term.weight * (term.value(place) + pull * (place - self.places[u]))
        return total if total < inf else 0.0

    def _search(self, loss: float) -> tuple[float, float]:
        """Shorten the step until it helps. Return the share of it that is taken, and the loss."""
        quadratic, length = self.quadratic, 1.0
        for _ in range(_MOST_HALVINGS):
            for i in range(len(self.point)):
                self._trial[i] = self.point[i] + length * quadratic.step[i]
            self._retract(self._trial)
            found = self._loss(self._trial)
            if found < min(self.upper + 1e-4 * length * quadratic.value, self.upper):
                return length, found
            if -length * quadratic.value < 1e-15 * loss and self.upper < inf:
                break
            length /= 2 if found < 1e3 * loss + 1e3 or self.upper == inf else 16
        return 0.0, loss
