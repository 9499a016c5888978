"""A live test's estimates and their intervals."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from matplotlib.transforms import ScaledTranslation

from expfam import y
from policy import Problem, TrackAndStop
from policy.arguments import Floats
from policy.plots.axes import axes, plain, require
from policy.questions.problem import question_of
from policy.report.display import Row, most_telling, standing
from policy.report.summary import as_difference
from policy.tables.checks import clips

#: Colours that stay apart for colour-blind readers. The verdict is written out as well.
_, OPEN, _ = _COLOURS = ("#00795a", "#1f66a8", "#6b6b6b")
#: More controls than this are drawn in order of their means.
_UNSORTED = 8


def intervals(test: TrackAndStop, ax: Axes | None = None) -> Axes:
    """Draw each control's mean, interval and verdict, or its difference from the baseline.

    The intervals hold together, at all times. Those of :func:`policy.versus_baseline` are of the
    differences, in percent if the margin is relative. Any other blocked test shows differences from
    the leader. A dashed line marks a level or a margin, and an arrow an interval without an end. Of
    more than 20 controls, those that may be in the answer and have the most samples are drawn.

    Parameters
    ----------
    test : TrackAndStop
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from expfam import bernoulli
    >>> from policy import best_arm
    >>> test = TrackAndStop(best_arm(bernoulli(), ["old", "new"]), alpha=0.05, stopping="mixture")
    >>> test.tell_totals(["old", "new"], count=[900, 900], total=[90, 160])
    >>> intervals(test, Figure().add_subplot()).get_xlabel()
    'mean, with 95% intervals'
    """
    require(test, TrackAndStop)
    return draw_rows(test, *shown_rows(test), ax)


def draw_rows(test: TrackAndStop, rows: list[Row], size: int, ax: Axes | None) -> Axes:
    """Draw the result of `shown_rows`."""
    table = np.array([[row[key] for row in rows] for key in ("mean", "low", "high")], dtype=float)
    lines = _lines(test.problem, rows)
    ax = axes(ax, height=height(rows))
    left, right = _window(np.append(table, lines))
    tied = question_of(test.problem).models.structure is not None
    for place, (row, (mean, low, high)) in enumerate(zip(rows, table.T, strict=True)):
        colour = _COLOURS[standing(row)]
        # A known structure bounds a control that was never measured.
        shown = row["count"] or (tied and not math.isnan(low))
        if shown:
            ax.plot(np.clip([low, high], left, right), [place] * 2, color=colour, linewidth=2.5)
            ax.plot(mean, place, "o", color=colour, markeredgecolor="w", markersize=8, zorder=3)
            for end, edge, arrow in ((-low, left, "<"), (high, right, ">")):
                if end == math.inf:
                    ax.plot(edge, place, arrow, color=colour, clip_on=False, in_layout=False)
        text = row["verdict"] if shown else "no data"
        ax.text(1, place, text, color=colour, ha="right", **_above(ax, -4))

    # Names go above their intervals, so that long ones take no room from the scale.
    ax.set_yticks(range(len(rows)), [plain(row["control"]) for row in rows])
    ax.tick_params(axis="y", length=0, pad=0)
    for label in ax.get_yticklabels():
        label.set(ha="left", **_above(ax, 4))
    ax.set(xlim=(left, right), ylim=(len(rows) - 0.6, -0.8))
    ax.spines[["left", "right", "top"]].set_visible(False)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    ax.grid(axis="x", color="0.92")
    ax.set_axisbelow(True)
    _describe(ax, test, rows, lines, size)
    return ax


def shown_rows(test: TrackAndStop) -> tuple[list[Row], int]:
    """Return the rows to draw, as ``summary()`` has them, and how many there are in all.

    Against a baseline or in blocks, their means and intervals are those of the differences.
    """
    options = test.problem.options
    every = [row for row in test.summary() if row["control"] != options.get("baseline")]
    rows = most_telling(every)
    if "baseline" in options:
        rows = [_against_baseline(test, row, len(every)) for row in rows]
    elif test.blocked:
        rows = [*map(as_difference, rows)]
    if len(rows) > _UNSORTED and question_of(test.problem).answers.about_controls:
        sign = 1 if options.get("lowest") else -1
        rows.sort(key=lambda row: (not row["count"], sign * row["mean"] if row["count"] else 0))
    return rows, len(every)


def height(rows: list[Row]) -> float:
    """Return a figure's height in inches."""
    return 1.1 + 0.42 * len(rows)


