"""Polynomials fitted to a slow function, each on one cell of its range."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from expfam.arrays import ROUNDING, TINY, Floats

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
