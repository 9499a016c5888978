"""A test's summary as a small table, in plain text or HTML. Users' names stay text in both."""

import html
import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

from policy.report.summary import as_difference

Row = Mapping[str, Any]
COLUMNS = ("control", "count", "mean", "low", "high", "verdict")
_NUMERIC = (False, True, True, True, True, False)
_STANDINGS = {"confirmed": 0, "chosen": 0, "baseline": 0, "not chosen": 2, "ruled out": 2}
_MOST_ROWS = 20
_LONGEST_NAME = 40
#: Control characters, surrogates, line breaks and code points that XML or fonts do not allow.
_HIDDEN = ("Cc", "Cs", "Cn", "Zl", "Zp")
#: These reverse the text that follows them.
_DIRECTIONS = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")


def visible(text: Any) -> str:
    r"""Write out the characters that a terminal, a browser or an XML parser would act on.

    >>> print(visible("red\x1b[31m"))
    red\x1b[31m
    """
    if (text := str(text)).isprintable():
        return text
    return "".join(
        c.encode("unicode_escape").decode()
        if unicodedata.category(c) in _HIDDEN or unicodedata.bidirectional(c) in _DIRECTIONS
        else c
        for c in text
    )


def shortened(name: Any, longest: int = _LONGEST_NAME) -> str:
    """Return a visible name, without its middle if it is long."""
    text, half = visible(name), longest // 2
    return text if len(text) <= longest else f"{text[:half]}…{text[1 - half :]}"


def escaped(text: Any) -> str:
    """Return HTML that shows ``text`` as it is written."""
    return html.escape(visible(text))


def told_apart(values: Iterable[float | None], digits: int = 3) -> list[str]:
    """Write numbers with ``digits`` significant digits, or more to show the gaps between them.

    >>> told_apart([0.10012, 0.10034, 12345.6, float("inf"), None])
    ['0.10012', '0.10034', '12,346', 'inf', '-']
    """
    numbers = [math.nan if value is None else float(value) for value in values]
    ordered = sorted({number for number in numbers if math.isfinite(number)})
    for pair in pairwise(ordered):
        gap = pair[1] - pair[0]
        # Numbers that differ by rounding alone may look the same.
        if gap > 1e-15 * abs(pair[0]):
            while any(abs(float(f"{x:.{digits}g}") - x) > gap / 10 for x in pair):
                digits += 1
    return [_written(number, digits) for number in numbers]


def _written(number: float, digits: int) -> str:
    if math.isnan(number):
        return "-"
    if 1 <= abs(number) < 1e15:
        digits = max(digits, len(f"{abs(number):.0f}"))
    return f"{number + 0.0:,.{digits}g}"


def cells(rows: Sequence[Row]) -> list[list[str]]:
    """Return the text of each row, with the digits to tell means apart, and an interval's ends."""
    means = told_apart(row["mean"] for row in rows)
    table = []
    for row, mean in zip(rows, means, strict=True):
        own, low, high = told_apart(row[column] for column in ("mean", "low", "high"))
        name, verdict = visible(row["control"]), row["verdict"] or ""
        table.append([name, f"{row['count']:,}", max(mean, own, key=len), low, high, verdict])
    return table


def unknown_cells(unknowns: Mapping[Any, Sequence[float]]) -> list[list[str]]:
    """Return the name, the estimate and the interval's ends of each unknown, as text."""
    return [
        [visible(name) if isinstance(name, str) else f"coefficient {name}", *told_apart(numbers)]
        for name, numbers in unknowns.items()
    ]


def about_unknowns(unknowns: Mapping[Any, Sequence[float]]) -> list[str]:
    """Return a sentence for each of the first 20 unknowns.

    >>> about_unknowns({"slope": (1.13, 0.43, 1.86)})
    ['The estimate of slope is 1.13, and its interval runs from 0.43 to 1.86.']
    """
    return [
        f"The estimate of {name} is {'not yet known' if value == '-' else value}"
        + ("." if low == "-" else f", and its interval runs from {low} to {high}.")
        for name, value, low, high in unknown_cells(unknowns)[:_MOST_ROWS]
    ]


