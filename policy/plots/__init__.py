"""Plots of runs and simulations. Each function draws on an Axes, or a new one, and returns it."""

from policy.plots.maps import regions
from policy.plots.outcomes import figure1, stopping_times
from policy.plots.paths import shares, statistic

__all__ = ["figure1", "regions", "shares", "statistic", "stopping_times"]
