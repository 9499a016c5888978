# cython: language_level=3
"""Pieces as constraints: boxes, convex sets, and those that users implement."""

from functools import lru_cache
from math import inf, nan
from typing import Any

import numpy as np

from policy.arguments import real_array
from policy.errors import ProblemError
from policy.geometry.base import Constraint
from policy.geometry.program import Curve, Program
from policy.geometry.sample import Sample
from policy.geometry.terms import Term
from policy.numerics.quadratic import Array, arrays
from policy.numerics.scalars import clip
from policy.pieces.curves import Quadratic
from policy.pieces.linear import slacks

_PRECISION: float = 1e-10
#: A formula is read this share of the way to the centre, so that a point on a row has a value.
#: That widens the set a little, which can only lower the evidence.
_INWARD: float = 1e-10


class Shape(Constraint):
    """One of a question's pieces. Its terms are the controls that it involves."""

    #: Its place among the question's pieces.
    number: int
    shape: Any
    sample: Sample

    def __init__(self, number: int, shape: Any, rows: Any, in_means: bool, sample: Sample) -> None:
        Constraint.__init__(self, sample)
        self.number, self.shape, self.sample, self.local = number, shape, sample, False
        self.terms = [sample.term(row, 0.0, in_means) for row in rows]

    def side(self, slacks: list[float]) -> float:
        self.project()
        for term in self.terms:
            if abs(term.natural - term.tally.natural()) > slacks[term.row]:
                return 1.0
        return -1.0


class BoxShape(Shape):
    """A box, whose projection clips the estimate whatever the weights are."""

    _low: list[float]
    _high: list[float]

    def __init__(self, number: int, shape: Any, rows: Any, sample: Sample) -> None:
        Shape.__init__(self, number, shape, rows, False, sample)
        self._low, self._high = shape.low.tolist(), shape.high.tolist()

    def locate(self) -> float:
        for term in self.terms:
            law = term.tally.law
            # A side at an end of the range is at the natural parameter that stands for that end.
            low, high = min(self._low[term.row], law.most), max(self._high[term.row], law.least)
            term.natural = clip(term.tally.natural(), low, high)
        return nan


class FormulaCurve(Curve):
    """A curve that is no quadratic, as a function of a region's free coordinates.

    It is known to be convex only within the region's rows, so beyond them it has no value.
    """

    _formula: Any
    _region: Any
    _hull: Any

    def __init__(self, formula: Any, region: Any, hull: Any) -> None:
        Curve.__init__(self, hull, hull[0])
        self._formula, self._region, self._hull = formula, region, hull[:-1]

    def _state(self, point: Array) -> Any:
        state = -slacks(self._hull, point.values)
        return state + _INWARD * (self._region.centre - state)

    def value(self, point: Array) -> float:
        state, region = self._state(point), self._region
        inside = all(region.flat | (slacks(region.rows, state) > 0))
        return self._formula.value(state) if inside else nan

    def at(self, point: Array) -> float:
        value, gradient, hessian = self._formula.expand(self._state(point))
        basis = self._hull[:, :-1]
        self.assign(Array(gradient @ basis))
        self.hessian = [*map(Array, basis.T @ np.where(abs(hessian) < inf, hessian, 0) @ basis)]
        return value


def program_of(region: Any, terms: list[Term], walls: bool) -> Program:
    """Return the program for the least loss of some terms over a region, with or without walls."""
    rows, free = [term.row for term in terms], np.flatnonzero(region.moves.diagonal())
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


#: Returns a region's idle programs. Making one costs more than all of a short run's projections.
_idle_programs: Any = lru_cache(maxsize=512)(lambda region: [])


class ConvexShape(Shape):
    """A region of rows and curves."""

    _idle: list[Program]

    def __init__(self, number: int, shape: Any, rows: Any, sample: Sample) -> None:
        Shape.__init__(self, number, shape, rows, shape.in_means, sample)
        self.costly, self._idle = True, _idle_programs(shape)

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
            term = self.terms[owner]
            inside = term.model.inside(term.tally)
            start = term.estimate() if inside == term.tally.mean else term.coordinate(inside)
            program.point.put(place, start)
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


class OwnShape(Shape):
    """A piece that a user implements, with what it returns checked."""

    def __init__(self, number: int, shape: Any, rows: Any, sample: Sample) -> None:
        Shape.__init__(self, number, shape, rows, False, sample)
        self.costly = True

    def locate(self) -> float:
        weights = np.array([[tally.information] for tally in self.sample.tallies])
        for term in self.terms:
            weights[term.row] = term.weight if term.tally.information else 0.0
        means = np.array([[tally.mean] for tally in self.sample.tallies])
        loss, point = self.shape.project(self.sample.controls.space, weights, means)
        point = self._checked(point, means.shape, "project")
        for term in self.terms:
            law = term.tally.law
            term.natural = clip(point[term.row, 0], law.least, law.most)
        return self._checked(loss, (1,), "project")[0]

    def side(self, slacks: list[float]) -> float:
        natural = np.array([[tally.natural()] for tally in self.sample.tallies])
        point = self.shape.nearest(self.sample.controls.space, natural.copy())
        distances = abs(self._checked(point, natural.shape, "nearest") - natural)[:, 0]
        return -1.0 if (distances <= slacks).all() else 1.0

    def _checked(self, result: Any, shape: Any, method: str) -> Any:
        name = f"the result of {type(self.shape).__name__}.{method}"
        array = real_array(result, name)
        if array.shape != shape:
            raise ProblemError(f"{name} has shape {array.shape} where {shape} is needed")
        return array
