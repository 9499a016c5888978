# cython: language_level=3
"""Pieces as constraints: boxes, convex sets, and those that users implement."""

from math import nan
from typing import Any

import numpy as np

from policy.arguments import real_array
from policy.errors import ProblemError
from policy.geometry.base import Constraint
from policy.geometry.program import Curve, Program
from policy.geometry.sample import Sample
from policy.numerics.quadratic import Array, arrays
from policy.numerics.scalars import clip

_PRECISION: float = 1e-10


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
    """A curve that is no quadratic: one of some functions of all the controls' coordinates."""

    _functions: Any
    _number: int
    _hull: Any

    def __init__(self, functions: Any, number: int, hull: Any) -> None:
        size = hull.basis.shape[1]
        Curve.__init__(self, np.zeros((1, size + 1)), np.zeros(size + 1))
        self._functions, self._number, self._hull = functions, number, hull

    def value(self, point: Array) -> float:
        return self._functions.values(self._hull.onto(np.array([point.values])))[0, self._number]

    def at(self, point: Array) -> float:
        points, basis = self._hull.onto(np.array([point.values])), self._hull.basis
        with np.errstate(all="ignore"):
            self.assign(Array(self._functions.gradients(points)[0, self._number] @ basis))
            hessian = self._functions.hessians(points)[0, self._number]
            hessian = np.nan_to_num(basis.T @ hessian @ basis, posinf=0, neginf=0)
            self.hessian = [Array(row) for row in hessian]
        return self.value(point)


def _curves(functions: Any, hull: Any) -> list[Any]:
    """Return the curves of some smooth functions, in the free coordinates of a hull."""
    if not hasattr(functions, "squared"):
        return [FormulaCurve(functions, i, hull) for i in range(len(functions.constants))]
    found = []
    for squared, linear in zip(functions.squared, functions.linear, strict=True):
        rows = _reduced(np.vstack([squared[squared.any(axis=1)], linear]), hull)
        found.append(Curve(rows[:-1], rows[-1]))
    return found


def _reduced(rows: Any, hull: Any) -> Any:
    """Return rows ``[a, b]`` in the free coordinates of a hull."""
    return np.column_stack([rows[:, :-1] @ hull.basis, rows[:, -1] - rows[:, :-1] @ hull.offset])


class ConvexShape(Shape):
    """A polyhedron or a curved set, in the standard form of a piece."""

    _program: Program | None

    def __init__(self, number: int, shape: Any, rows: Any, sample: Sample) -> None:
        Shape.__init__(self, number, shape, rows, shape.coordinates.in_means, sample)
        self.costly, self._program = True, None

    def _prepared(self) -> Program:
        if self._program is not None:
            return self._program
        form, rows = self.shape, [term.row for term in self.terms]
        free = [row for row in rows if form.hull.basis[:, row].any()]
        hull = form.hull._replace(basis=form.hull.basis[:, free])
        curves = [curve for functions in form.system.smooth for curve in _curves(functions, hull)]
        # The loss keeps a natural parameter inside its domain, but a mean may reach its end.
        straight = _reduced(form.upper if form.coordinates.in_means else form.system.upper, hull)
        basis = np.column_stack([hull.basis[rows], -hull.offset[rows]])
        program = Program(self.terms, basis, form.centre[free])
        program.inequalities = curves + arrays(straight)
        program.curves, program.owners = curves, [*map(rows.index, free)]
        self._program = program
        return program

    def locate(self) -> float:
        program = self._prepared()
        for i, owner in enumerate(program.owners):
            term = self.terms[owner]
            inside = term.model.inside(term.tally)
            start = term.estimate() if inside == term.tally.mean else term.coordinate(inside)
            program.point.put(i, start)
        program.solve(_PRECISION)
        for u, term in enumerate(self.terms):
            term.move(program.places[u])
        return program.lower

    def side(self, slacks: list[float]) -> float:
        points, errors = np.zeros((2, 1, self.sample.size))
        for term in self.terms:
            points[0, term.row] = term.estimate()
            errors[0, term.row] = term.blur(slacks[term.row]) + 2e-16 * abs(term.estimate())
        with np.errstate(all="ignore"):
            return -1.0 if self.shape.contains(points, errors)[0] else 1.0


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
