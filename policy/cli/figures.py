"""Save a figure without a display, and neither it nor a report over an input."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from policy.cli.errors import InputError
from policy.files import replace_file

_ENDINGS = {"plot": (".png", ".pdf", ".svg"), "report": (".html", ".htm")}


def check_destination(path: Path, inputs: Sequence[Path] = (), kind: str = "plot") -> None:
    """Refuse an unusable path now, before the computation whose result it is to hold."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file name for the {kind}")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path} is an input of this command; give the {kind} another name")
    if path.suffix.lower() not in _ENDINGS[kind]:
        raise InputError(f"{path}: the name of a {kind} must end in {' or '.join(_ENDINGS[kind])}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")


def save(path: Path, draw: Callable[..., Any]) -> None:
    """Call ``draw(ax=...)`` and write the figure, touching the file only once it is drawn."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.5), layout="constrained")
    draw(ax=figure.add_subplot())
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=150)
    replace_file(path, image.getvalue())
