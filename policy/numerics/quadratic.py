# cython: language_level=3, boundscheck=False, wraparound=False
"""Small strictly convex quadratic programs, by the dual method of Goldfarb and Idnani.

A projection solves several at each look at the data, and a call of SciPy costs more than one does.
"""

from math import inf, sqrt
from typing import Any

import numpy as np

from policy.numerics.scalars import Vector, view

#: This share of each diagonal entry is added to it, which makes a singular Hessian definite.
_RIDGE: float = 1e-13
#: A row whose square is this close to the span of the active rows depends on them.
_DEPENDENT: float = 1e-20
#: A row may be broken by this share of its terms.
_ROUNDING: float = 1e-12


class Array:
    """A vector that is 0 outside ``start:stop``, so that an order of many controls costs little.

    As an inequality it says that its product with a point is at most ``limit``.
    """

    values: Vector
    limit: float
    start: int
    stop: int

    def __init__(self, values: Any, limit: float = 0.0) -> None:
        self.values, self.limit = view(values), limit
        self.start, self.stop = len(values), 0
        for i in range(self.start):
            self.put(i, self.values[i])

    def put(self, i: int, value: float) -> None:
        """Set one entry."""
        self.values[i] = value
        if value:
            self.start, self.stop = min(self.start, i), max(self.stop, i + 1)

    def dot(self, other: "Array") -> float:
        """Return the product with another vector."""
        total = 0.0
        for i in range(max(self.start, other.start), min(self.stop, other.stop)):
            total += self.values[i] * other.values[i]
        return total

    def at(self, point: "Array") -> float:
        """Return by how much a point breaks the inequality."""
        return self.dot(point) - self.limit

    def add(self, factor: float, other: "Array") -> None:
        """Add a multiple of another vector."""
        if factor:
            self.start, self.stop = min(self.start, other.start), max(self.stop, other.stop)
            for i in range(other.start, other.stop):
                self.values[i] += factor * other.values[i]

    def clear(self) -> None:
        """Make every entry 0."""
        for i in range(self.stop):
            self.values[i] = 0.0
        self.start, self.stop = len(self.values), 0

    def assign(self, other: "Array") -> None:
        """Take the entries of another vector."""
        self.clear()
        self.add(1.0, other)


def arrays(table: Any) -> list[Array]:
    """Return rows ``[a, b]`` as the inequalities ``a @ x <= b``."""
    return [Array(slopes, limit) for *slopes, limit in table.tolist()]


def blank(size: int) -> Array:
    """Return a vector of zeros."""
    return Array(np.zeros(size))


class Face:
    """An inequality in whitened coordinates, in which the Hessian is the identity."""

    row: Array
    multiplier: float
    #: The row is its ``parts`` times the axes of the active faces before it, plus its own axis.
    parts: Array
    axis: Array
    square: float

    def __init__(self, size: int) -> None:
        self.row, self.parts, self.axis = blank(size), blank(size), blank(size)

    def split(self, active: list["Face"], count: int) -> None:
        """Make its axis orthogonal to those of the first few active faces."""
        self.axis.assign(self.row)
        self.parts.clear()
        for place in range(count):
            along = self.axis.dot(active[place].axis) / active[place].square
            self.parts.put(place, along)
            self.axis.add(-along, active[place].axis)
        self.square = self.axis.dot(self.axis)


class QuadraticProgram:
    """The least ``gradient @ step + step @ H @ step / 2`` for a step into some inequalities.

    H is at first the diagonal matrix of the ``pivots``, which are 1. For any other, fill in the
    ``hessian`` and call :meth:`factorise`.
    """

    size: int
    hessian: list[Array]
    pivots: Vector
    gradient: Array
    step: Array
    #: The least value, or a lower bound on it.
    value: float
    #: One for each inequality, with its multiplier.
    faces: list[Face]
    _binding: list[Face]
    _whitened_gradient: Array
    _shares: Array

    def __init__(self, size: int) -> None:
        self.size, self.pivots, self.faces = size, view([1.0] * size), []
        self.hessian = [blank(size) for _ in range(size)]
        self.gradient, self.step = blank(size), blank(size)
        self._whitened_gradient, self._shares = blank(size), blank(size)

    def factorise(self) -> None:
        """Leave the pivots of Gauss's elimination, and in each row what is right of its pivot."""
        for i, row in enumerate(self.hessian):
            self.pivots[i] = _RIDGE * row.values[i] + 1e-280
        for i, row in enumerate(self.hessian):
            self.pivots[i] += max(row.values[i], 0.0)
            row.start = i + 1
            for j in range(row.start, row.stop):
                self.hessian[j].add(-row.values[j] / self.pivots[i], row)

    def _whiten(self, source: Array, target: Array) -> None:
        target.assign(source)
        for i in range(target.start, self.size):
            if target.values[i]:
                target.add(-target.values[i] / self.pivots[i], self.hessian[i])
                target.values[i] /= sqrt(self.pivots[i])

    def solve(self, inequalities: list[Array], point: Array) -> bool:
        """Find the step from a point, and say whether the inequalities leave any."""
        count, step, gradient = len(inequalities), self.step, self._whitened_gradient
        while len(self.faces) < count:
            self.faces.append(Face(self.size))
        for number, inequality in enumerate(inequalities):
            face = self.faces[number]
            face.row.limit, face.multiplier = -inequality.at(point), 0.0
            self._whiten(inequality, face.row)
        self._whiten(self.gradient, gradient)
        step.clear()
        step.add(-1.0, gradient)
        self._binding = []
        for _ in range(4 * (count + self.size)):
            broken = self._most_broken(count)
            if broken is None:
                break
            if not self._activate(broken):
                return False
        self.value = step.dot(gradient) + step.dot(step) / 2
        for i in range(self.size - 1, -1, -1):
            pivot = self.pivots[i]
            step.put(i, (step.values[i] * sqrt(pivot) - self.hessian[i].dot(step)) / pivot)
        return True

    def _most_broken(self, count: int) -> Face | None:
        """Return the face that the step is furthest outside, if there is one."""
        step, gradient, worst = self.step, self._whitened_gradient, None
        furthest = _ROUNDING * sqrt(max(gradient.dot(gradient), step.dot(step)))
        for number in range(count):
            face = self.faces[number]
            excess = 0.0 if face.multiplier else face.row.at(step)
            if excess > 0:
                distance = excess / (sqrt(face.row.dot(face.row)) + 1e-300)
                if distance > furthest:
                    worst, furthest = face, distance
        return worst

    def _activate(self, face: Face) -> bool:
        """Raise a face's multiplier until it holds, and drop any whose multiplier reaches 0."""
        active, shares = self._binding, self._shares
        while True:
            count, rise, leaving = len(active), inf, -1
            face.split(active, count)
            if count < self.size and face.square > _DEPENDENT * face.row.dot(face.row):
                rise = face.row.at(self.step) / face.square
            shares.assign(face.parts)
            for place in range(count - 1, -1, -1):
                share, other = shares.values[place], active[place]
                shares.add(-share, other.parts)
                if share > 0 and other.multiplier < rise * share:
                    rise, leaving = other.multiplier / share, place
            if not rise < inf:
                return False
            self.step.add(-rise, face.axis)
            face.multiplier += rise
            for place in range(count):
                other = active[place]
                other.multiplier -= rise * shares.values[place]
            if leaving < 0:
                active.append(face)
                return True
            other = active.pop(leaving)
            other.multiplier = 0.0
            for place in range(leaving, count - 1):
                active[place].split(active, place)
