"""The likelihood of a two-parameter family, in the coordinates of one quantity.

A point is a pair of arrays: ``r``, which rises with the quantity, and the nuisance ``nu``. The
*loss* is A(theta) - theta . t, where t holds the averages of the two statistics. It is convex in
theta, and so in each coordinate. The caller silences NumPy's warnings.
"""

from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from expfam.numeric.float_formula import FloatFormula
from expfam.vector.chart import COORDINATES, Chart, Coordinate
from policy.arguments import Floats

#: A bound on the relative rounding error of the loss's terms, and of the sums in them.
_ROUNDING = 1e-14
#: A step is stretched by this factor at most. If it fails, these shares of it are tried.
_GROWTH, _LENGTHS = 1e3, np.array([1, 1 / 3, 1 / 10, 1 / 100, 1e-4, 0])
#: The members from which a search may start, in steps from an ordinary one.
_STARTS = np.sinh(np.linspace(-3.3, 3.3, 21))


class Slopes(NamedTuple):
    """The loss at a point, with its first and second derivatives by each coordinate."""

    value: Floats
    first: Floats
    second: Floats
    #: The derivative by both coordinates, and the Fisher information between them.
    mixed: Floats
    cross: Floats
    #: A bound on the rounding error of the value.
    noise: Floats

    def variances(self) -> Floats:
        """Return the variance of each coordinate's estimate, times the count."""
        return 1 / (self.second - self.cross**2 / self.second[::-1])


def _bent(axis: Coordinate, x: Floats, step: Floats) -> Floats:
    """Bend Newton's step to be exact for a * d - b * log(d), with d the distance to an end.

    That is the loss in a normal's precision or a gamma's rate.
    """
    if axis.low == -np.inf and axis.high == np.inf:
        return x + step
    return x + step / np.maximum(1 - step / axis.room(x), 1 / _GROWTH)


