# cython: language_level=3
"""The least loss over a convex set in free coordinates, by Newton's method."""

from math import inf
from typing import Any

import numpy as np

from policy.geometry.terms import Term
from policy.numerics.quadratic import Array, QuadraticProgram, arrays, blank
from policy.numerics.roots import Bracket
from policy.numerics.scalars import Vector, zeros

_MOST_STEPS: int = 200
_MOST_HALVINGS: int = 200
#: A loss under this is 0.
_NEGLIGIBLE: float = 1e-24
#: A step that is to gain more than this share of the loss is too early for a useful lower bound.
_EARLY: float = 1e-5
#: After so many steps the method may not converge, so every bound is worked out.
_USUAL_STEPS: int = 15
_MOST_STRAIN: float = 1e-9
#: A Hessian costs about one step for every so many coordinates that a term depends on.
_WIDTH_PER_STEP: int = 12
#: One that is costly serves again while the curvatures have changed by this share on average.
_DRIFT: float = 0.5


class Curve(Array):
    """A convex function of the free coordinates x, which is at most 0 on a set.

    This one is ``|squared @ [x, -1]|^2 / 2 + linear @ [x, -1]``. Its entries are its gradient.
    """

    hessian: list[Array]
    _squared: list[Array]
    _linear: Array

    def __init__(self, squared: Any, linear: Any) -> None:
        Array.__init__(self, linear[:-1])
        self._squared, self._linear = arrays(squared), Array(linear[:-1], linear[-1])
        self.hessian = arrays(squared[:, :-1].T @ squared)

    def value(self, point: Array) -> float:
        """Return the value at a point, or NaN if it has none."""
        return self.at(point)

    def at(self, point: Array) -> float:
        """Return the value at a point, and take the gradient and the Hessian there."""
        total = self._linear.at(point)
        self.assign(self._linear)
        for row in self._squared:
            residual = row.at(point)
            self.add(residual, row)
            total += residual * residual / 2
        return total


