"""Plots of single runs, simulated or live, step by step."""

from collections.abc import Sized
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from policy import ProblemError, Trace, TrackAndStop
from policy.arguments import Floats
from policy.plots.axes import axes, legend_outside, plain, require, run_index, whole_ticks
from policy.questions.problem import question_of

#: Matplotlib's default cycle has this many colours.
_NAMED = 10
#: Up to this many points are marked one by one.
_MARKED = 30


def statistic(record: Trace | TrackAndStop, ax: Axes | None = None) -> Axes:
    """Draw each run's statistic against the threshold, and mark where it first gets there.

    Parameters
    ----------
    record : Trace or TrackAndStop
        From :func:`policy.trace`, or a live test, which is drawn from its ``history``.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from policy import paper, trace
    >>> record = trace(paper.example(), natural=paper.EXAMPLE_NATURAL, alpha=0.1, steps=300, seed=0)
    >>> statistic(record, Figure().add_subplot()).get_xlabel()
    'samples'
    """
    require(record, Trace, TrackAndStop)
    ax = axes(ax)
    steps = record if isinstance(record, Trace) else record.history
    samples, threshold = steps.samples, steps.threshold
    # Evidence that is infinite is drawn as a gap, and its crossing is marked on the threshold.
    values = np.atleast_2d(steps.statistic)
    faint, style = max(0.15, len(values) ** -0.3), _style(samples)
    lines = ax.plot(samples, values.T, color="C0", linewidth=1, alpha=faint, **style)
    lines[0].set_label("statistic")
    if len(samples) == 1:
        ax.plot([0, samples[0]], threshold.flat[[0, 0]], "--", color="C1", label="threshold")
    else:
        ax.plot(samples, threshold.T, "--", color="C1")[0].set_label("threshold")
    crossed = values >= threshold
    runs = np.flatnonzero(crossed.any(axis=1))
    if len(runs):
        first = crossed[runs].argmax(axis=1)
        label = (
            f"first crossing, at {samples[first[0]]:,}" if len(values) == 1 else "first crossing"
        )
        heights = np.where(np.isinf(values), threshold, values)[runs, first]
        ax.plot(samples[first], heights, "o", color="C3", markersize=4, label=label)
    ax.set(xlabel="samples", ylabel="evidence (nats)")
    whole_ticks(ax.xaxis)
    ax.legend(loc="upper left" if isinstance(record, Trace) else "best")
    return ax


def shares(record: Trace | TrackAndStop, ax: Axes | None = None, *, run: int = 0) -> Axes:
    """Draw each control's share of one run's samples, against optimal weights as dashed lines.

    Where the optimal weights are not unique, the shares may settle on others than those drawn.
    There are no dashed lines at a tie, outside the hypotheses, with a free variance, or for a live
    test, whose state is unknown. Of more than ten controls, those with the most samples and weight
    are named and the rest are grey.

    Parameters
    ----------
    record : Trace or TrackAndStop
        From :func:`policy.trace`, or a live test, which is drawn from its ``history``.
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
    require(record, Trace, TrackAndStop)
    controls = record.problem.controls
    if isinstance(record, Trace):
        counts, weights = record.counts[run_index(run, len(record.counts))], _optimal(record)
    else:
        run_index(run, 1)
        counts, weights = record.history.counts, None
    counts = counts[counts.any(axis=1)]
    if not len(counts):
        raise ValueError("the test has no observations yet, so there are no shares to draw")
    samples = counts.sum(axis=1)
    fractions, ax = counts / samples[:, None], axes(ax)
    importance = fractions[-1] + (0 if weights is None else weights)
    named = sorted(np.argsort(-importance, kind="stable")[:_NAMED].tolist())
    for row, control in enumerate(controls):
        colour, layer = (f"C{named.index(row)}", 3) if row in named else ("0.8", 2)
        (line,) = ax.plot(
            samples, fractions[:, row], c=colour, zorder=layer, **_style(samples, row)
        )
        if row in named:
            line.set_label(plain(control))
            if weights is not None:
                ax.axhline(weights[row], color=colour, linestyle="--", linewidth=1)
    if weights is not None:
        ax.plot([], [], color="0.3", linestyle="--", linewidth=1, label="optimal weights")
    # The first round gives its first control a share of 1, which would squash everything else.
    start = min(samples.searchsorted(len(controls)), len(samples) - 1)
    top = fractions[start:].max()
    top = max(top, 0 if weights is None else weights.max())
    ax.set(xlabel="samples", ylabel="share of samples", ylim=(-top / 50, 1.1 * top))
    if len(samples) > _MARKED:
        ax.set_xscale("log")
        if start < len(samples) - 1:
            ax.set_xlim(samples[start], samples[-1])
    else:
        whole_ticks(ax.xaxis)
    legend_outside(ax, "control")
    return ax


def _optimal(record: Trace) -> Floats | None:
    # A free variance shapes the weights, and a trace does not keep it.
    if not question_of(record.problem).models.own_families:
        return None
    try:
        bound = record.problem.lower_bound(mean=record.true_means)
    except ProblemError:
        return None
    return bound.weights if bound.rate > 0 else None


def _style(samples: Sized, line: int = 0) -> dict[str, Any]:
    """Mark a few points with hollow shapes, which all stay visible where lines coincide."""
    return {"marker": "osD^v"[line % 5], "fillstyle": "none"} if len(samples) <= _MARKED else {}
