"""Plots of many runs."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from policy import Simulation
from policy.paper import Figure1
from policy.plots.axes import axes, plain, require, whole_ticks


def stopping_times(result: Simulation, ax: Axes | None = None) -> Axes:
    """Draw a histogram of the stopping times, with their mean and any undecided runs apart.

    Parameters
    ----------
    result : Simulation
        From :func:`policy.simulate`.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from policy import paper, simulate
    >>> state = paper.EXAMPLE_NATURAL
    >>> result = simulate(paper.example(), natural=state, alpha=0.1, runs=50, seed=0)
    >>> stopping_times(result, Figure().add_subplot()).get_ylabel()
    'runs'
    """
    require(result, Simulation)
    ax = axes(ax)
    # An undecided run has the largest time there is, so those come last.
    times, stopped = np.sort(result.stopping_times), len(result.decisions) - result.undecided
    # Bars of a whole width hold equally many integers, so no comb appears.
    width = math.ceil((times[-1] - times[0] + 1) / min(60, 1.5 * len(times) ** 0.5))
    edges = np.arange(times[0], times[-1] + width + 1, width) - 0.5
    heights = np.histogram(times[:stopped], edges)[0]
    if stopped:
        ax.bar(edges[:-1], heights, width, align="edge", alpha=0.8, label=f"{stopped:,} stopped")
    if result.undecided:
        label = f"{result.undecided:,} undecided at {times[-1]:,} samples"
        ax.bar(edges[-2:].mean(), result.undecided, width, heights[-1], color="C3", label=label)
    mean = result.mean_stopping_time
    label = f"mean {'at least ' if result.undecided else ''}{mean:,.1f}"
    ax.axvline(mean, color="0.2", linestyle="--", label=label)
    ax.set(xlabel="samples", ylabel="runs")
    whole_ticks(ax.xaxis)
    whole_ticks(ax.yaxis)
    ax.legend()
    return ax


def figure1(data: Figure1, ax: Axes | None = None) -> Axes:
    """Draw the paper's Figure 1, with a 95% band at each level and the limit 1/D*.

    Draw several curves on one Axes to compare stopping rules.

    Parameters
    ----------
    data : Figure1
        From :func:`policy.paper.figure1`.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from policy import paper
    >>> curve = paper.figure1(log_alphas=[-5, -50], runs=20)
    >>> figure1(curve, Figure().add_subplot()).get_legend_handles_labels()[1]
    ['limit 1/D* = 2.5', 'paper rule: 20 runs, 95% band']
    """
    require(data, Figure1)
    ax = axes(ax)
    limit = f"limit 1/D* = {1 / data.rate:.4g}"
    if limit not in ax.get_legend_handles_labels()[1]:
        ax.axhline(1 / data.rate, color="0.3", linestyle="--", linewidth=1, label=limit)
    levels, (low, high) = -data.log_alphas, data.band()
    label = f"{plain(data.stopping)} rule: {data.runs:,} runs, 95% band"
    (line,) = ax.plot(levels, data.ratios, "o-", markersize=3, linewidth=1, label=label)
    # No run takes under one sample, and a logarithmic axis cannot show a negative end.
    low = np.maximum(low, 1 / levels)
    ax.fill_between(levels, low, high, color=line.get_color(), alpha=0.3, linewidth=0)
    if len(levels) == 1:
        ax.vlines(levels, low, high, color=line.get_color(), alpha=0.3, linewidth=4)
    ax.set(xscale="log", yscale="log", xlabel="|log α|", ylabel="mean stopping time / |log α|")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.legend()
    return ax
