# cython: language_level=3
"""The model behind :class:`Quantity`."""

from functools import lru_cache, partial
from itertools import product
from math import inf, isnan, nan, sqrt
from typing import Any

import numpy as np
import sympy as sp

from expfam.numeric.float_formula import FloatFormula
from policy.arguments import Floats, real_array
from policy.models.base import Model, Region
from policy.models.law import Law
from policy.models.quantity.fit import Fit, log_sd_range
from policy.models.quantity.likelihood import NEITHER, NUISANCE, QUANTITY, Likelihood
from policy.models.rows import Rows
from policy.models.stakes import REGION_SHARE, Window
from policy.models.state import Draw, Truth
from policy.models.tally import Tally
from policy.numerics.scalars import Vector, interpolate, log, view

#: The names of the sums of the two statistics.
TOTALS = "first_totals", "second_totals"
#: A cell of means is cut into so many stairs, since r need not be linear in the mean.
_STAIRS: int = 64
_SHARES = np.linspace(0, 1, _STAIRS + 1)
_NO_ESTIMATE = (
    "has no estimate yet, so the test waits. Either its values do not differ, or they differ so "
    "little for their size that the sums have lost their spread; then subtract a baseline."
)
_likelihood_of = lru_cache(64)(Likelihood)


class Rectangle(Region):
    """A region with bounds on the nuisance too."""

    nuisances: Any


class QuantityModel(Model):
    """Questions see the most likely value of the quantity, with its asymptotic variance.

    The evidence rests on the sums of the family's two statistics. The total of y itself is kept
    for the checks of the model. Stakes shift the first coordinate of the quantity's chart.
    """

    likelihood: Any

    def __init__(self, stated: Any) -> None:
        super().__init__(stated)
        self.likelihood = _likelihood_of(stated.chart)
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
        fits = [Fit(self.likelihood, 1, corner / max(count, 1)).information for corner in near]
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
        # One observation shows no spread, whatever rounding makes of its sums.
        fit = tally.fit = Fit(
            self.likelihood, tally.count if tally.count > 1 else nan, tally.further
        )
        r, tally.nuisance = (
            fit.best.point if fit.information else (self.likelihood.chart.start[0], nan)
        )
        tally.estimate(self.likelihood.value(r), fit.information)

    def shown_mean(self, tally: Tally) -> float:
        return tally.mean if tally.information else nan

    def precision(self, tally: Tally, pooled: float) -> float:
        scatter = tally.count * tally.count / tally.information if tally.information else 0.0
        return max(tally.count, 1.0) / (scatter + pooled) if pooled > 0 else 1.0

    # The bets.

    def glance(self, tally: Tally, mean: float, window: Window) -> None:
        """This needs no table, since it leaves out the states behind the mean."""
        nodes = np.full(2, self.likelihood.coordinate(mean))
        for j, paid in enumerate(tally.fit.payoffs(nodes, _stakes(window))[:, 0, 0]):
            window.left[0, j] = window.right[0, j] = paid

    def lines(self, tally: Tally, low: float, high: float, far: float, window: Window) -> None:
        """Each line is a chord of a table across the region, lowered to pass under its knots.

        The table ends there, since the region refutes the states beyond it.
        """
        fit, key = tally.fit, (window.stakes[0], window.size)
        if key not in fit.tables:
            fit.tables[key] = fit.table(_stakes(window))
        knots, rows = fit.tables[key]
        places = view(self.likelihood.inverses(low + (high - low) * _SHARES))
        for j in range(window.size):
            window.left[0, j], window.right[0, j] = _chord(places, knots, rows[j])

    def most_paid(self, tally: Tally, natural: float, log_partition: float) -> float:
        """The loss with the nuisance held at its estimate is at least the profile loss."""
        if not tally.information:
            return 0.0
        point = self.likelihood.coordinate(natural), tally.nuisance
        loss = self.likelihood.step(NUISANCE, point, tally.fit.averages).loss - tally.fit.best.loss
        return tally.count * loss if loss < 1e100 else 1e100

    def best_stake(self, tally: Tally, mean: float) -> float:
        axis, best = self.likelihood.axes[0], tally.fit.best
        error = sqrt(best.variances[0] / tally.count) / axis.speed(*best.point)
        return max(error, abs(axis.amount(*best.point, self.likelihood.coordinate(mean))))

    def log_sd(self, region: Region, low: float, high: float) -> tuple[float, float]:
        ends = self.likelihood.coordinate(low), self.likelihood.coordinate(high)
        rectangle: Any = region
        least, most = log_sd_range(self.likelihood, QUANTITY, ends, rectangle.nuisances)
        return least, most

    def region(self, tally: Tally, level: float, controls: int) -> Region:
        region, fit = Rectangle(self.mean_low, self.mean_high, -inf, inf), tally.fit
        if tally.information:
            fit.enclose(level + log(controls / REGION_SHARE))
            region.low, region.high = map(self.likelihood.value, fit.bounds(QUANTITY))
            region.nuisances = fit.bounds(NUISANCE)
        return region

    def exclusion(self, tally: Tally, mean: float, controls: int) -> float:
        paid = tally.fit.by_lattice(QUANTITY, self.likelihood.coordinate(mean))
        return paid - log(controls / REGION_SHARE)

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
        averages, symbols = family.mean(natural), family.symbolic.symbols
        formulas = sp.Tuple(*self.stated.chart.coordinates)
        point = FloatFormula(formulas, symbols["theta_1"], symbols["theta_2"]).function(*natural)
        here = self.likelihood.step(NEITHER, point, averages)
        if not here.noise < 1e-5:
            raise ValueError(
                f"at {way} = {given.tolist()} the values differ so little for their size that "
                "their sums would lose the spread. Subtract a baseline from them"
            )
        mean = self.likelihood.value(float(point[0]))
        return Truth(mean, mean, float(1 / here.variance), float(point[1]))

    def _member(self, mean: float, nuisance: float) -> Any:
        return self.likelihood.natural(self.likelihood.coordinate(mean), nuisance)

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
    _fit: Any
    _profile: Any

    def __init__(self, model: QuantityModel, truth: Truth) -> None:
        super().__init__(model.family)
        self.mean_low, self.mean_high, self._truth = model.mean_low, model.mean_high, truth
        self._fit = Fit(model.likelihood, 1, model.typical_sums(truth, 1, truth.mean)[5:])
        self._profile = lru_cache(4096)(self.nearest)

    def nearest(self, value: float) -> Any:
        """Return the step from the nearest member with a value of the quantity."""
        return self._fit.profile(QUANTITY, self._fit.likelihood.coordinate(value), 1e-18)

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


def _stakes(window: Window) -> Any:
    return np.array(window.stakes)[: window.size]


def _chord(places: Vector, knots: Vector, values: Vector) -> tuple[float, float]:
    """Return the ends of a line under a monotone function, given its places on equal stairs."""
    left, dip = interpolate(places[0], knots, values), 0.0
    rise = interpolate(places[_STAIRS], knots, values) - left
    for k in range(_STAIRS):
        dip = max(dip, left + rise * k / _STAIRS - interpolate(places[k], knots, values))
    left -= dip + abs(rise) / _STAIRS
    return left, left + rise
