"""What all plots share: their Axes, their arguments, and users' names as plain text."""

from collections.abc import Sequence
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, StrMethodFormatter
from matplotlib.transforms import ScaledTranslation

from policy.arguments import whole_number
from policy.report.display import shortened

_SOURCES = {
    "Figure1": "paper.figure1",
    "Simulation": "simulate",
    "Trace": "trace",
    "TrackAndStop": "TrackAndStop",
}


def axes(ax: Axes | None, height: float | None = None) -> Axes:
    """Return the Axes to draw on. Only a new one needs pyplot."""
    if ax is None:
        from matplotlib import pyplot

        width, usual = rcParams["figure.figsize"]
        return pyplot.subplots(layout="constrained", figsize=(width, height or usual))[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {ax!r:.80}")
    return ax


def require(value: Any, *kinds: type) -> None:
    """Refuse anything but one of ``kinds``, and say where those come from."""
    if not isinstance(value, kinds):
        sources = " or ".join(f"policy.{_SOURCES[kind.__name__]}" for kind in kinds)
        raise TypeError(f"expected the result of {sources}, not {value!r:.80}")


def run_index(run: int, runs: int) -> int:
    """Check the index of one of some runs."""
    run = whole_number(run, "run", least=0)
    if run >= runs:
        raise ValueError(f"run must be less than the number of runs, {runs}, not {run}")
    return run


def plain(name: Any, order: Sequence[Any] = ()) -> str:
    """Return a name or a set of controls in the form that matplotlib shows as it is written.

    Matplotlib reads text between dollar signs as a formula, and keeps a label that is empty or
    starts with an underscore out of a legend. The escapes stay valid if the legend is redrawn.
    """
    if isinstance(name, frozenset) and name <= set(order):
        name = "{" + ", ".join(str(member) for member in order if member in name) + "}"
    text = shortened(" ".join(str(name).split()))
    if rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    return f" {text}" if text[:1] in ("", "_") else text


def whole_ticks(axis: Axis) -> None:
    """Label an axis of counts with whole numbers, written in full."""
    axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


def legend_outside(ax: Axes, title: str | None = None) -> None:
    """Put the legend to the right, or below if long names would squeeze the plot."""
    longest = max(map(len, ax.get_legend_handles_labels()[1]))
    place: dict[str, Any] = {"bbox_to_anchor": (1.01, 1)}
    if longest > 20:
        below = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
        place = {"bbox_to_anchor": (0, 0), "bbox_transform": below, "ncols": 1 + (longest < 30)}
    ax.legend(loc="upper left", frameon=False, title=title, **place)
