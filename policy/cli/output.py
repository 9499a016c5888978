"""Write results for people and for programs, without letting a user's text act on a terminal."""

import json
import math
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

# Besides control codes: marks that reorder or break the text around them.
_REORDERING = frozenset("\u2028\u2029\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


@dataclass(frozen=True)
class Report:
    """A command's result: `data` for ``--json``, and `lines` for a terminal."""

    data: Any
    lines: Sequence[str]
    status: int = 0

    @property
    def text(self) -> str:
        return "\n".join(map(printable, self.lines))


def printable(text: str) -> str:
    """The text with its control characters written as escapes."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") or c in _REORDERING else c
        for c in text
    )


def complain(kind: str, message: str) -> None:
    """Write an error or a warning as one line on stderr."""
    line = " ".join(part.strip() for part in message.split("\n"))
    print(f"expfam: {kind}: {printable(line)}", file=sys.stderr)


def as_json(data: Any) -> str:
    """Strict JSON, in which a number that is infinite or undefined is null."""
    return json.dumps(_plain(data), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def number(value: float, digits: int = 4) -> str:
    """A number to so many significant digits, or a dash where there is none."""
    if math.isnan(value):
        return "-"
    if 10**digits <= abs(value) < 1e15:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def digits_to_tell_apart(values: Iterable[float]) -> int:
    """Enough significant digits that means such as 1000000.2 and 1000000.7 look different."""
    finite = [value for value in values if math.isfinite(value)]
    spread = max(finite, default=0) - min(finite, default=0)
    if not 0 < spread < math.inf:
        return 4
    return min(15, max(4, 3 + math.ceil(math.log10(max(map(abs, finite)) / spread))))


def samples(value: float) -> str:
    """A number of samples, which is infinite at a tie."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "unbounded"
    return f"{value:,.1f}" if value < 1000 else f"{value:,.0f}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], align: str) -> list[str]:
    """Lines of aligned columns. `align` has a ``<`` or a ``>`` for each."""
    from policy.report.display import width

    cells = [[printable(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(width, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(
            format(cell, f"{side}{room + len(cell) - width(cell)}")
            for cell, side, room in zip(row, align, widths, strict=True)
        ).rstrip()
        for row in cells
    ]
