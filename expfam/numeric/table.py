"""A slow function made fast by polynomials, fitted cell by cell as they are needed."""

import math
import threading
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from expfam.arrays import ROUNDING, TINY, Floats, Range
from expfam.errors import FamilyError

#: A function of a short array. It returns values and their errors, or raises `FamilyError`.
Source = Callable[[Floats], tuple[Floats, Floats]]

_TERMS = 17
_NODES = (1 - np.cos(np.linspace(0, np.pi, _TERMS))) / 2
_TO_POWERS = np.array(
    [
        np.pad(chebyshev.cheb2poly(row[: k + 1]), (0, _TERMS - k - 1))
        for k, row in enumerate(np.eye(_TERMS))
    ]
)
_DEEPEST = 30
#: How much larger the function may be at one place of a cell than at another.
_SPREAD = 16
# The columns of a cell: where it starts and stops, its centre and half its width, its coefficients.
_START, _STOP, _CENTRE, _RADIUS, _FIRST = range(5)


class Table:
    """Interpolates a source on an open range, to about the accuracy of the source.

    The cells depend on the source alone, so a value never depends on what was asked before it.
    Where no polynomial fits, the source is asked directly.
    """

    def __init__(self, source: Source, bounds: Range) -> None:
        self._source, self._bounds = source, bounds
        self._lock = threading.RLock()
        nothing = np.append([-np.inf, -np.inf], np.zeros(_TERMS + 2))
        self._state = nothing[:1], nothing[None, :]
        self._split: set[Range] = set()

    def __call__(self, x: Floats) -> Floats:
        """Return the values at a one-dimensional array of points inside the range."""
        starts, cells = self._state
        rows = cells.take(starts.searchsorted(x, "right") - 1, axis=0)
        missing = x >= rows[:, _STOP]
        if np.count_nonzero(missing):
            self._extend(np.unique(x[missing]))
            return self(x)
        powers = np.empty((len(x), _TERMS - 1))
        powers[:] = ((x - rows[:, _CENTRE]) / rows[:, _RADIUS])[:, None]
        np.multiply.accumulate(powers, axis=1, out=powers)
        values = np.einsum("ij,ij->i", powers, rows[:, _FIRST + 1 :]) + rows[:, _FIRST]
        direct = values != values
        if np.count_nonzero(direct):
            points, where = np.unique(x[direct], return_inverse=True)
            values[direct] = np.array([self._source(p[None])[0][0] for p in points])[where]
        return values

    @cached_property
    def _edges(self) -> Floats:
        """Half octaves of the distance from the nearest of 0 and the ends."""
        low, high = self._bounds
        anchors = sorted(a for a in {low, 0.0, high} if math.isfinite(a) and low <= a <= high)
        steps = np.ldexp(np.array([[1], [1.5]]), np.arange(-1074, 1024)).ravel()
        edges = [np.array([*anchors, -np.finfo(float).max, np.inf])]
        for anchor in anchors:
            points = anchor + np.append(steps, -steps)
            nearest = np.min([abs(points - other) for other in anchors], axis=0)
            edges.append(points[abs(points - anchor) <= nearest])
        return np.unique(np.concatenate(edges))

    def _extend(self, points: Floats) -> None:
        with self._lock:
            while len(points):
                starts, cells = self._state
                place = int(starts.searchsorted(points[0], "right"))
                stop = cells[place - 1, _STOP]
                if points[0] >= stop:
                    cell = self._cell(points[0])
                    cells, stop = np.insert(cells, place, cell, axis=0), cell[_STOP]
                    self._state = cells[:, _START].copy(), cells
                points = points[points.searchsorted(stop) :]

    def _cell(self, x: float) -> Floats:
        place = self._edges.searchsorted(x, "right")
        start, stop = self._edges[place - 1 : place + 1].tolist()
        coefficients = None
        for depth in range(_DEEPEST):
            if not 1e4 * math.ulp(max(abs(start), abs(stop))) < stop - start:
                break
            if (start, stop) not in self._split:
                try:
                    coefficients = self._fit(start, stop, depth)
                except FamilyError:
                    self._source(np.array([x]))  # give up at once if the point itself is at fault
                if coefficients is not None:
                    break
                self._split.add((start, stop))
            middle = start / 2 + stop / 2
            start, stop = (start, middle) if x < middle else (middle, stop)
        if coefficients is None:
            coefficients = np.full(_TERMS, np.nan)
        return np.append([start, stop, start / 2 + stop / 2, (stop - start) / 2], coefficients)

    def _fit(self, start: float, stop: float, depth: int) -> Floats | None:
        centre, radius = start / 2 + stop / 2, (stop - start) / 2
        values, errors = self._source(np.array([start, centre, stop]))
        if values[0] in (0, np.inf, -np.inf) and (values == values[0]).all():
            return np.append(values[0], np.zeros(_TERMS - 1))
        if not _even(values, errors, depth):
            return None
        nodes = np.append(start + (stop - start) * _NODES[:-1], stop)
        values, errors = self._source(nodes)
        if not _even(values, errors, depth):
            return None
        middle, size = values[_TERMS // 2], abs(values).max() or 1.0
        basis = chebyshev.chebvander((nodes - centre) / radius, _TERMS - 1)
        series = np.linalg.solve(basis, values / size - middle / size)
        noise = (errors.max() + TINY) / size
        if not abs(series[-2:]).max() <= 8 * ROUNDING + noise:
            return None
        coefficients = series @ _TO_POWERS * size
        coefficients[0] += middle
        return coefficients if np.isfinite(abs(coefficients).sum()) else None


def _even(values: Floats, errors: Floats, depth: int) -> bool:
    """Whether an error relative to the largest value is also small beside the others."""
    sizes = abs(values)
    if not np.isfinite(sizes).all():
        return False
    crossing = depth >= 2 and np.sign(values[0]) * np.sign(values[-1]) < 0
    if crossing:
        return True
    allowed = np.maximum(sizes, (errors + TINY) / ROUNDING)
    return bool(allowed.max() / _SPREAD <= allowed.min())
