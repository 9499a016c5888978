"""An observation model with bets of its own, written outside the library."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from expfam import gaussian
from policy.models.base import Model, Region, model_of
from policy.models.stakes import region_budget


@dataclass(frozen=True)
class Laplace:
    """An unknown mean, plus Laplace noise of a known scale. That is no exponential family."""

    scale: float

    name, mean_range, discrete = "Laplace", (-math.inf, math.inf), False
    in_support = staticmethod(np.isfinite)

    def statistic(self, y):
        return np.asarray_chkfinite(y, dtype=float)[()]

    def check_total(self, count, total):
        self.statistic(total)

    def draw(self, mean, size, rng):
        return rng.laplace(mean, self.scale, size)


@model_of.register(Laplace)
class LaplaceModel(Model):
    """A bet pays exp(stake * deviation) over its mean, which is 1 / (1 - (stake * scale)^2)."""

    def __init__(self, stated):
        super().__init__(stated, gaussian(math.sqrt(2) * stated.scale))
        self.unit = stated.scale

    def log_payoff(self, tally, mean, stake):
        if abs(stake) * self.unit >= 1:
            return -math.inf
        return tally.count * (stake * (tally.mean - mean) + math.log1p(-((stake * self.unit) ** 2)))

    def best_stake(self, tally, mean):
        gap = abs(tally.mean - mean)
        return gap / (self.unit + math.hypot(self.unit, gap)) / self.unit

    def log_sd(self, region, low, high):
        return (math.log(math.sqrt(2) * self.unit),) * 2

    def region(self, tally, level, controls):
        """Bernstein's inequality."""
        budget = region_budget(tally.count, level, 2 * controls) / tally.count
        radius = self.unit * (2 * math.sqrt(budget) + budget)
        return Region(tally.mean - radius, tally.mean + radius)

    def draws(self, truth):
        return partial(self.stated.draw, truth.mean)
