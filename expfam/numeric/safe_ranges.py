"""Where each float form of a function is accurate."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy as sp

from expfam.arrays import ROUNDING, Flags, Floats, Range, distance_to_ends
from expfam.numeric.float_formula import FloatFormula
from expfam.numeric.rounding_error import with_error
from expfam.numeric.special_functions import ELEMENTARY
from expfam.symbolic.stable_forms import candidates

_TRUSTED = {*ELEMENTARY, "log_gamma", "polygamma"}
_OCTAVES = np.concatenate(
    [np.arange(-1074, -64, 2), np.arange(-256, 256) / 4, np.arange(64, 1024, 2)]
)
_MOST_ZEROS = 40


class SafeRange(NamedTuple):
    """A closed interval, and a formula that is accurate on it."""

    low: float
    high: float
    formula: FloatFormula


def safe_ranges(
    expr: sp.Expr, x: sp.Symbol, bounds: Range, centre: float, exact: Callable[[float], float]
) -> list[SafeRange]:
    """Return intervals in order of preference. They may overlap, and need not cover the bounds."""
    forms = [
        form
        for form in candidates(expr, x)
        if all(type(f).__name__ in _TRUSTED for f in form.atoms(sp.Function))
    ]
    if not forms:
        return []
    formulas = sorted((FloatFormula(form, x) for form in forms), key=lambda f: len(f.steps))
    grid = _grid(bounds)
    found = [s for formula in formulas for s in _ranges(formula, grid, bounds)]
    # Probes near the centre count for most, so that ordinary values share one formula.
    place = np.searchsorted(grid, centre)
    worth = 1 / (1 + (abs(np.arange(len(grid)) - place) / 200) ** 2)
    worth[np.abs(grid) < 1e-20 * abs(centre)] /= 100
    chosen: list[SafeRange] = []
    while found:
        gains = [worth[(grid >= s.low) & (grid <= s.high)].sum() for s in found]
        if max(gains) == 0:
            break
        best = found.pop(next(i for i, gain in enumerate(gains) if gain >= 0.999 * max(gains)))
        inside = (grid >= best.low) & (grid <= best.high)
        if _confirmed(best.formula, grid[inside], centre, exact):
            chosen.append(best)
            worth[inside] = 0
    return chosen


def usable_ranges(formula: FloatFormula, bounds: Range) -> list[SafeRange]:
    """Return the intervals on which a formula is shown to keep seven digits."""
    return _ranges(formula, _grid(bounds), bounds, 1e-7)


def _grid(bounds: Range) -> Floats:
    steps = np.concatenate([[0], np.exp2(_OCTAVES), [np.finfo(float).max]])
    anchors = [a for a in {0.0, *bounds} if math.isfinite(a)]
    points = np.concatenate([a + sign * steps for a in anchors for sign in (1, -1)])
    points = np.append(points, np.nextafter(bounds, bounds[::-1]))
    return np.unique(points[(points > bounds[0]) & (points < bounds[1])])


def _accurate(formula: FloatFormula, x: Floats, bounds: Range, allowed: float) -> Flags:
    """Whether the error is a few roundings of the argument and the value, and small in itself.

    A relative error of ``allowed`` is accepted on top of that.
    """
    value, error = with_error(formula, x)
    scale = np.minimum(abs(x), distance_to_ends(x, bounds))
    nearby = formula.trace(x - np.copysign(1e-6 * scale, x))[formula.result]
    swing = np.nan_to_num(abs(nearby - value) * 1e6, posinf=0)
    backward = 64 * ROUNDING * abs(value) + 64 * ROUNDING * swing * np.fmax(abs(x) / scale, 1)
    forward = 1e-12 * abs(value) + 16 * ROUNDING * swing
    spare = allowed * (abs(value) + np.minimum(swing, 1))
    return np.isfinite(error) & (error <= np.fmin(backward, forward) + spare + 1e-320)


def _ranges(
    formula: FloatFormula, grid: Floats, bounds: Range, allowed: float = 0.0
) -> list[SafeRange]:
    good = _accurate(formula, grid, bounds, allowed)
    zeros = _cancellations(formula, grid, good)
    if zeros is None:
        return []
    if len(zeros):
        offsets = np.exp2(-np.arange(2, 54.0))
        extra = np.outer(zeros, 1 + np.concatenate([-offsets, [0], offsets])).ravel()
        extra = extra[(extra > bounds[0]) & (extra < bounds[1])]
        grid, first = np.unique(np.append(grid, extra), return_index=True)
        good = np.append(good, _accurate(formula, extra, bounds, allowed))[first]
    changes = np.flatnonzero(np.diff(np.concatenate([[False], good, [False]])))
    runs = zip(changes[::2], changes[1::2] - 1, strict=True)
    return [SafeRange(float(grid[i]), float(grid[j]), formula) for i, j in runs if j - i >= 8]


def _cancellations(formula: FloatFormula, grid: Floats, good: Flags) -> Floats | None:
    """Locate the zeros of the formula's sums between probes. None if there are too many."""
    zeros = []
    values = formula.trace(grid)
    for index in (s.place for s in formula.steps if s.operation in (np.add, np.subtract)):
        total = values[index]
        size, sign = abs(total), np.sign(total)
        dip = (size[1:-1] < 0.9 * np.maximum(size[:-2], size[2:])) | (sign[:-2] * sign[2:] < 0)
        dip &= (size[1:-1] <= size[:-2]) & (size[1:-1] <= size[2:]) & (size[1:-1] > 1e-300)
        dip |= (sign[:-2] * sign[1:-1] < 0) | ((size[1:-1] == 0) & (size[:-2] * size[2:] > 0))
        places = np.flatnonzero(dip & good[1:-1] & (good[:-2] | good[2:]) & (grid[1:-1] != 0))
        if len(places) > _MOST_ZEROS:
            return None
        if len(places):
            zeros.append(_least(formula, index, grid[places], grid[places + 2]))
    return np.unique(np.concatenate(zeros)) if zeros else np.zeros(0)


def _least(formula: FloatFormula, index: int, low: Floats, high: Floats) -> Floats:
    rows = np.arange(len(low))
    for _ in range(9):
        points = np.linspace(low, high, 129, axis=1)
        best = np.nan_to_num(abs(formula.trace(points)[index]), nan=np.inf).argmin(axis=1)
        low, high = points[rows, np.maximum(best - 1, 0)], points[rows, np.minimum(best + 1, 128)]
    return points[rows, best]


def _confirmed(
    formula: FloatFormula, inside: Floats, centre: float, exact: Callable[[float], float]
) -> bool:
    """Compare with arbitrary precision, in case a rewriting or a library function is at fault."""
    near = np.clip(centre + 0.37 * abs(centre or 1), inside[0], inside[-1])
    ordinary = inside[(abs(inside) > 1e-12) & (abs(inside) < 1e12)]
    points = np.append(ordinary[:: len(ordinary) // 3 + 1], near)
    values, errors = with_error(formula, points)
    truth = np.array([exact(point) for point in points.tolist()])
    return not (abs(values - truth) > 16 * errors + 4 * ROUNDING * abs(truth)).any()
