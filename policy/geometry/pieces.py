# cython: language_level=3
"""Pieces as constraints: boxes, convex sets, and those that users implement."""

from functools import lru_cache
from math import inf, nan, sqrt
from typing import Any

import numpy as np

from policy.arguments import real_array
from policy.errors import ProblemError
from policy.geometry.base import Constraint
from policy.geometry.program import Curve, Program
from policy.geometry.sample import Sample
from policy.geometry.terms import Term
from policy.numerics.quadratic import Array, arrays
from policy.numerics.scalars import Matrix, clip, view
from policy.pieces.curves import Quadratic

_PRECISION: float = 1e-10
_MOST_STEPS: int = 40
#: A formula is read this share of the way to the centre, so that a point on a row has a value.
#: That widens the set a little, which can only lower the evidence.
_INWARD: float = 1e-10


class Shape(Constraint):
    """One of a question's pieces. Its terms are the controls that it involves."""

    #: Its place among the question's pieces.
    number: int
    shape: Any
    sample: Sample

    def __init__(self, number: int, shape: Any, rows: Any, sample: Sample) -> None:
        Constraint.__init__(self, sample)
        self.number, self.shape, self.sample, self.local = number, shape, sample, False
        self.terms = [sample.term(row, 0.0, getattr(shape, "in_means", False)) for row in rows]
        self.costly = True


class BoxShape(Shape):
    """A box, whose projection clips the estimate whatever the weights are."""

    _sides: Matrix

    def __init__(self, number: int, shape: Any, rows: Any, sample: Sample) -> None:
        Shape.__init__(self, number, shape, rows, sample)
        self._sides, self.costly = view(shape), False

    def locate(self) -> float:
        for term in self.terms:
            # A side at an end of the range is at the natural parameter that stands for that end.
            low = min(self._sides[0, term.row], term.tally.law.most)
            high = max(self._sides[1, term.row], term.tally.law.least)
            term.natural = clip(term.tally.natural(), low, high)
        return nan

    def side(self, slacks: list[float]) -> float:
        self.project()
        for term in self.terms:
            if abs(term.natural - term.tally.natural()) > slacks[term.row]:
                return 1.0
        return -1.0


class FormulaCurve(Curve):
    """A curve that is no quadratic, as a function of a region's free coordinates.

    It is known to be convex only within the region's rows, so beyond them it has no value.
    """

    _formula: Any
    #: Each control's coordinate, a little way in, as a function of the free ones.
    _hull: list[Array]
    _rows: list[Array]
    _line: Array

    def __init__(self, formula: Any, region: Any, hull: Any) -> None:
        Curve.__init__(self, hull, hull[0])
        inward = hull * (1 - _INWARD)
        inward[:, -1] -= _INWARD * np.append(region.centre, -1)
        self._formula, self._hull = formula, arrays(inward[:-1])
        self._rows, self._line = arrays(region.rows[~region.flat] @ inward), Array(hull[0, :-1])

    def _table(self, point: Array, whole: bool) -> Any:
        return self._formula.table([line.at(point) for line in self._hull], whole)

    def value(self, point: Array) -> float:
        for row in self._rows:
            if row.at(point) >= 0:
                return nan
        return self._table(point, False)[-1][-1].real

    def _along(self, slopes: Any, target: Array) -> None:
        """Set a vector to a gradient in the free coordinates, from that in the controls'."""
        target.clear()
        for u, line in enumerate(self._hull):
            target.add(slopes[u].real, line)

    def at(self, point: Array) -> float:
        table = self._table(point, True)
        self._along(table[-1], self)
        for row in self.hessian:
            row.clear()
        for u, line in enumerate(self._hull):
            self._along(table[u], self._line)
            for i, row in enumerate(self.hessian):
                row.add(line.values[i] * (self._line.dot(self._line) < inf), self._line)
        return table[-1][-1].real


def program_of(region: Any, terms: list[Term], walls: bool) -> Program:
    """Return the program for the least loss of some terms over a region, with or without walls."""
    rows, free = [term.row for term in terms], np.flatnonzero(region.moves.diagonal()).tolist()
    basis, centre = region.moves[:, free] / region.units[free], region.centre[free]
    # From the free coordinates and -1, this matrix gives all the coordinates and -1.
    hull = np.vstack([np.c_[basis, basis @ centre - region.centre], [*0 * centre, 1]])
    program = Program(terms, hull[rows], centre)
    program.owners = [*map(rows.index, free)]
    program.curves = [
        Curve(curve.arguments @ hull, curve.linear @ hull)
        if isinstance(curve, Quadratic)
        else FormulaCurve(curve, region, hull)
        for curve in region.curves
    ]
    wanted = ~region.flat & region.rows[:, rows].any(axis=1)
    wanted[: region.walls] &= walls
    program.inequalities = program.curves + arrays(region.rows[wanted] @ hull)
    return program


