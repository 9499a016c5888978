"""Plots of many runs."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from policy.paper.curve import Figure1
from policy.plots.axes import axes, require
from policy.simulation import Simulation


def stopping_times(result: Simulation, ax: Axes | None = None) -> Axes:
    """Draw the distribution of a simulation's stopping times."""
    require(result, Simulation, "policy.simulate")
    ax = axes(ax)
    times = np.sort(result.stopping_times)
    width = max(1, math.ceil((times[-1] - times[0] + 1) / min(60, 2 * len(times) ** 0.5)))
    edges = np.arange(times[0], times[-1] + width + 1, width) - 0.5
    decided = len(times) - result.undecided
    if decided:
        ax.hist(times[:decided], edges.tolist(), color="C0", label=f"{decided:,} stopped")
    if result.undecided:
        below = np.histogram(times[:decided], edges)[0][-1]
        label = f"{result.undecided:,} undecided at {times[-1]:,} samples"
        ax.bar(edges[-2:].mean(), result.undecided, width, below, color="C3", label=label)
    mean = result.mean_stopping_time
    label = f"mean {'at least ' if result.undecided else ''}{mean:,.1f}"
    ax.axvline(mean, color="C1", linestyle="--", label=label)
    ax.set(xlabel="samples", ylabel="runs")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend()
    return ax


def figure1(data: Figure1, ax: Axes | None = None) -> Axes:
    """Draw the paper's Figure 1."""
    require(data, Figure1, "policy.paper.figure1")
    ax = axes(ax)
    levels = -data.log_alphas
    (line,) = ax.plot(levels, data.ratios, "o-", markersize=3, label=f"{data.stopping} rule")
    ax.fill_between(levels, *data.band(), color=line.get_color(), alpha=0.3, linewidth=0)
    ax.axhline(1 / data.rate, color="0.3", linestyle="--", label=f"1/D* = {1 / data.rate:.4g}")
    ax.set(xscale="log", yscale="log", xlabel="|log α|", ylabel="mean stopping time / |log α|")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.legend()
    return ax
