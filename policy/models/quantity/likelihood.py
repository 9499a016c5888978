# cython: language_level=3, boundscheck=False, wraparound=False
"""The likelihood of a two-parameter family, in the coordinates of one quantity.

A *point* is ``r``, which rises with the quantity, and the nuisance ``nu``. The *loss* of one
observation is A(theta) - theta . t, where t holds the *averages* of the two statistics. It is
convex in theta, and so in each coordinate.
"""

from math import inf, nan
from typing import Any

from policy.models.quantity.expansion import formulas_of, power_law
from policy.models.quantity.formula import Node, ScalarFormula
from policy.numerics.scalars import clip, exp, log, quotient

#: A search holds the first coordinate, the second, or neither.
QUANTITY: int = 0
NUISANCE: int = 1
NEITHER: int = 2
#: A step may only double a coordinate, and floats span about so many doublings.
_MOST_STEPS: int = 1000


class ChartAxis:
    """One coordinate of a chart, and the stakes that shift it."""

    low: float
    high: float
    _is_scale: bool
    _is_ratio: bool
    _log_factor: float
    _powers: Any

    def __init__(self, chart: Any, axis: int) -> None:
        kind, self.low, self.high = chart.axes[axis]
        self._is_scale, self._is_ratio = kind == "scale", kind == "ratio"
        self._log_factor, self._powers = power_law(chart, axis)

    def moved(self, x: float, step: float) -> float:
        """Add a step, bent so that only an infinite one passes for an end."""
        below, above = quotient(1.0, x - self.low), quotient(1.0, self.high - x)
        if below + above == 0 or abs(step) == inf:
            return clip(x + step, self.low, self.high)
        factor = exp(clip(step * (below + above), -150.0, 150.0))
        return x + quotient(factor - 1, below + factor * above)

    def shifted(self, x: float, other: float, stake: float) -> float:
        """Move the coordinate by a map that is affine in the natural parameters."""
        if self._is_scale:
            return x * exp(stake if self.high > 0 else -stake)
        return x + (quotient(stake, abs(other)) if self._is_ratio else stake)

    def stake(self, x: float, other: float, target: float) -> float:
        """Return the stake that shifts the coordinate to a target."""
        if self._is_scale:
            return log(quotient(target, x)) * (1 if self.high > 0 else -1)
        return (target - x) * (abs(other) if self._is_ratio else 1.0)

    def log_sd(self, low: float, high: float, below: float, above: float) -> tuple[float, float]:
        """Bound the log of the sd that sizes the stakes, between two ends for each coordinate."""
        least = most = self._log_factor
        end: float
        power: float
        for is_nuisance, end, power in self._powers:
            first = power * log(abs((below if is_nuisance else low) - end))
            last = power * log(abs((above if is_nuisance else high) - end))
            least, most = least + min(first, last), most + max(first, last)
        return least, most


class Step:
    """Newton's step from a point, with the Fisher information as the curvature."""

    point: list[float]
    loss: float
    #: A bound on the rounding error of the loss, and twice the fall that the step promises.
    noise: float
    promise: float
    #: The loss's derivative by the quantity, and the variance of that one's estimate.
    slope: float
    variance: float
    moves: list[float]
    #: The variance of each coordinate's estimate times the count, which is 0 if it is held.
    variances: list[float]


class Likelihood:
    """Evaluates and minimises the loss at one control's averages."""

    chart: Any
    axes: list[ChartAxis]
    first: ChartAxis
    second: ChartAxis
    loss: ScalarFormula
    plane: ScalarFormula
    _step: ScalarFormula
    _value: ScalarFormula
    _inverse: ScalarFormula
    #: The ends of the quantity's range.
    _least: float
    _most: float

    def __init__(self, chart: Any) -> None:
        self.chart, (self._least, self._most) = chart, chart.quantity_range
        self.first, self.second = self.axes = [
            ChartAxis(chart, QUANTITY),
            ChartAxis(chart, NUISANCE),
        ]
        formulas = map(ScalarFormula, formulas_of(chart))
        self.loss, self.plane, self._step, self._value, self._inverse = formulas

    def take(self, count: float, totals: Any) -> None:
        """Set the averages from some sums."""
        first, second = float(totals[0]) / count, float(totals[1]) / count
        formula: ScalarFormula
        for formula in self.loss, self.plane, self._step:
            formula.nodes[2].value, formula.nodes[3].value = first, second

    def coordinate(self, value: float) -> float:
        """Return r for a value of the quantity, and an end of its range for one beyond that."""
        if value <= self._least:
            return self.first.low
        return self.first.high if value >= self._most else self._inverse.at(value)

    def value(self, r: float) -> float:
        """Return the quantity at r, and its limit at an end of that one's range."""
        if r <= self.first.low:
            return self._least
        return self._most if r >= self.first.high else self._value.at(r)

    def inside(self, r: float, nu: float) -> bool:
        """Say whether a point is in the domain."""
        return self.first.low < r < self.first.high and self.second.low < nu < self.second.high

    def step(self, held: int, point: list[float]) -> Step:
        """Return the step from a point. Its numbers are NaN outside the domain."""
        formula, step = self._step, Step()
        formula.nodes[4].value, formula.nodes[5].value = held != QUANTITY, held != NUISANCE
        formula.hold(point[1] if self.inside(point[0], point[1]) else nan)
        step.point, step.loss = point, formula.at(point[0])
        results: list[Node] = formula.results
        step.noise, step.promise = results[1].value, results[2].value
        step.slope, step.variance = results[3].value, results[4].value
        step.moves = [results[5].value, results[6].value]
        step.variances = [results[7].value, results[8].value]
        return step

    def minimum(self, held: int, enough: float, start: list[float]) -> Step:
        """Take steps until one promises no more than ``enough``, or the loss is all noise."""
        here, length = self.step(held, start), 1.0
        for _ in range(_MOST_STEPS):
            if not (length * here.promise > enough + here.noise * here.noise and here.noise < 1):
                break
            trial = []
            for i, axis in enumerate(self.axes):
                # A move toward an end is bent, so that it never gets there.
                x, move = here.point[i], length * here.moves[i]
                trial.append(x + move / (1 + move / ((axis.high if move > 0 else axis.low) - x)))
            there = self.step(held, trial)
            if there.loss <= here.loss + here.noise:
                here, length = there, 1.0
            else:
                length /= 4
        return here
