"""Save a figure without a display, and never over an input."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from policy.cli.errors import InputError

FORMATS = ("png", "pdf", "svg")


def check_destination(path: Path, inputs: Sequence[Path] = ()) -> None:
    """Refuse an unusable path now, before the computation whose result it is to hold."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file name for the plot")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path} is an input of this command; give the plot another name")
    if path.suffix[1:].lower() not in FORMATS:
        raise InputError(f"{path}: the name of a plot must end in .png, .pdf or .svg")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")


def save(path: Path, draw: Callable[..., Any]) -> None:
    """Call ``draw(ax=...)`` and write the figure, touching the file only once it is drawn."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.5), layout="constrained")
    draw(ax=figure.add_subplot())
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=150)
    path.write_bytes(image.getvalue())
