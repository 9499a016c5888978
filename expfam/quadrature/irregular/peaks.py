"""Peaks and dips of T or h that are narrow enough to fall between the nodes of a quadrature.

A formula gets such a peak from a part that turns there and is itself smooth, as (log y - 1)^2 is
in 1 + exp(-10^6 (log y - 1)^2). So the parts are scanned for turns. The search is a heuristic.
"""

import itertools

import numpy as np
import sympy as sp
from sympy.functions.elementary.hyperbolic import HyperbolicFunction

from expfam.arrays import Flags, Floats
from expfam.errors import FamilyError
from expfam.numeric.float_formula import FloatFormula
from expfam.numeric.rounding_error import with_error
from expfam.quadrature.segments import MOST_CUTS, jumps
from expfam.quadrature.substitutions import Density
from expfam.symbolic.simplify import is_linear
from expfam.symbols import y

#: The distances from 0 and from each finite end at which a part is scanned.
_SCANNED = 2.0 ** np.linspace(-40, 40, 80 * 32 + 1)
#: Where an interval is sampled to close in on a turn; unevenly, so that no wave keeps step.
_STEPS = np.linspace(0, 1, 33) ** 1.2
_REFINEMENTS = 10
#: These can make a peak where their argument passes through 0.
_BENDING = (sp.exp, HyperbolicFunction, sp.erf, sp.erfc, sp.atan)
#: The shrinking steps at which a turn is examined.
_SHRINKING = 4.0 ** -np.arange(14)


def narrow_peaks(T: sp.Expr, h: sp.Expr, low: float, high: float) -> list[float]:
    """Return where they are between two ends, or raise if they are too many to follow."""
    parts = _parts(T, h)
    if not parts:
        return []
    anchors = np.array([x for x in (low, 0.0, high) if np.isfinite(x)])
    grid = np.unique(anchors[:, None] + np.concatenate([-_SCANNED, _SCANNED]))
    grid = grid[(low < grid) & (grid < high)]
    density, found = None, []
    for part in parts:
        formula = FloatFormula(part, y)
        left, right = _turns(formula, grid)
        apart = ~((left[:, None] < anchors) & (anchors < right[:, None])).any(axis=1)
        left, right = left[apart], right[apart]
        # Of a wave with this many turns only some are examined, and they stand for the rest.
        many = len(left) > 2 * MOST_CUTS
        middle = (left + right) / 2
        gaps = np.diff(middle, prepend=-np.inf, append=np.inf)
        room = abs(middle[:, None] - anchors).min(axis=1) / 8
        room = np.minimum(room, np.minimum(gaps[:-1], gaps[1:]) / 16)
        # Far from an anchor a wave outruns the scan, so the turns that it resolves best go first.
        best = np.argsort(-room / (right - left))[: 2 * MOST_CUTS]
        points, single = _located(formula, left[best], right[best])
        if not single.any():
            continue
        points, reach = points[single], room[best][single]
        density = density or Density(T, h, y)
        narrow = points[_is_narrow(density, points, reach)]
        if len(narrow) > MOST_CUTS or (many and len(narrow) > 2):
            raise FamilyError(
                f"T or h has a very narrow peak or dip at y = {min(narrow, key=abs):.6g}, and too "
                "many more like it to integrate. Such a family is not supported."
            )
        found += narrow.tolist()
    return found


def _parts(*formulas: sp.Expr) -> list[sp.Expr]:
    """Return what turns where an argument turns or is 0, or between two jumps."""
    whole = sp.Tuple(*formulas)
    calls = whole.atoms(sp.Function, sp.Pow, sp.Max, sp.Min)
    parts = {part for call in calls for part in call.args if isinstance(part, sp.Expr)}
    parts |= {sp.Abs(call.args[0], evaluate=False) for call in whole.atoms(*_BENDING)}
    steps = {step for step in jumps(whole) if not is_linear(step, y)}
    parts |= steps | {a * b for a, b in itertools.product(steps, jumps(whole)) if a != b}
    return sorted((part for part in parts if not is_linear(part, y)), key=sp.default_sort_key)


def _turns(part: FloatFormula, grid: Floats) -> tuple[Floats, Floats]:
    """Return the ends of the intervals in which a part changes direction beyond its rounding."""
    values, errors = with_error(part, grid)
    rises = np.diff(values)
    moving = np.flatnonzero(abs(rises) > 4 * (errors[:-1] + errors[1:]))
    turning = np.diff(rises[moving] > 0)
    return grid[moving[:-1][turning]], grid[moving[1:][turning] + 1]


def _located(part: FloatFormula, left: Floats, right: Floats) -> tuple[Floats, Flags]:
    """Close in on the turn in each interval, and say which intervals hide no others."""
    points = left[:, None] + (right - left)[:, None] * _STEPS
    values = part.function(points)
    way = np.sign(2 * values[:, [len(_STEPS) // 2]] - values[:, [0]] - values[:, [-1]])
    single = np.diff(np.diff(values) > 0).sum(axis=1) <= 2
    rows = np.arange(len(left))
    for _ in range(_REFINEMENTS):
        top = np.clip((way * part.function(points)).argmax(axis=1), 1, len(_STEPS) - 2)
        left, right = points[rows, top - 1], points[rows, top + 1]
        points = left[:, None] + (right - left)[:, None] * _STEPS
    return (left + right) / 2, single


def _is_narrow(density: Density, points: Floats, reach: Floats) -> Flags:
    """Whether T or h has levelled off within a quarter of a distance from each point."""
    sides = np.array([-1, 0, 1])[:, None, None]
    T, T_error, log_h, log_h_error = density(points[:, None] + sides * reach[:, None] * _SHRINKING)
    h = np.exp(log_h - log_h.max(axis=(0, 2), keepdims=True))
    in_h = _levels_off(h, np.where(h > 0, h * log_h_error, 0))
    # Quadrature finds a peak by itself if the logarithm slopes toward it from afar.
    in_h &= _levels_off(log_h, log_h_error) | np.isinf(log_h[..., 1:]).any(axis=0)
    return np.asarray((_levels_off(T, T_error) | in_h).any(axis=1))


def _levels_off(values: Floats, errors: Floats) -> Flags:
    """Whether a second difference is almost that of a step 4 times as long; smooth gives 1/16."""
    bend = abs(values[0] - 2 * values[1] + values[2])
    noise = 8 * errors.max(axis=0) + 1e-11 * abs(values).max(axis=(0, 2))[:, None]
    return np.asarray(bend[:, 1:] > 0.75 * bend[:, :-1] + noise[:, 1:] + noise[:, :-1])