class Program:
    """The terms' coordinates are ``basis @ [x, -1]``, and x obeys some inequalities.

    Each step solves a quadratic program. Its multipliers give a lower bound on the loss by weak
    duality, whether or not the method has converged. The caller sets the terms' weights and the
    ``point`` to start from, and may change those and the inequalities between calls.

    ``centre`` is strictly inside the domain and the ``curves``, which are the first inequalities.
    If there are any, it is also inside the others, and each free coordinate is that of the term
    that ``owners`` names.
    """

    terms: list[Term]
    basis: list[Array]
    inequalities: list[Array]
    curves: list[Curve]
    owners: list[int]
    centre: Array
    point: Array
    #: The terms' coordinates at the point whose loss was last worked out.
    places: Vector
    #: For each term, the curvature that holds it in place while it has no weight.
    traces: Vector
    #: A mean at an end nears its least loss only at infinity. This loss is then taken for 0.
    negligible_at_an_end: float
    #: Bounds on the least loss. The upper one is the loss at the point, if that is inside.
    lower: float
    upper: float
    quadratic: QuadraticProgram
    _trial: Array
    _blend: Array
    _slopes: Vector
    #: The terms' curvatures in the Hessian that is factorised, if one is, and at the places.
    _curvatures: Vector
    _factorised: bool
    _latest: Vector
    #: For so many steps, an old Hessian may serve. For Gaussians the first is always exact.
    _patience: int

    def __init__(self, terms: list[Term], basis: Any, centre: Any) -> None:
        self.terms, self.basis, self.centre = terms, arrays(basis), Array(centre)
        count, size = len(terms), len(centre)
        self.point, self._trial, self._blend = Array(centre), blank(size), blank(size)
        self.places, self.traces = zeros(count), zeros(count)
        self._slopes, self._curvatures, self._factorised = zeros(count), zeros(count), False
        self.quadratic, self.negligible_at_an_end = QuadraticProgram(size), 1e-9
        self.inequalities, self.curves, self.owners = [], [], []
        self._latest = zeros(count)
        self._patience = int(np.count_nonzero(basis)) // (_WIDTH_PER_STEP * count)

    def solve(self, precision: float, floor: float = 0.0) -> None:
        """Bracket the least loss to a relative precision, or show it to be under a floor."""
        quadratic, negligible = self.quadratic, _NEGLIGIBLE
        for term in self.terms:
            if not term.tally.law.mean_low < term.tally.mean < term.tally.law.mean_high:
                negligible = self.negligible_at_an_end
        loss = self._start()
        self.lower, self.upper = 0.0, loss
        for inequality in self.inequalities:
            if inequality.at(self.point) > 0:
                self.upper = inf
        for steps in range(_MOST_STEPS):
            if self.upper < floor:
                return
            self.expand(steps > 0, _DRIFT if steps < self._patience else 0.0)
            if not quadratic.solve(self.inequalities, self.point):
                self.lower = inf if self.upper == inf else 0.0
                break
            if abs(quadratic.value) <= _EARLY * loss + negligible or steps > _USUAL_STEPS:
                self.lower = max(self.lower, self._dual_bound(negligible))
            if self.upper - self.lower <= precision * self.lower + negligible:
                return
            length, loss = self._search(loss)
            if length == 0:
                break
            self.point.assign(self._trial)
            if length == 1 or self.upper < inf:
                self.upper = loss
        self.loss(self.point)

    def loss(self, point: Array) -> float:
        """Return the loss at a point, and set the places there."""
        total = 0.0
        for u, term in enumerate(self.terms):
            self.places[u] = self.basis[u].at(point)
            if term.weight:
                total += term.weight * term.value(self.places[u])
        return total

    def expand(self, curved: bool, allowed: float = 0.0) -> None:
        """Make the quadratic program that of the places, and if ``curved``, of the multipliers.

        The last Hessian is kept if the curvatures have drifted by no more than is ``allowed``.
        """
        quadratic, drift = self.quadratic, 0.0
        quadratic.gradient.clear()
        for u, term in enumerate(self.terms):
            slope, curvature, before = 0.0, self.traces[u], self._curvatures[u]
            if term.weight:
                slope = term.weight * term.gradient(self.places[u])
                curvature = term.weight * term.curvature(self.places[u])
            quadratic.gradient.add(slope, self.basis[u])
            drift += abs(curvature - before) / (min(curvature, before) + 1e-300)
            self._slopes[u], self._latest[u] = slope, curvature
        if self._factorised and not self.curves and drift <= allowed * len(self.terms):
            return
        self._factorised = False
        for i, row in enumerate(quadratic.hessian):
            row.clear()
            for number, curve in enumerate(self.curves):
                row.add(quadratic.faces[number].multiplier if curved else 0.0, curve.hessian[i])
        for u, line in enumerate(self.basis):
            self._curvatures[u] = self._latest[u]
            for i in range(line.start, line.stop):
                quadratic.hessian[i].add(self._curvatures[u] * line.values[i], line)
        quadratic.factorise()
        self._factorised = True

    def _start(self) -> float:
        """Draw the point toward the centre until it is inside the curves and the domain."""
        self._retract(self.point)
        for _ in range(_MOST_HALVINGS):
            loss = self.loss(self.point)
            if loss < inf:
                return loss
            self._slack(self.point, 0.5)
            self.point.assign(self._blend)
        self.point.assign(self.centre)
        return self.loss(self.point)

    def _retract(self, point: Array) -> None:
        """Move a point toward the centre, as far as it takes to get inside the curves."""
        slack = self._slack(point, 0.0)
        if slack < 0:
            bracket = Bracket(0.0, slack, 1.0, self._slack(point, 1.0), 1e-15)
            while bracket.is_open() and bracket.above - bracket.below > 1e-3 * bracket.below:
                bracket.narrow(self._slack(point, bracket.trial))
            self._slack(point, bracket.above)
            point.assign(self._blend)

    def _slack(self, point: Array, share: float) -> float:
        """Return the curves' least slack, at the blend of a point and a share of the centre."""
        self._blend.clear()
        self._blend.add(1 - share, point)
        self._blend.add(share, self.centre)
        least = inf
        for curve in self.curves:
            value = curve.value(self._blend)
            least = min(least, -value) if value == value else -inf
        return least

    def _dual_bound(self, negligible: float) -> float:
        """Return the least of the Lagrangian, in which the terms separate."""
        quadratic, force, total = self.quadratic, self._blend, 0.0
        force.clear()
        for number, inequality in enumerate(self.inequalities):
            face = quadratic.faces[number]
            total -= face.multiplier * face.row.limit
            force.add(face.multiplier, inequality)
        for u, line in enumerate(self.basis):
            move = line.dot(quadratic.step)
            # A trace is no part of the loss, so the bound holds only if it takes no strain.
            if not self.terms[u].weight and self._curvatures[u] * move * move > _MOST_STRAIN:
                return 0.0
            self._slopes[u] += self._curvatures[u] * move
            force.add(self._slopes[u] if self.owners else 0.0, line)
        # The terms' slopes must balance the rows' forces without the help of the curves' Hessians.
        for i, owner in enumerate(self.owners):
            self._slopes[owner] -= force.values[i]
        # From a count of 0, multipliers that are a hair too large leave the Lagrangian unbounded.
        shortfall = 1e-12
        while shortfall < 1e-3:
            bound = (1 - shortfall) * total + self._least_terms(1 - shortfall, negligible)
            if abs(bound) < inf:
                return bound
            shortfall *= 100
        return 0.0

    def _least_terms(self, share: float, negligible: float) -> float:
        """Return the terms' part of that least value, under a share of the multipliers."""
        total = 0.0
        for u, term in enumerate(self.terms):
            if term.weight:
                pull = -share * self._slopes[u] / term.weight
                if term.weight * term.overshoot(pull) > max(negligible / 100, 1e-11):
                    return -inf
                place = term.pulled(pull)
                total += term.weight * (term.value(place) + pull * (place - self.places[u]))
        return total

    def _search(self, loss: float) -> tuple[float, float]:
        """Shorten the step until it helps. Return the share of it that is taken, and the loss."""
        quadratic, length = self.quadratic, 1.0
        for _ in range(_MOST_HALVINGS):
            self._trial.assign(self.point)
            self._trial.add(length, quadratic.step)
            self._retract(self._trial)
            trial_loss = self.loss(self._trial)
            if trial_loss < self.upper + 1e-4 * length * min(quadratic.value, 0.0):
                return length, trial_loss
            if -length * quadratic.value < 1e-15 * loss and self.upper < inf:
                break
            length /= 2 if trial_loss < 1e3 * loss + 1e3 or self.upper == inf else 16
        return 0.0, loss
