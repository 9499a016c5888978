"""Some consecutive rows of a table, whatever holds it."""

import datetime
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import count
from numbers import Real
from typing import Protocol

import numpy as np

from policy.arguments import Floats, Indices
from policy.tables.columns import Header
from policy.tables.errors import plural
from policy.tables.names import tidy
from policy.tables.numbers import StoredNumber, is_value

#: A chunk of cells ends at whichever of these comes first.
MAX_ROWS = 10_000
MAX_CHARACTERS = 1_000_000


class Texts(defaultdict[str, int]):
    """Distinct texts, numbered from 0 as they come."""

    def __init__(self) -> None:
        super().__init__(count().__next__)

    def numbers(self, cells: list[str]) -> Indices:
        return np.fromiter(map(self.__getitem__, cells), np.intp, len(cells))


class Chunk(Protocol):
    """Rows below the header, by column."""

    #: Each row's number, for messages.
    lines: Indices

    def cell(self, row: int, column: int) -> str:
        """One cell as text."""

    def cells(self, column: int) -> list[str]:
        """A column as text."""

    def numbered(self, column: int, texts: Texts) -> Indices:
        """The number that each cell of a column has among some texts, which gain the new ones."""

    def stored(self, column: int) -> Floats | None:
        """A column that is held as numbers, with NaN where one is missing."""


@dataclass
class TextChunk:
    """Rows of one width, end to end. A list for each would keep the garbage collector busy."""

    lines: Indices
    flat: list[str]
    width: int

    def cell(self, row: int, column: int) -> str:
        return self.flat[row * self.width + column]

    def cells(self, column: int) -> list[str]:
        return self.flat[column :: self.width]

    def numbered(self, column: int, texts: Texts) -> Indices:
        return texts.numbers(self.cells(column))

    def stored(self, column: int) -> None:
        return None


@dataclass
class Occurrences:
    """How many rows something happened in, and the first."""

    unit: str
    count: int = 0
    first: int = 0

    def add(self, lines: Indices | list[int]) -> None:
        if len(lines):
            self.first = min(self.first, int(lines[0])) if self.count else int(lines[0])
            self.count += len(lines)

    def __str__(self) -> str:
        where = "" if self.count == 1 else f"the first {'at' if self.unit == 'position' else 'on'} "
        return f"{plural(self.count, 'row')} ({where}{self.unit} {self.first})"


def text_of(value: object) -> str:
    """The text of a cell of a workbook or a frame."""
    if value is None or isinstance(value, str):
        return str(value or "")
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return StoredNumber(str(value).removesuffix(".0")) if value == value else ""
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(value)


def in_chunks(rows: Iterable[tuple[int, list[str]]], header: Header) -> Iterator[TextChunk]:
    """Gather rows of the header's width, but not the header again, as in two exports joined."""
    # A header of numbers alone cannot be told from data.
    words = [(c, name) for c, name in enumerate(header.names) if name and not is_value(name)]
    column, name = next(((c, n) for c, n in words if c in header.numbers), [*words, (0, "")][0])
    word = name.partition(" ")[0] if name.isascii() else ""
    width, size = len(header.names), 0
    lines: list[int] = []
    flat: list[str] = []
    for line, cells in rows:
        if word in cells[column] and words and _repeats(header, column, cells):
            continue
        lines.append(line)
        flat += cells
        size += len("".join(cells)) + width
        if size >= MAX_CHARACTERS or len(lines) == MAX_ROWS:
            yield TextChunk(np.array(lines), flat, width)
            lines, flat, size = [], [], 0
    if lines:
        yield TextChunk(np.array(lines), flat, width)


def _repeats(header: Header, column: int, cells: list[str]) -> bool:
    if tidy(cells[column]).strip('"') != header.names[column]:
        return False
    return [tidy(cell).strip('"') for cell in cells] == header.names
