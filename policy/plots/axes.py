"""What all plots share: their Axes, their arguments, and users' names as plain text."""

from collections.abc import Sequence
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes

from policy import Trace
from policy.arguments import whole_number
from policy.monitoring.display import shortened


def axes(ax: Axes | None) -> Axes:
    """Return the Axes to draw on. Only a new one needs pyplot."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {ax!r:.80}")
    return ax


def require(value: Any, kind: type, source: str) -> None:
    """Refuse anything but the result of the function ``source``."""
    if not isinstance(value, kind):
        raise TypeError(f"expected the result of {source}, not {value!r:.80}")


def run_index(record: Trace, run: int) -> int:
    """Check the index of one of a trace's runs."""
    run, runs = whole_number(run, "run", least=0), len(record.choices)
    if run >= runs:
        raise ValueError(f"run must be less than the trace's number of runs, {runs}, not {run}")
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


def legend_beside(ax: Axes, title: str | None = None) -> None:
    """Put the legend to the right, for plots that may have data in every corner."""
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, title=title)