def _start(term: Term) -> float:
    """Return the coordinate of the estimate, or if that is at an end, of a mean near it."""
    inside = term.model.inside(term.tally)
    return term.estimate() if inside == term.tally.mean else term.coordinate(inside)


#: Returns a region's idle programs. Making one costs more than all of a short run's projections.
_idle_programs: Any = lru_cache(maxsize=512)(lambda region: [])


class ConvexShape(Shape):
    """A region of rows and curves."""

    _idle: list[Program]

    def __init__(self, number: int, shape: Any, rows: Any, sample: Sample) -> None:
        Shape.__init__(self, number, shape, rows, sample)
        self._idle = _idle_programs(shape)

    def _program(self) -> Program:
        try:
            return self._idle.pop()
        except IndexError:
            # The loss keeps a natural parameter inside its domain, but a mean may reach its end.
            return program_of(self.shape, self.terms, self.shape.in_means)

    def locate(self) -> float:
        program = self._program()
        program.terms = self.terms
        for place, owner in enumerate(program.owners):
            program.point.put(place, _start(self.terms[owner]))
        program.solve(_PRECISION)
        for place, term in enumerate(self.terms):
            term.move(program.places[place])
        # A region is never empty, whatever rounding suggests to the solver.
        lower = program.lower if program.lower < inf else 0.0
        self._idle.append(program)
        return lower

    def side(self, slacks: list[float]) -> float:
        point, errors = np.zeros((2, self.sample.size))
        for term in self.terms:
            point[term.row], errors[term.row] = term.estimate(), term.blur(slacks[term.row])
        return -1.0 if self.shape.contains(point, errors) else 1.0


class BallShape(ConvexShape):
    """A ball, or an ellipsoid along the axes, whose loss and curve are both sums over controls.

    Each step of Newton's method then has one multiplier, which is found as Moré and Sorensen do for
    a trust region. If the steps do not settle, the general solver takes over.
    """

    #: For each term: the middle, one over the squared radius, and the loss's quadratic model.
    _table: Matrix

    def __init__(self, table: Any, number: int, shape: Any, rows: Any, sample: Sample) -> None:
        ConvexShape.__init__(self, number, shape, rows, sample)
        self._table = view(table)

    def _step(self) -> float:
        """Move to the model's least point. Return a multiple of the square of the move."""
        table, multiplier, moved = self._table, 0.0, 0.0
        for u, term in enumerate(self.terms):
            curvature = term.curvature(term.natural) + 1e-300
            slope = 0.0 if term.natural == term.estimate() else term.gradient(term.natural)
            table[u, 2], table[u, 3] = term.weight * curvature, term.natural - slope / curvature
        for _ in range(_MOST_STEPS):
            square = fall = 0.0
            for u in range(len(table)):
                stiffness = table[u, 2] + multiplier * table[u, 1]
                offset = (table[u, 3] - table[u, 0]) * (table[u, 2] / stiffness)
                square += table[u, 1] * offset * offset
                fall += table[u, 1] * offset * offset * table[u, 1] / stiffness
            if not square > 1 + 1e-12:
                break
            multiplier += square / fall * (sqrt(square) - 1)
        for u, term in enumerate(self.terms):
            share = multiplier * table[u, 1] / (table[u, 2] + multiplier * table[u, 1])
            move = table[u, 3] + share * (table[u, 0] - table[u, 3]) - term.natural
            term.natural += move
            moved += table[u, 2] * move * move
        return moved

    def locate(self) -> float:
        for term in self.terms:
            term.natural = _start(term)
        for _ in range(_MOST_STEPS):
            moved, loss = self._step(), 0.0
            for term in self.terms:
                loss += term.weight * term.value(term.natural)
            if not loss < inf:
                break
            if moved <= _PRECISION * loss:
                return loss - moved
        return ConvexShape.locate(self)


class OwnShape(Shape):
    """A piece that a user implements, with what it returns checked."""

    def locate(self) -> float:
        weights, means = np.transpose([[(t.information, t.mean) for t in self.sample.tallies]])
        for term in self.terms:
            weights[term.row] = term.weight if term.tally.information else 0.0
        loss, point = self.shape.project(self.sample.controls.space, weights, means)
        point = self._checked(point, means.shape, "project")
        for term in self.terms:
            term.natural = clip(point[term.row, 0], term.tally.law.least, term.tally.law.most)
        return self._checked(loss, (1,), "project")[0]

    def side(self, slacks: list[float]) -> float:
        natural = np.array([[tally.natural()] for tally in self.sample.tallies])
        point = self.shape.nearest(self.sample.controls.space, natural.copy())
        distances = abs(self._checked(point, natural.shape, "nearest") - natural)[:, 0]
        return -1.0 if all(distances <= slacks) else 1.0

    def _checked(self, result: Any, shape: Any, method: str) -> Any:
        name = f"the result of {type(self.shape).__name__}.{method}"
        array = real_array(result, name)
        if array.shape != shape:
            raise ProblemError(f"{name} has shape {array.shape} where {shape} is needed")
        return array
