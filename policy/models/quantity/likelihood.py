"""The likelihood of a two-parameter family, in the coordinates of one quantity.

A *point* is ``r``, which rises with the quantity, and the nuisance ``nu``. The *loss* of one
observation is A(theta) - theta . t, where t holds the *averages* of the two statistics. It is
convex in theta, and so in each coordinate. The caller silences NumPy's warnings.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy import special

from expfam.numeric.float_formula import FloatFormula
from expfam.numeric.special_functions import SPECIAL
from expfam.vector.chart import COORDINATES, Chart
from policy.numerics.table import Table

#: One number for each coordinate, or for each statistic.
Point = Sequence[Any]
#: A search holds the first coordinate, the second, or neither.
QUANTITY, NUISANCE, NEITHER = range(3)
#: A bound on the relative rounding error of the loss's terms, and of the sums in them.
_ROUNDING = 1e-14
#: A step may only double a coordinate, and floats span about so many doublings.
_MOST_STEPS = 1000
quiet = np.errstate(all="ignore")
_LOG_GAMMA = Table(0, math.inf, (special.gammaln, special.psi, partial(special.polygamma, 1)))


def _polygamma(order: float, x: float) -> Any:
    cell = _LOG_GAMMA.cell(x)
    return (
        special.polygamma(order, x) if order > 1 else cell.curvature(x) if order else cell.slope(x)
    )


#: On one float, these are some twenty times as fast as NumPy's and SciPy's.
_ON_FLOATS: dict[Any, Any] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
    np.abs: abs,
    np.square: lambda x: x * x,
    np.log: math.log,
    special.loggamma: math.lgamma,
    SPECIAL["polygamma"][0]: _polygamma,
}


def _on_floats(formulas: Sequence[sp.Expr], *symbols: sp.Symbol) -> Callable[..., Any]:
    """Return a function of floats, whose values are all NaN where Python's arithmetic fails."""
    steps = FloatFormula(sp.Tuple(*formulas), *symbols)
    steps.constants = {place: value.item() for place, value in steps.constants.items()}
    function = steps.lambdify(steps.result, lambda operation: _ON_FLOATS.get(operation, operation))

    def guarded(*arguments: float) -> Any:
        try:
            return function(*arguments)
        except (ArithmeticError, ValueError):
            return [math.nan] * len(formulas)

    return guarded


class Step(NamedTuple):
    """Newton's step from a point, with the Fisher information as the curvature."""

    point: Point
    moves: Point
    #: The variance of each coordinate's estimate times the count, which is 0 if it is held.
    variances: Point
    loss: float
    #: A bound on the rounding error of the loss, and twice the fall that the step promises.
    noise: float
    promise: float
    #: The loss's derivative by the quantity, and the variance of that one's estimate.
    slope: float
    variance: float


class Likelihood:
    """Evaluates and minimises the loss. The methods take floats."""

    def __init__(self, chart: Chart) -> None:
        self.chart, self.axes = chart, chart.axes
        (r, nu), t = COORDINATES, sp.symbols("t1 t2", real=True)
        loss = chart.log_partition - sp.expand(np.dot(chart.natural, t))
        noise = _ROUNDING * sum(map(abs, sp.Add.make_args(loss)))
        first = [loss.diff(r), loss.diff(nu)]
        second, rise = [first[0].diff(r), first[1].diff(nu)], chart.quantity.diff(r)
        cross = mixed = first[0].diff(nu)
        for i, axis in enumerate(self.axes):
            if axis.kind == "ratio":
                cross = sp.expand(mixed - first[i] / COORDINATES[1 - i])
        self._steps = []
        for held in range(3):
            ties = [cross * int(held == NEITHER) / second[1 - i] for i in (0, 1)]
            variances = [int(i != held) / (second[i] - cross * ties[i]) for i in (0, 1)]
            moves = [(first[1 - i] * ties[i] - first[i]) * variances[i] for i in (0, 1)]
            rest = loss, noise, -np.dot(moves, first), first[0] / rise, variances[0] * rise**2
            self._steps.append(_on_floats([*moves, *variances, *rest], r, nu, *t))
        self._value, self._inverse = _on_floats([chart.quantity], r), _on_floats([chart.inverse], r)
        self.natural = _on_floats(chart.natural, r, nu)
        #: On arrays: r; the loss; and the same less its noise, with its derivatives.
        self.inverses = quiet(FloatFormula(chart.inverse, r).function)
        self.losses = FloatFormula(loss, r, nu, *t).function
        expansion = sp.Tuple(loss - noise, *first, mixed, *second)
        self.expansion = FloatFormula(expansion, r, nu, *t).function
        self.rough_estimate = lru_cache(4096)(partial(self.minimum, NEITHER, 1e-4, chart.start))

    def coordinate(self, value: float) -> float:
        """Return r for a value of the quantity, and an end of its range for one beyond that."""
        (least, most), (_, low, high) = self.chart.quantity_range, self.axes[0]
        return low if value <= least else high if value >= most else self._inverse(value)[0]

    def value(self, r: float) -> float:
        """Return the quantity at r, and its limit at an end of that one's range."""
        (least, most), (_, low, high) = self.chart.quantity_range, self.axes[0]
        return least if r <= low else most if r >= high else self._value(r)[0]

    def inside(self, r: Any, nu: Any) -> Any:
        """Say whether a point is in the domain."""
        first, second = self.axes
        return (first.low < r) & (r < first.high) & ((second.low < nu) & (nu < second.high))

    def step(self, held: int, point: Point, averages: Point) -> Step:
        """Return the step from a point. Its numbers are NaN outside the domain."""
        values = self._steps[held](*point, *averages) if self.inside(*point) else [math.nan] * 9
        return Step(point, values[:2], values[2:4], *values[4:])

    def minimum(self, held: int, enough: float, start: Point, averages: Point) -> Step:
        """Take steps until one promises no more than ``enough``, or the loss is all noise."""
        here, length = self.step(held, start, averages), 1.0
        for _ in range(_MOST_STEPS):
            if not (length * here.promise > enough + here.noise * here.noise and here.noise < 1):
                break
            # A move toward an end is bent, so that it never gets there.
            trial = [
                x + move / (1 / length + move / ((high if move > 0 else low) - x))
                for x, move, (_, low, high) in zip(here.point, here.moves, self.axes, strict=True)
            ]
            there = self.step(held, trial, averages)
            here, length = (
                (there, 1.0) if there.loss <= here.loss + here.noise else (here, length / 4)
            )
        return here
