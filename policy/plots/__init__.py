"""Plots of experiments and simulations. Each draws on an Axes, or a new one, and returns it."""

from policy.plots.estimates import intervals
from policy.plots.hypothesis_plane import regions
from policy.plots.many_runs import figure1, stopping_times
from policy.plots.single_run import shares, statistic

__all__ = ["figure1", "intervals", "regions", "shares", "statistic", "stopping_times"]
