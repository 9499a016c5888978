"""The report's plots, as images inside the page."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from policy import TrackAndStop
from policy.plots.axes import plain, whole_ticks
from policy.plots.estimates import OPEN
from policy.report.display import escaped

#: In inches. At this width the text can still be read on a phone.
_WIDTH = 4.8
#: The browser sets the text, so that names in any script are shown. The salt fixes the bytes.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "report", "font.sans-serif": ["DejaVu Sans"]}
#: About this many characters of the rounds' labels fit side by side.
_LABEL_ROOM = 42


def picture(draw: Callable[[Axes], object], height: float, description: str) -> str:
    """Return an ``img`` element. An SVG shown through one can run no script and load nothing."""
    image = io.BytesIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(_WIDTH, height), layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(image, format="svg", metadata=dict.fromkeys(["Date", "Creator"]))
    source = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{escaped(description)}" src="data:image/svg+xml;base64,{source}">'


def evidence(test: TrackAndStop, labels: Mapping[int, str], ax: Axes) -> None:
    """Draw the share of the evidence needed, with rounds' labels at their numbers of samples."""
    history = test.history
    samples, shares = history.samples, np.fmax(history.statistic / history.threshold, 0)
    top = shares[np.isfinite(shares)].max(initial=1.2)
    marker = "o" if len(samples) <= 30 else ""
    ax.plot(samples, shares.clip(max=top), marker=marker, color=OPEN, clip_on=False, zorder=3)
    ax.axhline(1, color="0.3", linestyle="--", linewidth=1)
    ax.set_title("dashed line: enough to decide", loc="left", fontsize="medium", color="0.3")
    ax.set(xlabel="measurements so far", ylabel="evidence")
    ax.set(xlim=(0, 1.05 * samples[-1]), ylim=(0, 1.05 * top))
    ax.spines[["right", "top"]].set_visible(False)
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0%}"))
    whole_ticks(ax.xaxis)
    if labels:
        names = {count: plain(label) for count, label in labels.items()}
        room = (max(map(len, names.values())) + 2) / _LABEL_ROOM * samples[-1]
        ticks: list[int] = []
        for count in sorted(names, reverse=True):
            if not ticks or ticks[-1] - count >= room:
                ticks.append(count)
        ax.set_xticks(ticks, [names[count] for count in ticks])
        ax.set_xlabel("round, spaced by the measurements so far")
