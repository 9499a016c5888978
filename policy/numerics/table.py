# cython: language_level=3, boundscheck=False, wraparound=False
"""A smooth convex function as piecewise polynomials, which are fitted when they are first needed.

The cells do not depend on the order in which points are asked for, so neither does any value.
"""

from math import inf, nan, sqrt
from threading import Lock
from typing import Any

import numpy as np

from expfam import FamilyError
from policy.numerics.scalars import Vector, segment, view

#: The second derivative is interpolated at so many points, so the function has two more terms.
_NODES: int = 10
_TERMS: int = 12
_PLACES = np.cos(np.pi * np.arange(2 * _NODES - 1) / (2 * _NODES - 2))
#: The relative error that the second derivative may have between its nodes.
_TOLERANCE: float = 2e-12
#: A cell is halved at most so many times for want of a fit.
_MOST_HALVINGS: int = 12
#: The cells that were used last are kept in so many slots, each for a short stretch of points.
_SLOTS: int = 2048
_SLOTS_PER_UNIT: float = 128.0
_CHANGE = Lock()


class Cell:
    """An interval on which the function is called directly."""

    low: float
    high: float
    functions: Any
    #: How many of the cells around this one could not be fitted, or -1 once it is final.
    failures: int

    def __init__(self, low: float, high: float, functions: Any, failures: int) -> None:
        self.low, self.high, self.functions, self.failures = low, high, functions, failures

    def value(self, x: float) -> float:
        return float(self.functions[0](x))

    def slope(self, x: float) -> float:
        return float(self.functions[1](x))

    def curvature(self, x: float) -> float:
        return float(self.functions[2](x))


class FittedCell(Cell):
    """A cell with polynomials in a variable that runs from -1 to 1."""

    _middle: float
    _scale: float
    #: The coefficients of the function, of its slope and of its curvature, one after another.
    _coefficients: Vector

    def __init__(self, low: float, high: float, functions: Any, curvature: Any) -> None:
        super().__init__(low, high, functions, -1)
        self._middle, radius = (low + high) / 2, (high - low) / 2
        powers = np.arange(1, _TERMS)
        slope = np.append(functions[1](self._middle), radius * curvature / powers[: _TERMS - 2])
        value = np.append(functions[0](self._middle), radius * slope / powers)
        self._coefficients = view([*value, *slope, 0, *curvature, 0, 0])
        self._scale = 1 / radius

    def _polynomial(self, x: float, start: int) -> float:
        # Two chains of Horner's rule run side by side in the processor.
        place = (x - self._middle) * self._scale
        square, even, odd = place * place, 0.0, 0.0
        for power in range(start + _TERMS - 2, start - 1, -2):
            even = even * square + self._coefficients[power]
            odd = odd * square + self._coefficients[power + 1]
        return even + place * odd

    def value(self, x: float) -> float:
        return self._polynomial(x, 0)

    def slope(self, x: float) -> float:
        return self._polynomial(x, _TERMS)

    def curvature(self, x: float) -> float:
        return self._polynomial(x, 2 * _TERMS)


class Table:
    """The cells of one function on an open interval.

    ``functions`` are the function and its two derivatives, each of which takes arrays.
    """

    #: The whole interval, its parts in order, and their ends.
    _root: Cell
    _cells: list[Cell]
    _edges: Vector
    _recent: list[Cell]
    #: The last point at which the function was wanted, and its value there.
    _latest: tuple[float, float]

    def __init__(self, low: float, high: float, functions: Any) -> None:
        self._root = Cell(low, high, functions, 0)
        self._cells, self._edges = [self._root], view([low, high])
        self._recent = [Cell(inf, inf, functions, -1)] * _SLOTS
        self._latest = nan, nan

    def value(self, x: float) -> float:
        """Return the function's value. The terms of a constraint often share their point."""
        point, value = self._latest
        if point != x:
            value = self.cell(x).value(x)
            self._latest = x, value
        return value

    def cell(self, x: float) -> Cell:
        """Return the cell that holds a point."""
        slot: int = int(x * _SLOTS_PER_UNIT) if abs(x) < 1e15 else 0
        slot &= _SLOTS - 1
        cell = self._recent[slot]
        if cell.low <= x < cell.high:
            return cell
        while self._root.low < x < self._root.high and abs(x) <= 1e300:
            cell = self._cells[segment(x, self._edges)]
            if cell.failures < 0 and cell.low <= x < cell.high:
                self._recent[slot] = cell
                return cell
            self._divide(cell)
        return self._root

    def _divide(self, cell: Cell) -> None:
        """Fit a cell or halve it, and list the edges, which another thread may have left behind."""
        is_small = cell.failures >= 0 and self._is_small(cell)
        parts = [_fitted(cell) if is_small else cell]
        if parts[0].failures >= 0:
            middle, failures = self._middle(cell.low, cell.high), cell.failures + is_small
            ends = (cell.low, middle), (middle, cell.high)
            parts = [Cell(low, high, cell.functions, failures) for low, high in ends]
        with _CHANGE:
            if cell in self._cells:
                place = self._cells.index(cell)
                self._cells[place : place + 1] = parts
            self._edges = view([*[each.low for each in self._cells], self._root.high])

    def _is_small(self, cell: Cell) -> bool:
        """Whether a cell is narrow beside its distance from the ends, or too narrow to halve."""
        width, size = cell.high - cell.low, min(abs(cell.low), abs(cell.high))
        room = min(cell.low - self._root.low, self._root.high - cell.high, 2 * size + 2)
        return width <= max(room / 2, 1e-12 * size, 1e-300)

    def _middle(self, low: float, high: float) -> float:
        """Halve an interval, on a scale of logarithms if it spans several orders of magnitude."""
        least, most = self._root.low, self._root.high
        if low == -inf and high == inf:
            return 0.0
        if low - least < most - high or (most == inf and least > -inf):
            origin, sign = least, 1.0
        elif most < inf:
            origin, sign = most, -1.0
        else:
            origin, sign = (-1.0, 1.0) if low >= 0 else (1.0, -1.0)
        near = min(abs(low - origin), abs(high - origin))
        far = max(abs(low - origin), abs(high - origin))
        if far == inf:
            distance = max(min(2 * near * near, 2e300), 2 * near, 1.0, 1e-6 * abs(origin))
        elif near == 0:
            distance = max(far * min(far, 0.5), min(far / 2, 1e-12 * abs(origin)), far * 1e-30)
        else:
            distance = sqrt(near) * sqrt(far) if far > 4 * near else (near + far) / 2
        return origin + sign * distance


def _fitted(cell: Cell) -> Cell:
    """Return a final cell in place of another, or that one if it should be halved."""
    centre, radius = (cell.low + cell.high) / 2, (cell.high - cell.low) / 2
    direct = Cell(cell.low, cell.high, cell.functions, -1)
    if radius < 1e-10 * abs(centre) or radius < 1e-300:
        return direct
    points = centre + radius * _PLACES
    try:
        with np.errstate(all="ignore"):
            values = cell.functions[2](points)
            sound = (values > 1e-305) & (values < 1e305)
            if not sound.any():
                return direct
            powers = np.vander((points - centre) / radius, _NODES, increasing=True)
            found = np.linalg.solve(powers[::2], values[::2])
            if sound.all() and abs(powers @ found / values - 1).max() < _TOLERANCE:
                return FittedCell(cell.low, cell.high, cell.functions, found)
    except FamilyError:
        pass
    return direct if cell.failures >= _MOST_HALVINGS else cell
