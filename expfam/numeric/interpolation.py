"""A slow function made fast by polynomials, fitted cell by cell as they are needed."""

import math
import threading
from collections.abc import Callable
from functools import cached_property

import numpy as np

from expfam.arrays import Flags, Floats, Range
from expfam.errors import FamilyError
from expfam.numeric import cells
from expfam.numeric.cells import START, STOP, Source

_DEEPEST = 30
#: The numbers of octaves that a wide cell is tried with.
_OCTAVES = (16, 8, 4)


class Interpolant:
    """Interpolates a source on an open range, to about the accuracy of the source.

    The cells depend on the source alone, so a value never depends on what was asked before it.
    Where no polynomial fits, the source is asked directly. With ``wide``, cells of many octaves
    are tried first, which pays if the source costs no more far away than nearby.
    """

    def __init__(self, source: Source, bounds: Range, wide: bool) -> None:
        self._source, self._wide = source, wide
        low, high = bounds
        self._anchors = sorted(a for a in {low, 0.0, high} if math.isfinite(a) and low <= a <= high)
        self._lock = threading.RLock()
        nothing = cells.constant_cell(-np.inf, -np.inf, np.nan)
        self._state = nothing[:1], nothing[None, :]
        self._split: set[Range] = set()

    def __call__(self, x: Floats) -> Floats:
        """Return the values at points inside the range."""
        if x.ndim != 1:
            return self(x.ravel()).reshape(x.shape)
        starts, known = self._state
        rows = known.take(starts.searchsorted(x, "right") - 1, axis=0)
        missing = x >= rows[:, STOP]
        if np.count_nonzero(missing):
            self._extend(np.unique(x[missing]))
            return self(x)
        values = cells.evaluate(rows, x)
        direct = values != values
        if np.count_nonzero(direct):
            points, where = np.unique(x[direct], return_inverse=True)
            values[direct] = np.array([self._source(p[None])[0][0] for p in points])[where]
        return values

    @cached_property
    def _edges(self) -> Floats:
        """Half octaves of the distance from the nearest of 0 and the ends."""
        steps = np.ldexp(np.array([[1], [1.5]]), np.arange(-1074, 1024)).ravel()
        edges = [np.array([*self._anchors, -np.finfo(float).max, np.inf])]
        for anchor in self._anchors:
            points = anchor + np.append(steps, -steps)
            edges.append(points[self._nearest(anchor, points)])
        return np.unique(np.concatenate(edges))

    def _nearest(self, anchor: float, points: Floats) -> Flags:
        """Whether no other anchor lies between a point and this one, or is closer to it."""
        owned = np.ones(len(points), bool)
        for other in set(self._anchors) - {anchor}:
            owned &= np.sign(other - anchor) * (points - (anchor + other) / 2) <= 0
        return owned

    def _extend(self, points: Floats) -> None:
        with self._lock:
            while len(points):
                starts, known = self._state
                place = int(starts.searchsorted(points[0], "right"))
                stop = known[place - 1, STOP]
                if points[0] >= stop:
                    cell = self._cell(float(points[0]))
                    known, stop = np.insert(known, place, cell, axis=0), cell[STOP]
                    self._state = known[:, START].copy(), known
                points = points[points.searchsorted(stop) :]

    def _cell(self, x: float) -> Floats:
        place = self._edges.searchsorted(x, "right")
        start, stop = self._edges[place - 1 : place + 1].tolist()
        for anchor, span in self._wide_spans(start / 2 + stop / 2) if self._wide else ():
            if (cell := self._tried(x, cells.wide_cell, span, anchor)) is not None:
                return cell
        for depth in range(_DEEPEST):
            if not 1e4 * math.ulp(max(abs(start), abs(stop))) < stop - start:
                break
            if (cell := self._tried(x, cells.plain_cell, (start, stop), depth >= 2)) is not None:
                return cell
            middle = start / 2 + stop / 2
            start, stop = (start, middle) if x < middle else (middle, stop)
        return cells.constant_cell(start, stop, np.nan)

    def _wide_spans(self, x: float) -> list[tuple[float, Range]]:
        """Return nested spans of whole octaves around a point, the widest first."""
        spans = []
        for anchor in self._anchors if math.isfinite(x) else ():
            octave = math.frexp(x - anchor)[1] - 1
            for count in _OCTAVES:
                gaps = np.ldexp(
                    math.copysign(1, x - anchor), octave // count * count + np.array([0, count])
                )
                ends = np.sort(anchor + gaps)
                roomy = abs(gaps[0]) > 1e3 * math.ulp(anchor) and np.isfinite(ends).all()
                if roomy and ends[0] < x < ends[1] and self._nearest(anchor, ends).all():
                    spans.append((anchor, (float(ends[0]), float(ends[1]))))
        return spans

    def _tried(
        self, x: float, fit: Callable[..., Floats | None], span: Range, option: float
    ) -> Floats | None:
        if span in self._split:
            return None
        try:
            cell = fit(self._source, *span, option)
        except FamilyError:
            self._source(np.array([x]))  # give up at once if the point itself is at fault
            cell = None
        if cell is None:
            self._split.add(span)
        return cell
