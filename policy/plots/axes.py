"""What all plots share: their Axes, their legend, and users' names as plain text."""

from typing import Any

from matplotlib.axes import Axes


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