def has_intervals(test: TrackAndStop) -> bool:
    """Say whether the rows have intervals. Comparisons have them under any stopping rule."""
    return test.proved or "baseline" in test.problem.options


def confidence(alpha: float) -> str:
    """Return 1 - alpha in percent, and never as 100."""
    return f"{100 * (1 - alpha):.10g}%" if alpha >= 1e-6 else "over 99.9999%"


def statistics_other_than_y(problem: Problem) -> list[str]:
    """Return each T(y) whose mean is not the plain average of the observations."""
    found = dict.fromkeys(
        m.family.symbolic.T for m in question_of(problem).models.each if m.own_family
    )
    return [str(statistic) for statistic in found if statistic != y]


def _against_baseline(test: TrackAndStop, row: Row, pairs: int) -> Row:
    options = test.problem.options
    found = test.compare(row["control"], options["baseline"], pairs=pairs)
    if options["relative"]:
        values = np.array([found.ratio, *found.ratio_interval], dtype=float) - 1
    else:
        values = np.array([found.difference, *found.difference_interval], dtype=float)
    return {**row, **dict(zip(("mean", "low", "high"), values.tolist(), strict=True))}


def _lines(problem: Problem, rows: list[Row]) -> list[float]:
    """Return what each row's mean is held against, if anything."""
    options = problem.options
    if "baseline" in options:
        return [-options["margin"] if options["lowest"] else options["margin"]] * len(rows)
    if "level" not in options:
        return []
    each, level = question_of(problem).models.each, options["level"]
    usual = options.get("space") == "parameter"
    models = (each[problem.controls.index(row["control"])] for row in rows)
    return [m.family.mean(m.natural_at(level)) if usual and m.own_family else level for m in models]


def _window(values: Floats) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    pad = max(0.06 * (high - low), 1e-12 * abs(low)) if high > low else 0.1 * abs(low) or 1.0
    return low - pad, high + pad


def _above(ax: Axes, inset: float) -> dict[str, Any]:
    """Return the settings of text just above a row, moved ``inset`` points to the right."""
    shift = ScaledTranslation(inset / 72, 4 / 72, ax.figure.dpi_scale_trans)
    place = ax.get_yaxis_transform() + shift
    backing = {"facecolor": "w", "edgecolor": "none", "pad": 0.5}
    return {"transform": place, "va": "bottom", "bbox": backing, "in_layout": False}


def _describe(ax: Axes, test: TrackAndStop, rows: list[Row], lines: list[float], size: int) -> None:
    options, notes = (
        test.problem.options,
        [f"{len(rows)} of {size:,} controls"] * (len(rows) < size),
    )
    what = "mean of T(y)" if statistics_other_than_y(test.problem) else "mean"
    if "baseline" in options:
        what = "difference"
        notes.append(f"baseline: {plain(options['baseline']).lstrip()}")
    elif test.blocked:
        notes.append(f"leader: {plain(rows[0]['against']).lstrip()}")
    if test.blocked:
        what = "difference within blocks"
    if options.get("relative"):
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    if lines:
        steps = np.arange(len(lines) + 1).repeat(2)[1:-1] - 0.6
        ax.plot(np.repeat(lines, 2), steps, "--", color="0.3", linewidth=1, zorder=1)
        margin = "the margin" if options.get("margin") else "no difference"
        notes.append(f"dashed line: {'the level' if 'level' in options else margin}")
    if any(map(clips, test.problem.families)):
        notes.append("means are of the cut values")
    if test.warnings:
        notes.append("the model is in doubt: see the warnings")
    ax.set_xlabel(what + f", with {confidence(test.alpha)} intervals" * has_intervals(test))
    ax.set_title("\n".join(notes), loc="left", fontsize="medium", color="0.3")
