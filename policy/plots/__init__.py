"""Plots of runs and simulations. Each function draws on an Axes, or a new one, and returns it."""

from policy.plots.outcomes import figure1, stopping_times

__all__ = ["figure1", "stopping_times"]