def standing(row: Row) -> int:
    """Return 0 for a control in the answer, 2 for one that is out of it, and otherwise 1."""
    return _STANDINGS.get(row["verdict"], 1)


def most_telling(rows: Sequence[Row]) -> list[Row]:
    """Return up to 20 rows, in their order.

    Those that may be in the answer are kept first, then those with far more samples, and then
    those with extreme means.
    """
    ranked = sorted(range(len(rows)), key=lambda i: rows[i]["mean"] if rows[i]["count"] else 0)
    keys = [
        (standing(rows[i]), -round(math.log1p(rows[i]["count"])), min(n, len(rows) - 1 - n), i)
        for n, i in enumerate(ranked)
    ]
    return [rows[i] for i in sorted(key[-1] for key in sorted(keys)[:_MOST_ROWS])]


def _cut(rows: Sequence[Row], notes: Sequence[str]) -> tuple[list[list[str]], list[str]]:
    """Return the table with its header, and the notes under it."""
    shown, header = most_telling(rows), list(COLUMNS)
    if rows and "against" in rows[0]:
        shown, header[2] = [*map(as_difference, shown)], "difference"
        notes = [f"Differences are from {rows[0]['against']!r:.80}, within blocks.", *notes]
    rest = [f"{len(shown)} of {len(rows):,} controls are shown; summary() has them all."]
    table = [[shortened(name, 2 * _LONGEST_NAME), *others] for name, *others in cells(shown)]
    return [header, *table], rest * (len(shown) < len(rows)) + list(notes)


def width(text: str) -> int:
    """Return the columns that a terminal gives to ``text``."""
    spacing = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in spacing)


def as_text(headline: str, rows: Sequence[Row], notes: Sequence[str]) -> str:
    """Lay out a headline, the rows of ``summary()`` and some sentences for a terminal.

    >>> row = dict(control="new", count=1200, mean=0.25, low=0.2081, high=0.2954, verdict="best")
    >>> print(as_text("Decided.", [row], ["A note."]))
    Decided.
    control  count  mean    low   high  verdict
    new      1,200  0.25  0.208  0.295  best
    A note.
    """
    table, notes = _cut(rows, notes)
    sizes = [max(map(width, column)) for column in zip(*table, strict=True)]
    lines = []
    for line in table:
        gaps = [" " * (size - width(cell)) for cell, size in zip(line, sizes, strict=True)]
        padded = zip(line, gaps, _NUMERIC, strict=True)
        lines.append("  ".join(gap + cell if right else cell + gap for cell, gap, right in padded))
    return "\n".join([visible(headline), *map(str.rstrip, lines), *map(visible, notes)])


def html_table(header: Sequence[str], table: Iterable[Sequence[str]], right: Sequence[bool]) -> str:
    """Return a table of text, whose columns are aligned to the ``right`` or else the left."""

    def line(tag: str, texts: Sequence[str]) -> str:
        sides = ("right" if flag else "left" for flag in right)
        return "".join(
            f'<{tag} style="text-align:{side}">{_inert(text)}</{tag}>'
            for text, side in zip(texts, sides, strict=True)
        )

    body = "".join(f"<tr>{line('td', texts)}</tr>" for texts in table)
    return f"<table><thead><tr>{line('th', header)}</tr></thead><tbody>{body}</tbody></table>"


def _inert(text: str) -> str:
    """Escape text, and part its delimiters: MathJax reads no formula across an element."""
    return escaped(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def as_html(headline: str, rows: Sequence[Row], notes: Sequence[str]) -> str:
    """Lay out the same for a notebook."""
    (header, *table), notes = _cut(rows, notes)
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{_inert(headline)}</strong></p>{html_table(header, table, _NUMERIC)}"
        f"{''.join(f'<p>{_inert(note)}</p>' for note in notes)}</div>"
    )
