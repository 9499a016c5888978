# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
"""The stakes that bets take, and their weights.

A bet's *stake* is its shift in the natural parameter, and its *size* is the stake times the
standard deviation, which has no units. Stakes lie on an endless geometric grid, and a bet's weight
depends on its size. Any part of the grid gives a lower bound, so only a window is ever evaluated.
"""

from math import ceil, inf, sqrt

import numpy as np

from policy.numerics.scalars import Matrix, Vector, clip, exp, log, log_add, zeros

#: The ratio of adjacent points of the grid.
RATIO: float = 1.5
LOG_RATIO: float = log(RATIO)
_LOG_USUAL_SIZE: float = log(0.08)
_WIDTH: float = 2.1
#: The largest weight. The weights on the grid then sum to 1 - 1e-6, give or take 1e-9.
_PEAK: float = LOG_RATIO / (_WIDTH * np.pi / sqrt(2.0)) * (1 - 1e-6)

#: The share of alpha for the mixture rule's prior, which covers huge effects and tiny alpha.
PRIOR_SHARE: float = 0.03
#: The share for the confidence regions, which make every search finite.
REGION_SHARE: float = 0.01
BETS_SHARE: float = 1 - PRIOR_SHARE - REGION_SHARE

_MOST_STAKES: int = 16
_MOST_KINDS: int = 2


def weight(log_size: float) -> float:
    """Return the weight of a bet of some size."""
    distance = (log_size - _LOG_USUAL_SIZE) / _WIDTH
    square = distance * distance
    return _PEAK / (1 + square * square)


def least_weight(log_low: float, log_high: float) -> float:
    """Return the least weight over a range of sizes."""
    return weight(log_low if log_low + log_high < 2 * _LOG_USUAL_SIZE else log_high)


def grid_step(point: float) -> int:
    """Return the number of the first point of the grid from ``point`` upward."""
    return int(ceil(log(clip(point, 1e-250, 1e250)) / LOG_RATIO)) if point > 0 else 0  # noqa: RUF046


def region_budget(count: float, level: float, tails: float) -> float:
    """Return the exponent of a Chernoff bound that holds for so many tails at every count."""
    return level + log(tails / REGION_SHARE * max(count * (count + 1), 1.0))


class Window:
    """Adjacent stakes on one control, from the largest down, and what they pay on a cell of means.

    A positive stake bets that the mean is above the supposed one. A stake may stand for several
    kinds of bet. A model bounds each log payoff by a line, with the ends ``left`` and ``right``.
    """

    size: int
    #: The number of the largest stake's point on the grid, and the logarithm of that stake.
    step: int
    log_top: float
    stakes: Vector
    left: Matrix
    right: Matrix
    #: The payoffs at the middle of the cell, over ``exp(scale)``, and those times the lines' rises.
    paid: Vector
    rises: Vector
    scale: float

    def __init__(self) -> None:
        self.stakes, self.paid, self.rises = [zeros(_MOST_STAKES) for _ in range(3)]
        self.left, self.right = [zeros((_MOST_KINDS, _MOST_STAKES)) for _ in range(2)]

    def place(self, step: int, size: int, sign: float, unit: float) -> None:
        """Take so many points of the grid from one downward, each over ``unit``."""
        self.step, self.size = step, min(size, _MOST_STAKES)
        self.log_top = step * LOG_RATIO - log(unit)
        stake = sign * exp(self.log_top)
        for j in range(self.size):
            self.stakes[j] = stake
            stake /= RATIO

    def weight(self, j: int, least_log_sd: float, most_log_sd: float) -> float:
        """Return the least weight of one stake over a range of standard deviations."""
        log_stake = self.log_top - j * LOG_RATIO
        return least_weight(log_stake + least_log_sd, log_stake + most_log_sd)

    def settle(self, kind: int, bend: float) -> None:
        """Work out the payoffs of one kind. Each line is lowered by ``bend`` times its rise."""
        self.scale = 0.0
        for j in range(self.size):
            self.rises[j] = self.right[kind, j] - self.left[kind, j]
            self.paid[j] = self.left[kind, j] + self.rises[j] / 2 - bend * abs(self.rises[j])
            if self.scale < self.paid[j] < inf:
                self.scale = self.paid[j]
        for j in range(self.size):
            # A line with an infinite end comes to NaN here, and is left out too.
            if -inf < self.paid[j] < inf:
                self.paid[j] = exp(self.paid[j] - self.scale)
                self.rises[j] *= self.paid[j]
            else:
                self.paid[j] = self.rises[j] = 0.0


class Tangent:
    """A line under the logarithm of a sum of payoffs on a cell.

    The log of a sum of exponentials of lines is convex, so it lies above its tangent.
    """

    #: Its value at the middle of the cell, and its rise across the cell.
    middle: float
    rise: float

    def __init__(self) -> None:
        self.middle, self.rise = -inf, 0.0

    def add(self, scale: float, paid: float, rises: float) -> None:
        """Add payoffs, from the sums of a window's ``paid`` and ``rises``, equally weighted."""
        if paid > 0:
            value = scale + log(paid)
            self.middle = log_add(self.middle, value)
            self.rise += exp(value - self.middle) * (rises / paid - self.rise)

    def least(self) -> float:
        """Return its least value on the cell."""
        return self.middle - abs(self.rise) / 2
