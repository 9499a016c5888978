# cython: language_level=3
"""The model behind :class:`Quantity`."""

from functools import partial
from itertools import product
from math import copysign, inf, isnan, nan
from typing import Any

import numpy as np
import sympy as sp

from expfam.numeric.float_formula import FloatFormula
from expfam.vector.chart import COORDINATES
from policy.arguments import Floats, real_array
from policy.models.base import Model, Region
from policy.models.law import Law
from policy.models.quantity.fit import Fit
from policy.models.quantity.formula import quiet
from policy.models.quantity.likelihood import NEITHER, NUISANCE, QUANTITY, Step
from policy.models.rows import Rows
from policy.models.stakes import REGION_SHARE, Window
from policy.models.state import Draw, Truth
from policy.models.tally import Tally
from policy.numerics.scalars import Vector, clip, interpolate, log, view

#: The names of the sums of the two statistics.
TOTALS = "first_totals", "second_totals"
#: A cell of means is cut into so many stairs, since r need not be linear in the mean.
_STAIRS: int = 64
#: A table has so many knots behind the estimate, and so many more over the count, since the region
#: of a small sample is skewed.
_KNOTS, _SMALL_SAMPLE_KNOTS = 12, 300
#: Its other knots, as shares of the way to the region's end ahead of the estimate.
_AHEAD = np.array([0.1, 0.25, 0.5, 1])
_NO_ESTIMATE = (
    "has no estimate yet, so the test waits. Either its values do not differ, or they differ so "
    "little for their size that the sums have lost their spread; then subtract a baseline."
)


class Rectangle(Region):
    """A region with bounds on the nuisance too."""

    fit: Fit
    below: float
    above: float


class BrokenLine:
    """A bound on one stake's log payoff across a region."""

    knots: Vector
    values: Vector

    def __init__(self, knots: Vector, values: Any) -> None:
        self.knots, self.values = knots, view(values)

    def chord(self, first: float, last: float, bend: float) -> tuple[float, float]:
        """Return the ends of a line under it, which is lowered by ``bend`` times its rise."""
        left, dip = interpolate(first, self.knots, self.values), 0.0
        rise = interpolate(last, self.knots, self.values) - left
        for k in range(len(self.knots)):
            if min(first, last) < self.knots[k] < max(first, last):
                share = (self.knots[k] - first) / (last - first)
                dip = max(dip, left + rise * share - self.values[k])
        left -= dip + bend * abs(rise)
        return left, left + rise


