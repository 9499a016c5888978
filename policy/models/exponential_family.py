# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
"""Observations that follow a one-parameter exponential family."""

from functools import lru_cache, partial
from math import inf, nan, sqrt
from typing import Any

import numpy as np

from expfam import Family
from expfam.family import same_parameter_map
from policy.arguments import Floats
from policy.models.base import Model, Region, model_of
from policy.models.fisher_length import ARC_LIMIT, arc_of, spread_of
from policy.models.law import Law, TabulatedLaw
from policy.models.space import constant_variance
from policy.models.stakes import Window, region_budget
from policy.models.state import Draw, Truth, require_inside
from policy.models.tally import Tally
from policy.numerics.scalars import Vector, clip, exp, interpolate, log, quotient, view

#: A line is used in place of a payoff's worse end unless it falls further below that end.
_LINE_SLACK: float = 0.5
_MOST_TRIALS: int = 300
_OUT_OF_RANGE = (
    "has a mean of T(y) of {:.3g}, which is too extreme for this test's bets and priors, so more "
    "data may not help. Start a new test, with y centred or in other units."
)


class FamilyModel(Model):
    """It keeps the count and the total of T(y). A bet is a likelihood ratio of theta + stake."""

    _limit: int
    #: No bet goes beyond these natural parameters, where the family may not be evaluated.
    _least: float
    _most: float
    #: At some means, the log of the standard deviation that sizes the bets, and its variation.
    _means: Vector
    _log_sds: Vector
    _variations: Vector
    _statistic: Any

    def __init__(self, family: Family, limit: int = ARC_LIMIT) -> None:
        super().__init__(family, family)
        self.own_family, self.large_size, self._limit = family, 0.4, limit
        self._least, self._most = arc_of(family, limit).natural[[0, -1]].tolist()
        self._means, self._log_sds, self._variations = _spread(family, limit)
        # Discrete observations recur, and checking one takes longer than a step.
        self._statistic = lru_cache(1024 * family.discrete)(family.statistic)

    def statistic(self, y: float) -> float:
        return float(self._statistic(y))

    def summarise(self, tally: Tally) -> None:
        """A mean at an end of probability zero would rule out everything, and counts as no data."""
        mean = clip(tally.total / tally.count, self.mean_low, self.mean_high)
        if self.mean_low < mean < self.mean_high or self.law.conjugate(mean) < inf:
            tally.estimate(mean, tally.count)
        else:
            tally.estimate(self.law.low_anchor, 0.0)

    def _loss(self, tally: Tally, natural: float) -> float:
        return tally.loss_at(natural) if self._least <= natural <= self._most else inf

    def lines(self, tally: Tally, low: float, high: float, far: float, window: Window) -> None:
        """The log payoff is G(theta) - G(theta + stake), where the loss G is convex.

        So G lies above its tangent and below its chord. A payoff only grows as the state moves
        back, so on a cell that is too wide for those lines, its worse end serves.
        """
        law = self.law
        first = clip(law.natural(low), self._least, self._most)
        last = clip(law.natural(high), self._least, self._most)
        upward = window.stakes[0] > 0
        better, worse = (first, last) if upward else (last, first)
        middle, at_worse = (first + last) / 2, tally.loss_at(worse)
        centre, rise, bend = -inf, 0.0, 0.0
        if self._least < first < last < self._most:
            centre, bend = tally.loss_at(middle), law.bend(first, last)
            rise = tally.information * law.excess(tally.mean, middle) * (worse - middle)
        for j in range(window.size):
            shifted = self._loss(tally, worse + window.stakes[j])
            window.left[0, j] = window.right[0, j] = at_worse - shifted
            if centre > -inf:
                near = centre + rise - shifted
                back = centre - rise - self._loss(tally, better + window.stakes[j])
                lowered = bend * abs(near - back)
                if min(near, back) - lowered >= at_worse - shifted - _LINE_SLACK:
                    window.left[0, j] = (back if upward else near) - lowered
                    window.right[0, j] = (near if upward else back) - lowered

    def best_stake(self, tally: Tally, mean: float) -> float:
        if self.mean_low < min(mean, tally.mean) and max(mean, tally.mean) < self.mean_high:
            return max(abs(tally.natural() - self.law.natural(mean)), 1e-250)
        sd = exp(interpolate(mean, self._means, self._log_sds))
        return (2 + abs(tally.mean - mean) / sd) / sd

    def log_sd(self, region: Region, low: float, high: float) -> tuple[float, float]:
        first = interpolate(low, self._means, self._log_sds)
        if low == high:
            return first, first
        middle = (first + interpolate(high, self._means, self._log_sds)) / 2
        variation = interpolate(high, self._means, self._variations)
        variation -= interpolate(low, self._means, self._variations)
        return middle - variation / 2, middle + variation / 2

    def region(self, tally: Tally, level: float, controls: int) -> Region:
        """Chernoff's bound: the means at which the loss is within the budget."""
        budget = region_budget(tally.count, level, 2 * controls)
        return Region(self.limit(tally, budget, -1.0), self.limit(tally, budget, 1.0))

    def limit(self, tally: Tally, budget: float, sign: float) -> float:
        """Return a mean on one side of the estimate, just beyond all within a budget of loss.

        The loss is convex in theta, so Newton's method comes to it from outside.
        """
        law, wall = self.law, self._most if sign > 0 else self._least
        last = law.natural(self.inside(tally))
        precision = tally.information * law.variance(last) + 1e-300
        trial = last + sign * sqrt(2.02 * budget / precision)
        for _ in range(_MOST_TRIALS if sign * (wall - tally.natural()) > 0 else 0):
            if sign * (wall - trial) <= 0:
                if tally.loss_at(wall) < budget:
                    break
                trial = wall + (last - wall) / 4
            loss = tally.loss_at(trial)
            if budget < loss < 1.04 * budget:
                return law.mean(trial)
            slope = tally.information * law.excess(tally.mean, trial)
            last, trial = trial, trial - quotient(loss - 1.01 * budget, slope)
        return self.mean_high if sign > 0 else self.mean_low

    def exclusion(self, tally: Tally, mean: float, controls: int) -> float:
        loss = tally.loss_at(self.law.natural(mean))
        return loss - region_budget(tally.count, 0.0, 2 * controls)

    def waiting_for(self, tally: Tally, delayed: bool) -> str:
        low_ends, high_ends = arc_of(self.family, self._limit).finite
        below = tally.natural() < self._least and not low_ends
        above = tally.natural() > self._most and not high_ends
        return _OUT_OF_RANGE.format(tally.mean) if below or above else ""

    def with_limit(self, limit: int) -> Model:
        return self if limit == self._limit else type(self)(self.family, limit)

    def truth(self, way: str, value: Any, sd: Any, exposure: Any) -> Truth:
        family = self.family
        if way == "mean":
            mean = require_inside(way, value, family.mean_range, family.name)
            return Truth(mean, float(family.natural(mean)))
        ends = family.natural_range if way == "natural" else family.parameter_range
        value = require_inside(way, value, ends, family.name)
        natural = value if way == "natural" else float(family.to_natural(value))
        return Truth(float(family.mean(natural)), natural)

    def draws(self, truth: Truth) -> Draw:
        return partial(self.family.sample_statistic, truth.natural)

    def law_at(self, truth: Truth) -> Law | None:
        room = min(truth.mean - self.mean_low, self.mean_high - truth.mean)
        rounded = abs(truth.mean) > 1e5 * room or not self._least < truth.natural < self._most
        return NaturalLaw(self.family, truth.natural) if rounded else self.law

    def parameter_range(self) -> Any:
        return None if self.family.parameter is None else self.family.parameter_range

    def natural_at(self, parameter: Floats) -> Floats:
        return self.family.to_natural(parameter)

    def parameters(self, means: Floats) -> Floats:
        family, found, known = self.family, means * nan, ~np.isnan(means)
        if family.parameter is not None:
            natural = family.natural(np.clip(means[known], *family.mean_range))
            found[known] = family.to_parameter(natural, clip=True)
        return found

    def parameter_increasing(self) -> bool:
        return self.family.parameter is None or self.family.parameter_increasing

    def same_scale(self, other: Model) -> bool:
        first, second = self.family, other.family
        named_alike = first.parameter is not None and first.parameter == second.parameter
        return not (named_alike and first == second) or same_parameter_map(first, second)

    def description(self) -> dict[str, Any] | None:
        return self.family.to_dict()


