"""The model behind :class:`Quantity`."""

import copy
import math
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from expfam.numeric.float_formula import FloatFormula
from expfam.vector.chart import Chart
from policy.arguments import Floats, real_array
from policy.models.base import Draw, Model
from policy.models.payoffs import Payoffs
from policy.models.quantity.likelihood import Likelihood
from policy.models.quantity.payoffs import ESTIMATES, TOTALS, QuantityPayoffs
from policy.models.rows import Rows
from policy.models.statistics import Statistics, Summary

#: Sums give no estimate if rounding could move their log-likelihood by more than this.
_MOST_NOISE = 0.05
_CORNERS = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])
_quiet = np.errstate(all="ignore")


@lru_cache(64)
@_quiet
def _parts(chart: Chart) -> tuple[Likelihood, QuantityPayoffs]:
    likelihood = Likelihood(chart)
    return likelihood, QuantityPayoffs(likelihood)


class QuantityModel(Model):
    """Questions see the most likely value of the quantity, with its asymptotic variance.

    The evidence rests on the sums of the family's two statistics. The total of y itself is kept
    for the checks of the model, so raw rows reach this model as they were observed.
    """

    statistics = Statistics(others=TOTALS)
    fewest, looks = 12, 48
    has_nuisance = True

    def __init__(self, stated: Any, chart: Chart) -> None:
        self._stated, self._law, self._chart = stated, stated.family, chart
        self._nuisance, self.guarantee = math.nan, stated.guarantee

    @property
    def _likelihood(self) -> Likelihood:
        return _parts(self._chart)[0]

    @property
    def stated(self) -> Any:
        return self._stated

    @property
    def payoffs(self) -> Payoffs:
        return _parts(self._chart)[1]

    def other_statistics(self, y: Floats) -> dict[str, Floats]:
        return dict(zip(TOTALS, np.moveaxis(self._law.statistic(y), -1, 0), strict=True))

    def completed(self, rows: Rows) -> Rows:
        if rows.others and TOTALS[0] in rows.others:
            return rows
        if (rows.scatters != 0).any():
            self._stated.check_total(1, 0.0)
        each = self.other_statistics(rows.totals / rows.counts)
        return rows._replace(others={name: rows.counts * each[name] for name in TOTALS})

    def split_total(self, count: int, total: Any) -> tuple[float, dict[str, float]]:
        values, statistics = real_array(total, "total"), [*map(str, self._law.symbolic.T)]
        if values.shape != (2,):
            self._stated.check_total(count, total)
        # Equal observations lie on the edge of the range, and sums that people copy are rounded.
        near = values[:, None] + _CORNERS * (1e-5 * abs(values[:, None]) + 1e-30)
        two, sums = np.full(4, 2.0), dict(zip(TOTALS, 2 * near / max(count, 1), strict=True))
        possible = self.summarise(Summary(two, two, two, sums)).information.any()
        if not (possible if count else not values.any()):
            raise ValueError(
                f"{count} observations cannot have the totals {values.tolist()}, which must be "
                f"those of {' and '.join(statistics)} in that order"
            )
        return float(values[int(statistics[1] == "y")]), dict(zip(TOTALS, values, strict=True))

    @_quiet
    def summarise(self, data: Summary) -> Summary:
        likelihood, counts = self._likelihood, np.maximum(data.counts, 1)
        t = np.array([data.further[name] for name in TOTALS]) / np.where(counts > 1, counts, np.nan)
        point, here = likelihood.most_likely(t)
        variances = here.variances()
        gain = (here.first**2 * variances).sum(axis=0)
        information = counts / (variances[0] * likelihood.quantity_slope(point[0]) ** 2)
        known = (counts * (here.noise + gain) < _MOST_NOISE) & (information > 0)
        known &= information < 1e300
        r, nu = (
            np.where(known, x, start) for x, start in zip(point, self._chart.start, strict=True)
        )
        further = data.further | dict(zip(ESTIMATES, (r, nu), strict=True))
        return Summary(
            data.counts, likelihood.quantity(r), np.where(known, information, 0), further
        )

    @_quiet
    def member(self, way: str, given: Any) -> tuple[float, float]:
        if way == "mean":
            raise ValueError(
                f"a value of {self._stated.formula} does not fix its law. Give both parameters "
                "for each control, as in parameter=[[2, 1], [4, 0.25]]"
            )
        values = real_array(given, way)
        if values.shape != (2,):
            raise ValueError(f"{way} needs two numbers for each control, not {given!r:.80}")
        natural = self._law.to_natural(values) if way == "parameter" else values
        t, symbols = self._law.mean(natural), self._law.symbolic.symbols
        formulas = sp.Tuple(*self._chart.coordinates)
        r, nu = FloatFormula(formulas, symbols["theta_1"], symbols["theta_2"]).function(*natural)
        if not self._likelihood.slopes(r, nu, t).noise < 1e-5:
            raise ValueError(
                f"at {way} = {values.tolist()} the values differ so little for their size that "
                "their sums would lose the spread. Subtract a baseline from them"
            )
        return float(self._likelihood.quantity(r)), float(nu)

    def given(self, nuisance: float) -> Model:
        twin = copy.copy(self)
        twin._nuisance = nuisance
        return twin

    @_quiet
    def _natural(self, means: Any, nuisances: Any = None) -> Floats:
        r = self._likelihood.coordinate(np.asarray(means))
        both = self._likelihood.natural(r, self._nuisance if nuisances is None else nuisances)
        return np.stack(np.broadcast_arrays(*both), axis=-1)

    @_quiet
    def true_variance(self, mean: float, sd: float | None) -> float:
        r = self._likelihood.coordinate(np.array(mean))
        variance = self._likelihood.slopes(r, np.array(self._nuisance), (0.0, 0.0)).variances()[0]
        return float(variance * self._likelihood.quantity_slope(r) ** 2)

    def draw(self, mean: float, natural: float, variance: float) -> Draw:
        return partial(self._drawn, self._natural(mean))

    def _drawn(self, member: Floats, size: int, rng: np.random.Generator) -> Floats:
        y = self._law.sample(member, size, rng)
        return np.vstack([y, self._law.statistic(y).T])

    def typical_statistics(self, means: Floats, variances: Floats) -> dict[str, Floats]:
        averages = np.moveaxis(self._law.mean(self._natural(means)), -1, 0)
        return dict(zip(TOTALS, averages, strict=True))

    @_quiet
    def divergence(self, mean: float, others: Floats) -> Floats:
        member, likelihood = self._natural(mean), self._likelihood
        start = likelihood.coordinate(others), self._nuisance
        (_, nu), here = likelihood.minimum(start, self._law.mean(member), (False, True), 0.0)
        found, inside = np.full(others.shape, np.inf), np.isfinite(here.value)
        found[inside] = self._law.kl(member, self._natural(others[inside], nu[inside]))
        return found

    def parameter_range(self) -> None:
        return None

    def description(self) -> dict[str, Any]:
        return {"quantity": self._stated.formula, "family": self._law.to_dict()}