class Likelihood:
    """Evaluates and minimises the loss. Arguments broadcast."""

    def __init__(self, chart: Chart) -> None:
        self.chart, self.axes = chart, chart.axes
        (r, nu), t = COORDINATES, sp.symbols("t1 t2", real=True)
        tilts = [x * each for x, each in zip(chart.natural, t, strict=True)]
        loss = chart.log_partition - sp.expand(sum(tilts))
        first = [loss.diff(r), loss.diff(nu)]
        mixed, kinds = first[0].diff(nu), [axis.kind for axis in self.axes]
        cross = mixed
        if "ratio" in kinds:
            ratio = kinds.index("ratio")
            cross = sp.expand(mixed - first[ratio] / COORDINATES[1 - ratio])
        noise = _ROUNDING * sum(abs(term) for term in sp.Add.make_args(loss))
        slopes = sp.Tuple(loss, *first, first[0].diff(r), first[1].diff(nu), mixed, cross, noise)
        self._loss = FloatFormula(loss, r, nu, *t).function
        self._slopes = FloatFormula(slopes, r, nu, *t).function
        self.natural = FloatFormula(sp.Tuple(*chart.natural), r, nu).function
        self.quantity = FloatFormula(chart.quantity, r).function
        self.quantity_slope = FloatFormula(chart.quantity.diff(r), r).function
        self._inverse = FloatFormula(chart.inverse, r).function
        points = np.array(np.meshgrid(*(chart.around(i, _STARTS) for i in (0, 1)))).reshape(2, -1)
        terms = np.array([self.loss(points[0], points[1], (0.0, 0.0)), *self.natural(*points)])
        sound = np.isfinite(terms).all(axis=0)
        self._starts = points[:, sound], terms[:, sound]

    def __reduce__(self) -> tuple[Any, ...]:
        return Likelihood, (self.chart,)

    def coordinate(self, quantities: Floats) -> Floats:
        """Return r for values of the quantity, and an end of its range for those beyond it."""
        (least, most), (_, low, high) = self.chart.quantity_range, self.axes[0]
        found = np.where(quantities >= most, high, self._inverse(quantities))
        return np.where(quantities <= least, low, found)

    def _outside(self, r: Floats, nu: Floats) -> Floats:
        """Return 0 inside the domain, and NaN elsewhere."""
        first, second = self.axes
        inside = (r > first.low) & (r < first.high) & ((nu > second.low) & (nu < second.high))
        return np.where(inside, 0.0, np.nan)

    def loss(self, r: Floats, nu: Floats, t: Any) -> Floats:
        """Return the loss, which is NaN outside the domain."""
        return self._loss(r, nu, *t) + self._outside(r, nu)

    def slopes(self, r: Floats, nu: Floats, t: Any) -> Slopes:
        """Return the loss with its derivatives."""
        found = self._slopes(r, nu, *t)
        table = np.empty((len(found), *np.shape(found[0])))
        for row, values in enumerate(found):
            table[row] = values
        return Slopes(table[0] + self._outside(r, nu), table[1:3], table[3:5], *table[5:])

    def most_likely(self, t: Floats) -> tuple[Floats, Slopes]:
        """Minimise over both coordinates, from the best of a table of members."""
        points, terms = self._starts
        rows = np.array_split(t.reshape(2, -1).T, 1 + t.size // 2048)
        best = np.concatenate([(terms[0] - part @ terms[1:]).argmin(axis=1) for part in rows])
        return self.minimum(points[:, best.reshape(t.shape[1:])], t, (True, True), 1e-14)

    def minimum(
        self, start: Any, t: Any, free: Any, enough: Any, rounds: int = 100
    ) -> tuple[Floats, Slopes]:
        """Move the ``free`` coordinates by Newton's method, until a step promises ``enough``."""
        point = np.empty((2, *np.broadcast(*start, *t, *free).shape))
        point[0], point[1] = start
        here, stuck = self.slopes(point[0], point[1], t), np.False_
        for left in range(rounds, 0, -1):
            cross = here.cross * (free[0] & free[1])
            step = here.first[::-1] * cross / here.second[::-1] - here.first
            step /= here.second - cross * cross / here.second[::-1]
            step[0], step[1] = step[0] * free[0], step[1] * free[1]
            promise = -(step * here.first).sum(axis=0)
            going = (promise > enough + here.noise / 100) & (here.noise < 1) & ~stuck
            if not going.any():
                break
            if going.size > 256 and going.mean() < 0.3:
                # A few slow searches go on by themselves.
                rest = [np.broadcast_to(x, going.shape)[going] for x in (*t, *free, enough)]
                found, _ = self.minimum(point[:, going], rest[:2], rest[2:4], rest[4], left)
                point[:, going] = found
                return point, self.slopes(point[0], point[1], t)
            step = np.where(going, step, 0)
            trial = np.array([*map(_bent, self.axes, point, step)])
            there = self.slopes(trial[0], trial[1], t)
            if (poor := going & ~(there.value <= here.value + here.noise - promise / 4)).any():
                trial = np.where(poor, self._best_trial(point, step, trial, t), trial)
                there = self.slopes(trial[0], trial[1], t)
                stuck = stuck | (poor & ~(there.value < here.value))
            point, here = trial, there
        return point, here

    def _best_trial(self, point: Floats, step: Floats, bent: Floats, t: Any) -> Floats:
        """Return the best of a bent step, a straight one, and some taken on a log scale."""
        steps = np.multiply.outer(_LENGTHS, step).swapaxes(0, 1)
        logs = np.array(
            [axis.moved(*own) for axis, *own in zip(self.axes, point, steps, strict=True)]
        )
        trials = np.concatenate([bent[:, None], point[:, None] + steps, logs], axis=1)
        best = np.fmin(self.loss(trials[0], trials[1], t), np.inf).argmin(axis=0)
        return np.take_along_axis(trials, best[None, None], axis=1)[:, 0]

    def least_on_lines(self, start: Any, t: Any, along_nu: Any, counts: Floats) -> Floats:
        """Bound the loss from below on the lines through points, along nu or else along r.

        The bound is where two tangents meet, one from each side of the minimum.
        """
        point, here = self.minimum(start, t, (~along_nu, along_nu), 1e-3 / counts, 16)
        reach = np.multiply.outer([-0.1, 0.1], (counts * here.second) ** -0.5)
        r = np.where(along_nu, point[0], self.axes[0].moved(point[0], reach[:, 0]))
        nu = np.where(along_nu, self.axes[1].moved(point[1], reach[:, 1]), point[1])
        ends = self.slopes(r, nu, t)
        (left, right), (fall, rise) = np.where(along_nu, [nu, ends.first[1]], [r, ends.first[0]])
        (before, after), width = ends.value - ends.noise, right - left
        found = (before * rise - after * fall + fall * rise * width) / (rise - fall)
        return np.where((fall < 0) & (rise > 0) & (found == found), found, -np.inf)