class GaussianModel(FamilyModel):
    """A known variance makes every log payoff a line in the mean, at any distance."""

    def __init__(self, family: Family, limit: int = ARC_LIMIT) -> None:
        super().__init__(family, limit)
        self.unit, self.large_size = sqrt(self.law.variance(0.0)), inf
        self._least, self._most = -inf, inf

    def log_payoff(self, tally: Tally, mean: float, stake: float) -> float:
        return tally.count * stake * (tally.mean - mean - stake * self.unit * self.unit / 2)

    def lines(self, tally: Tally, low: float, high: float, far: float, window: Window) -> None:
        Model.lines(self, tally, low, high, far, window)

    def log_sd(self, region: Region, low: float, high: float) -> tuple[float, float]:
        return log(self.unit), log(self.unit)

    def limit(self, tally: Tally, budget: float, sign: float) -> float:
        return tally.mean + sign * self.unit * sqrt(2 * budget / max(tally.count, 1e-300))


class NaturalLaw(TabulatedLaw):
    """Divergences from one state, by its natural parameter. Its mean may have lost its digits."""

    _truth: float

    def __init__(self, family: Family, natural: float) -> None:
        super().__init__(family)
        self._truth = natural
        self.least, self.most = min(self.least, natural), max(self.most, natural)

    def divergence(self, mean: float, natural: float) -> float:
        return float(self.family.kl(self._truth, natural))

    def excess(self, mean: float, natural: float) -> float:
        return float(self.family.kl_grad(self._truth, natural)[1])


@lru_cache(maxsize=64)
def _spread(family: Family, limit: int) -> list[Vector]:
    return [view(column) for column in spread_of(family, limit)]


model_of.register(
    Family, lambda family: (GaussianModel if constant_variance(family) else FamilyModel)(family)
)
