"""Plots of single runs, step by step."""

import numpy as np
from matplotlib.axes import Axes

from policy import ProblemError, Trace
from policy.plots.axes import axes, legend_beside, plain, require, run_index

#: Matplotlib's default cycle has this many colours.
_NAMED = 10


def statistic(record: Trace, ax: Axes | None = None) -> Axes:
    """Draw each run's statistic against the threshold, and mark where it first gets there.

    Parameters
    ----------
    record : Trace
        From :func:`policy.trace`.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from policy import paper, trace
    >>> record = trace(paper.example(), natural=paper.EXAMPLE_NATURAL, alpha=0.1, steps=300, seed=0)
    >>> statistic(record, Figure().add_subplot()).get_xlabel()
    'samples'
    """
    require(record, Trace, "policy.trace")
    ax = axes(ax)
    samples, values, threshold = record.samples, record.statistic, record.threshold
    faint = max(0.15, len(values) ** -0.3)
    lines = ax.plot(samples, values.T, color="C0", linewidth=1, alpha=faint)
    lines[0].set_label("statistic")
    ax.plot(samples, threshold, color="C1", linestyle="--", label="threshold")
    crossed = values >= threshold
    runs = np.flatnonzero(crossed.any(axis=1))
    if len(runs):
        first = crossed[runs].argmax(axis=1)
        label = (
            f"first crossing, at {samples[first[0]]:,}" if len(values) == 1 else "first crossing"
        )
        ax.plot(samples[first], values[runs, first], "o", color="C3", markersize=4, label=label)
    ax.set(xlabel="samples", ylabel="evidence (nats)")
    ax.legend(loc="upper left")
    return ax


def shares(record: Trace, ax: Axes | None = None, *, run: int = 0) -> Axes:
    """Draw each control's share of one run's samples, against optimal weights as dashed lines.

    Where the optimal weights are not unique, the shares may settle on others than those drawn.
    A state with no optimal weights, at a tie or in no hypothesis, gets no dashed lines. Of more
    than ten controls, those with the most samples and weight are named and the rest are grey.

    Parameters
    ----------
    record : Trace
        From :func:`policy.trace`.
    ax : matplotlib.axes.Axes, optional
    run : int
        Which of the trace's runs to draw.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from expfam import poisson
    >>> from policy import anomaly, trace
    >>> record = trace(anomaly(poisson(), 3), mean=[1, 1, 3], alpha=0.1, steps=500, seed=0)
    >>> shares(record, Figure().add_subplot()).get_legend_handles_labels()[1]
    ['0', '1', '2', 'optimal weights']
    """
    require(record, Trace, "policy.trace")
    counts, controls = record.counts[run_index(record, run)], record.problem.controls
    try:
        bound = record.problem.lower_bound(mean=record.true_means)
        weights = bound.weights if bound.rate > 0 else None
    except ProblemError:
        weights = None
    ax = axes(ax)
    importance = counts[-1] / len(counts) + (0 if weights is None else weights)
    named = sorted(np.argsort(-importance, kind="stable")[:_NAMED].tolist())
    for row, control in enumerate(controls):
        colour, layer = (f"C{named.index(row)}", 3) if row in named else ("0.8", 2)
        (line,) = ax.plot(record.samples, counts[:, row] / record.samples, c=colour, zorder=layer)
        if row in named:
            line.set_label(plain(control))
            if weights is not None:
                ax.axhline(weights[row], color=colour, linestyle="--", linewidth=1)
    if weights is not None:
        ax.plot([], [], color="0.3", linestyle="--", linewidth=1, label="optimal weights")
    # The first round gives its first control a share of 1, which would squash everything else.
    start = min(len(controls), len(counts))
    top = (counts[start - 1 :] / record.samples[start - 1 :, None]).max()
    top = max(top, 0 if weights is None else weights.max())
    ax.set(xscale="log", xlabel="samples", ylabel="share of samples", ylim=(-top / 50, 1.1 * top))
    if start < len(counts):
        ax.set_xlim(start, len(counts))
    legend_beside(ax, "control")
    return ax