class QuantityModel(Model):
    """Questions see the most likely value of the quantity, with its asymptotic variance.

    The evidence rests on the sums of the family's two statistics. The total of y itself is kept
    for the checks of the model. Stakes shift the first coordinate of the quantity's chart.
    """

    #: The natural parameters at a value of the quantity and a nuisance, and the reverse at r.
    _member: Any
    _point: Any

    def __init__(self, stated: Any) -> None:
        super().__init__(stated)
        chart, symbols = stated.chart, stated.family.symbolic.symbols
        natural = sp.Tuple(*chart.natural).xreplace({COORDINATES[0]: chart.inverse})
        self._member = quiet(FloatFormula(natural, *COORDINATES).function)
        naturals = symbols["theta_1"], symbols["theta_2"]
        self._point = FloatFormula(sp.Tuple(*chart.coordinates), *naturals).function
        self.further, self.fewest, self.large_size = TOTALS, 12, 0.4

    # Observations and their sums.

    def statistic(self, y: float) -> float:
        return y if self.stated.in_support(y) else Model.statistic(self, y)

    def other_statistics(self, y: Floats) -> dict[str, Floats]:
        return dict(zip(TOTALS, self.stated.family.statistic(y).T, strict=True))

    def completed(self, rows: Rows) -> Rows:
        if TOTALS[0] in (rows.others or ()):
            return rows
        if rows.scatters.any():
            self.stated.check_total(1, 0.0)
        each = self.other_statistics(rows.totals / rows.counts)
        return rows._replace(others={name: rows.counts * each[name] for name in TOTALS})

    def split_total(self, count: int, total: Any) -> tuple[float, dict[str, float]]:
        sums, statistics = real_array(total, "total"), [*map(str, self.stated.family.symbolic.T)]
        if sums.shape != (2,):
            self.stated.check_total(count, total)
        # Equal observations lie on the edge of the range, and sums that people copy are rounded.
        near = sums + np.array([*product((-1, 1), repeat=2)]) * (1e-5 * abs(sums) + 1e-30)
        fit = Fit(self.stated.chart)
        fits = [fit.estimate(1, corner / max(count, 1)) for corner in near]
        if not (any(fits) if count else not sums.any()):
            raise ValueError(
                f"{count} observations cannot have the totals {sums.tolist()}, which must be "
                f"those of {' and '.join(statistics)} in that order"
            )
        return sums[int(statistics[1] == "y")], dict(zip(TOTALS, sums, strict=True))

    def shown_total(self, tally: Tally) -> list[float]:
        return tally.further

    # The estimate.

    def summarise(self, tally: Tally) -> None:
        fit: Fit = tally.fit or Fit(self.stated.chart)
        # One observation shows no spread, whatever rounding makes of its sums.
        information = fit.estimate(tally.count, tally.further) if tally.count > 1 else 0.0
        r, tally.nuisance = fit.best.point if information else (fit.chart.start[0], nan)
        tally.fit = fit
        tally.estimate(fit.value(r), information)

    def shown_mean(self, tally: Tally) -> float:
        return tally.mean if tally.information else nan

    def precision(self, tally: Tally, pooled: float) -> float:
        scatter = tally.count * tally.count / tally.information if tally.information else 0.0
        return max(tally.count, 1.0) / (scatter + pooled) if pooled > 0 else 1.0

    # The bets.

    def glance(self, tally: Tally, mean: float, window: Window) -> None:
        """This needs no table, since it leaves out the states behind the mean."""
        fit: Fit = tally.fit
        fit.payoffs(fit.coordinate(mean), fit.coordinate(mean), window)

    def lines(self, tally: Tally, low: float, high: float, far: float, window: Window) -> None:
        """Each line is a chord of a table across the region.

        The table ends there, since the region refutes the states beyond it.
        """
        fit: Fit = tally.fit
        key, sign = (window.stakes[0], window.size, isnan(far)), copysign(1.0, window.stakes[0])
        if key not in fit.tables:
            fit.tables[key] = _table(fit, window, isnan(far))
        broken_lines: list[BrokenLine] = fit.tables[key]
        start, end = fit.bounds(QUANTITY, fit.budget)
        first, last = clip(fit.coordinate(low), start, end), clip(fit.coordinate(high), start, end)
        bend = 0.0
        for k in range(_STAIRS * (first != last)):
            r = clip(fit.coordinate(low + (high - low) * k / _STAIRS), start, end)
            bend = max(bend, abs((r - first) / (last - first) - k / _STAIRS) + 1 / _STAIRS)
        for j in range(window.size):
            window.left[0, j], window.right[0, j] = broken_lines[j].chord(
                sign * first, sign * last, bend
            )

    def most_paid(self, tally: Tally, natural: float, log_partition: float) -> float:
        """The loss with the nuisance held at its estimate is at least the profile loss."""
        if not tally.information:
            return 0.0
        fit: Fit = tally.fit
        loss = fit.step(NUISANCE, [fit.coordinate(natural), tally.nuisance]).loss - fit.best.loss
        return tally.count * loss if loss < 1e100 else 1e100

    def best_stake(self, tally: Tally, mean: float) -> float:
        fit: Fit = tally.fit
        r, nu, error = fit.best.point[0], tally.nuisance, fit.error(fit.best, QUANTITY)
        least = fit.first.stake(r, nu, r + copysign(error, r))
        return max(abs(least), abs(fit.first.stake(r, nu, fit.coordinate(mean))))

    def log_sd(self, region: Region, low: float, high: float) -> tuple[float, float]:
        box: Rectangle = region  # type: ignore[assignment]
        fit = box.fit
        return fit.first.log_sd(fit.coordinate(low), fit.coordinate(high), box.below, box.above)

    def region(self, tally: Tally, level: float, controls: int) -> Region:
        box = Rectangle(self.mean_low, self.mean_high)
        if tally.information:
            box.fit, budget = tally.fit, level + log(controls / REGION_SHARE)
            low, high = box.fit.bounds(QUANTITY, budget)
            box.low, box.high = box.fit.value(low), box.fit.value(high)
            box.below, box.above = box.fit.bounds(NUISANCE, budget)
        return box

    def exclusion(self, tally: Tally, mean: float, controls: int) -> float:
        fit: Fit = tally.fit
        return fit.by_lattice(QUANTITY, fit.coordinate(mean)) - log(controls / REGION_SHARE)

    def withheld(self, tally: Tally, level: float) -> tuple[float, float]:
        return (tally.mean, tally.mean) if tally.information else (self.mean_low, self.mean_high)

    def waiting_for(self, tally: Tally, delayed: bool) -> str:
        return "" if tally.information or tally.count < 2 else _NO_ESTIMATE

    # True states.

    def truth(self, way: str, value: Any, sd: Any, exposure: Any) -> Truth:
        family, given = self.stated.family, real_array(value, way)
        if way == "mean":
            raise ValueError(
                f"a value of {self.stated.formula} does not fix its law. Give both parameters "
                "for each control, as in parameter=[[2, 1], [4, 0.25]]"
            )
        if given.shape != (2,):
            raise ValueError(f"{way} needs two numbers for each control, not {value!r:.80}")
        natural = family.to_natural(given) if way == "parameter" else given
        fit, point = Fit(self.stated.chart), [*map(float, self._point(*natural))]
        fit.take(1, family.mean(natural))
        here = fit.step(NEITHER, point)
        if not here.noise < 1e-5:
            raise ValueError(
                f"at {way} = {given.tolist()} the values differ so little for their size that "
                "their sums would lose the spread. Subtract a baseline from them"
            )
        mean = fit.value(point[0])
        return Truth(mean, mean, 1 / here.variance, point[1])

    def draws(self, truth: Truth) -> Draw:
        return partial(draw, self.stated.family, self._member(truth.mean, truth.nuisance))

    def typical_sums(self, truth: Truth, count: float, mean: float) -> list[float]:
        member = self._member(mean, truth.nuisance)
        # Without an estimate of the nuisance, more of the same data would give none.
        averages = np.full(2, nan) if isnan(truth.nuisance) else self.stated.family.mean(member)
        return [count, 0.0, 0.0, 0.0, 0.0, *(count * averages).tolist()]

    def law_at(self, truth: Truth) -> Law | None:
        return ProfileLaw(self, truth)

    def parameter_range(self) -> Any:
        return None

    def description(self) -> dict[str, Any] | None:
        return {"quantity": self.stated.formula, "family": self.stated.family.to_dict()}


