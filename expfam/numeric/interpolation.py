"""A slow function made fast by polynomials, fitted cell by cell as they are needed.

SciPy's interpolators need their grid beforehand, and this one must span the whole range of floats.
"""

import math
import threading
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from expfam.arrays import ROUNDING, TINY, Flags, Floats, Range
from expfam.errors import FamilyError

#: A function of a short array. It returns values and their errors, or raises `FamilyError`.
Source = Callable[[Floats], tuple[Floats, Floats]]

TERMS = 17
# A cell is one row of numbers. A plain cell is a polynomial in (x - CENTRE)/RADIUS. A cell with a
# FACTOR is that times the exponential of a polynomial in log((x - ANCHOR)/CENTRE)/RADIUS, which
# follows a power law over many octaves.
START, STOP, CENTRE, RADIUS, ANCHOR, FACTOR, FIRST = range(7)

_NODES = (1 - np.cos(np.linspace(0, np.pi, TERMS))) / 2
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, TERMS - k - 1)) for k in range(TERMS)]
)
#: How much larger the function may be at one place of a plain cell than at another.
_SPREAD = 16


def evaluate(rows: Floats, x: Floats) -> Floats:
    """Return each cell's value at its own point."""
    t = x - rows[:, CENTRE]
    wide = rows[:, FACTOR].nonzero()[0]
    if len(wide):
        t[wide] = np.log((x[wide] - rows[wide, ANCHOR]) / rows[wide, CENTRE])
    powers = np.empty((len(x), TERMS - 1))
    powers[:] = (t / rows[:, RADIUS])[:, None]
    np.multiply.accumulate(powers, axis=1, out=powers)
    values = np.einsum("ij,ij->i", powers, rows[:, FIRST + 1 :]) + rows[:, FIRST]
    if len(wide):
        values[wide] = rows[wide, FACTOR] * np.exp(values[wide])
    return values


def constant_cell(start: float, stop: float, value: float) -> Floats:
    """Return a cell with one value. NaN means that the source must be asked directly."""
    return np.concatenate([[start, stop, start, np.inf, 0, 0, value], np.zeros(TERMS - 1)])


def plain_cell(source: Source, start: float, stop: float, may_cross: bool) -> Floats | None:
    """Fit a polynomial, or return None if none is as accurate as the source."""
    centre, radius = start / 2 + stop / 2, (stop - start) / 2
    values, errors = source(np.array([start, centre, stop]))
    if _saturated(values):
        return constant_cell(start, stop, values[0])
    if not _even(values, errors, may_cross):
        return None
    nodes = np.append(start + (stop - start) * _NODES[:-1], stop)
    values, errors = source(nodes)
    if not _even(values, errors, may_cross):
        return None
    middle, size = values[TERMS // 2], abs(values).max() or 1.0
    noise = (errors.max() + TINY) / size
    powers = _fit((nodes - centre) / radius, values / size - middle / size, noise)
    if powers is None or not np.isfinite(abs(powers * size).sum() + middle):
        return None
    return np.concatenate(
        [[start, stop, centre, radius, 0, 0, middle + powers[0] * size], powers[1:] * size]
    )


def wide_cell(source: Source, start: float, stop: float, anchor: float) -> Floats | None:
    """Fit a near power of the distance from an anchor, or return None."""
    first, last = start - anchor, stop - anchor
    centre, radius = first * np.sqrt(last / first), np.log(last / first) / 2
    values, errors = source(np.array([start, anchor + centre, stop]))
    if _saturated(values):
        return constant_cell(start, stop, values[0])
    logs = np.log(values / values[1])
    steady = abs(logs[0] + logs[2]) < 0.1 * abs(radius) and abs(logs[0]) < 24
    if not (steady and (errors < 1e-9 * abs(values)).all() and abs(values).min() > 1e-290):
        return None
    nodes = np.concatenate(
        [[start], anchor + centre * np.exp(radius * (2 * _NODES[1:-1] - 1)), [stop]]
    )
    factor = values[1]
    values, errors = source(nodes)
    logs, noise = np.log(values / factor), errors / abs(values)
    # The noisiest node would spoil the accuracy at all the others.
    if not noise.max() <= _SPREAD * (noise.min() + ROUNDING):
        return None
    t = np.log((nodes - anchor) / centre) / radius
    powers = _fit(t, logs, noise.max() + ROUNDING * abs(logs).max())
    return (
        None if powers is None else np.append([start, stop, centre, radius, anchor, factor], powers)
    )


def _fit(t: Floats, values: Floats, noise: float) -> Floats | None:
    """Return the coefficients of the powers of t, if the Chebyshev series has died out."""
    series = np.linalg.solve(chebyshev.chebvander(t, TERMS - 1), values)
    return series @ _TO_POWERS if abs(series[-2:]).max() <= 8 * ROUNDING + noise else None


def _saturated(values: Floats) -> bool:
    return values[0] in (0, np.inf, -np.inf) and bool((values == values[0]).all())


def _even(values: Floats, errors: Floats, may_cross: bool) -> bool:
    """Whether an error relative to the largest value is also small beside the others."""
    if not np.isfinite(values).all():
        return False
    if may_cross and np.sign(values[0]) * np.sign(values[-1]) < 0:
        return True
    allowed = np.maximum(abs(values), (errors + TINY) / ROUNDING)
    return bool(allowed.max() / _SPREAD <= allowed.min())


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
        nothing = constant_cell(-np.inf, -np.inf, np.nan)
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
        values = evaluate(rows, x)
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
            if (cell := self._tried(x, wide_cell, span, anchor)) is not None:
                return cell
        for depth in range(_DEEPEST):
            if not 1e4 * math.ulp(max(abs(start), abs(stop))) < stop - start:
                break
            if (cell := self._tried(x, plain_cell, (start, stop), depth >= 2)) is not None:
                return cell
            middle = start / 2 + stop / 2
            start, stop = (start, middle) if x < middle else (middle, stop)
        return constant_cell(start, stop, np.nan)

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
