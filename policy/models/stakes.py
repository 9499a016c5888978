"""The stakes that bets take, and their weights.

A bet's *stake* is its shift in the natural parameter, and its *size* is the stake times the
standard deviation, which has no units. Stakes lie on an endless geometric grid, and a bet's weight
depends on its size. Any part of the grid gives a lower bound, so only a window is ever evaluated.
"""

import math

import numpy as np

from policy.arguments import Floats

LOG_RATIO = math.log(1.5)
_LOG_USUAL_SIZE = math.log(0.08)
_WIDTH = 2.1
#: The largest weight. The weights on the grid then sum to 1 - 1e-6, give or take 1e-9.
PEAK = LOG_RATIO / (_WIDTH * math.pi / math.sqrt(2)) * (1 - 1e-6)
WINDOW = 10

#: The share of alpha for the mixture rule's prior, which covers huge effects and tiny alpha.
PRIOR_SHARE = 0.03
#: The share for the confidence regions, which make every search finite.
REGION_SHARE = 0.01
BETS_SHARE = 1 - PRIOR_SHARE - REGION_SHARE


def weight(log_sizes: Floats) -> Floats:
    """Return the weight of bets of these sizes."""
    square = ((log_sizes - _LOG_USUAL_SIZE) / _WIDTH) ** 2
    return PEAK / (1 + square * square)


def least_weight(log_stakes: Floats, log_low: Floats, log_high: Floats) -> Floats:
    """Return the least weight of each stake over a range of standard deviations."""
    centre = log_stakes + ((log_low + log_high) / 2 - _LOG_USUAL_SIZE)
    return weight(abs(centre) + ((log_high - log_low) / 2 + _LOG_USUAL_SIZE))


def window(best: Floats, length: int = WINDOW, above: float = 2.6) -> Floats:
    """Return the logarithms of grid points from ``above`` times the best stake downward."""
    top = np.ceil(np.log(np.clip(above * best, 1e-250, 1e250)) / LOG_RATIO)
    return (top - np.arange(float(length))[:, None]) * LOG_RATIO


def region_budget(counts: Floats, level: Floats | float, tails: Floats | float) -> Floats:
    """Return the exponent of a Chernoff bound that holds for so many tails at every count."""
    return level + np.log(tails / REGION_SHARE * np.maximum(counts * (counts + 1), 1))


def log_sum(values: Floats, axis: int = 0) -> Floats:
    """Return the logarithm of the sum of exponentials, any of which may be 0."""
    top = np.maximum(values.max(axis=axis, keepdims=True), -1e300)
    return np.log(np.exp(values - top).sum(axis=axis)) + top.squeeze(axis)