class ProfileLaw(Law):
    """The divergence from one state to a value of the quantity, at the nearest nuisance.

    It is over the state's precision, as a unit Gaussian's would be.
    """

    _truth: Any
    _fit: Fit

    def __init__(self, model: QuantityModel, truth: Truth) -> None:
        super().__init__(model.family)
        self.mean_low, self.mean_high, self._truth = model.mean_low, model.mean_high, truth
        self._fit = Fit(model.stated.chart)
        self._fit.estimate(1, model.typical_sums(truth, 1, truth.mean)[5:])

    def _profile(self, value: float) -> Step:
        """Return the step from the nearest member with a value of the quantity."""
        return self._fit.profile(QUANTITY, self._fit.coordinate(value), 1e-18)

    def divergence(self, mean: float, natural: float) -> float:
        best = self._fit.best
        loss = self._profile(natural).loss - best.loss
        if loss < 1e4 * best.noise:
            return Law.divergence(self, mean, natural)
        return loss / self._truth.precision if loss < inf else inf

    def excess(self, mean: float, natural: float) -> float:
        return self._profile(natural).slope / self._truth.precision

    def bend(self, low: float, high: float) -> float:
        """The divergence need not be convex, so a search must look along the whole way."""
        return 1.0


def draw(family: Any, natural: Any, size: int, rng: Any) -> Floats:
    """Draw observations, with their statistics as they were before any rounding."""
    y, statistics = family.sample_with_statistic(natural, size, rng)
    return np.vstack([y, statistics.T])


def _table(fit: Fit, window: Window, alone: bool) -> list[BrokenLine]:
    """Bound each stake's log payoff across the region, by r times the sign of the stakes.

    Unless a state matters ``alone``, the bound at a knot holds for all of the region behind it.
    """
    forward: int = window.stakes[0] > 0
    behind, ahead = fit.steps[QUANTITY, 1 - forward], fit.steps[QUANTITY, forward]
    shares = np.linspace(1, 0.01, int(_KNOTS + _SMALL_SAMPLE_KNOTS / max(fit.count, 20)))
    steps = [*behind * shares, *ahead * _AHEAD]
    knots = [fit.away(QUANTITY, step) for step in steps]
    values = np.full((len(knots), window.size), inf)
    for k in range(len(knots) - 1):
        fit.payoffs(knots[k], knots[k + 1], window)
        values[k] = np.minimum(values[k], np.array(window.left)[0, : window.size])
        values[k + 1] = np.array(window.right)[0, : window.size]
    places = view(np.multiply(knots, 2 * forward - 1))
    return [
        BrokenLine(places, row) for row in (values if alone else np.minimum.accumulate(values)).T
    ]
