"""The formulas that the likelihood of a two-parameter family needs, which are derived once."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from expfam.numeric.float_formula import FloatFormula
from expfam.vector.chart import COORDINATES, Chart

#: A bound on the relative rounding error of the loss's terms, and of the sums in them.
_ROUNDING = 1e-14


@lru_cache(64)
def formulas_of(chart: Chart) -> list[FloatFormula]:
    """Return the loss, its tangent plane, Newton's step, the quantity and its inverse.

    Their symbols are the coordinates, the averages, and for each coordinate 1 if it is free.
    """
    (r, nu), t, free = COORDINATES, sp.symbols("t1 t2", real=True), sp.symbols("f1 f2", real=True)
    loss = chart.log_partition - sp.expand(np.dot(chart.natural, t))
    noise = _ROUNDING * sum(map(abs, sp.Add.make_args(loss)))
    first = [loss.diff(r), loss.diff(nu)]
    second, rise = [first[0].diff(r), first[1].diff(nu)], chart.quantity.diff(r)
    cross = mixed = first[0].diff(nu)
    for i, axis in enumerate(chart.axes):
        if axis.kind == "ratio":
            cross = sp.expand(mixed - first[i] / COORDINATES[1 - i])
    ties = [cross * free[0] * free[1] / second[1 - i] for i in (0, 1)]
    variances = [free[i] / (second[i] - cross * ties[i]) for i in (0, 1)]
    moves = [(first[1 - i] * ties[i] - first[i]) * variances[i] for i in (0, 1)]
    step = loss, noise, -np.dot(moves, first), first[0] / rise, variances[0] * rise**2
    plane = loss - noise, *first, mixed
    formulas = [loss], plane, [*step, *moves, *variances], [chart.quantity], [chart.inverse]
    return [FloatFormula(sp.Tuple(*each), r, nu, *t, *free) for each in formulas]


@lru_cache(128)
@np.errstate(all="ignore")
def power_law(chart: Chart, axis: int) -> tuple[float, list[Any]]:
    """Fit the standard deviation that sizes a stake by powers of the distances to the ends.

    Any function of the state keeps the guarantee, and the range of this one is easy to find.
    Returns the log of a factor, and for each power the coordinate, its end and the exponent.
    """
    grids = []
    for i, (kind, low, high) in enumerate(chart.axes):
        # Most data come from members that are more concentrated than the ordinary one.
        shift = math.copysign(4, high + low) * (kind == "scale")
        grids.append(chart.around(i, np.linspace(-3, 3, 7) + shift))
    point = np.reshape(np.meshgrid(*grids), (2, -1))
    variance = formulas_of(chart)[2].function(*point, 0, 0, 1 - axis, axis)[7 + axis]
    speeds = {"scale": point[axis], "ratio": 1 / point[1 - axis], "flat": 1}
    logs = np.log(abs(speeds[chart.axes[axis].kind]) / np.sqrt(variance))
    ends = [(i, end) for i in (0, 1) for end in chart.axes[i][1:] if math.isfinite(end)]
    columns = np.array([np.ones(len(logs)), *(np.log(abs(point[i] - end)) for i, end in ends)])
    powers = np.round(4 * np.linalg.lstsq(columns.T, logs)[0][1:]) / 4
    terms = [(*end, power) for end, power in zip(ends, powers.tolist(), strict=True) if power]
    return float(round(np.mean(logs - powers @ columns[1:]), 1)), terms
