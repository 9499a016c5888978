"""Stream a table's lines and rows, and refuse a row whose cells may have moved."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

from policy.cli.errors import InputError, plural, quote
from policy.tables.header import Header, split
from policy.tables.names import Names
from policy.tables.numbers import is_blank

MAX_BYTES = 8 * 2**30
MAX_LINE = 1_000_000
MAX_HEADER_LINE = 100

_HALVES = re.compile(r"\s*[+-]?[0-9][0-9. ]*,[0-9][0-9.]*(?:[eE][+-]?[0-9]+)?\s*").fullmatch


@dataclass
class Occurrences:
    """How many rows something happened in, and the line of the first."""

    count: int = 0
    first: int = 0

    def add(self, line: int) -> None:
        self.count += 1
        self.first = self.first or line

    def __str__(self) -> str:
        where = "line" if self.count == 1 else "the first on line"
        return f"{plural(self.count, 'row')} ({where} {self.first})"


def bounded_lines(stream: io.TextIOBase) -> Iterator[str]:
    """The lines of a stream, none held in memory beyond the limit."""
    number = size = 0
    while line := stream.readline(MAX_LINE + 1):
        number += 1
        size += len(line)
        if len(line) > MAX_LINE and not line.endswith("\n"):
            raise InputError(f"line {number} is longer than the limit of {MAX_LINE:,} characters")
        # A pipe has no size to check beforehand.
        if size > MAX_BYTES:
            raise InputError(f"the table is longer than the limit of {MAX_BYTES:,} bytes")
        yield line


class Rows:
    """The rows below a header, each with its line number and at least the header's width."""

    def __init__(self, lines: Iterator[str], header: Header, controls: Names) -> None:
        self._lines, self._header, self._controls = lines, header, controls
        self._named = max(column for column, name in enumerate(header.names) if name) + 1
        self.short = Occurrences()

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        header = self._header
        width = len(header.names)
        # An unnamed column would take in the second half of an unquoted 1,5 unnoticed.
        unnamed = [c for c in range(min(header.numbers), width) if not header.names[c]]
        reader = split(self._lines, header.separator)
        previous = 0
        try:
            for cells in reader:
                line, previous = header.line + previous + 1, reader.line_num
                if header.line + previous > line:
                    self._check_quotes(line, cells)
                if len(cells) != width:
                    if all(map(is_blank, cells)):
                        continue
                    cells = self._fitted(line, cells)
                if unnamed and cells[unnamed[0]]:
                    self._check_halves(line, cells)
                yield line, cells
        except csv.Error:
            raise InputError(
                f"line {header.line + previous + 1}: a cell is longer than the limit of "
                f"{MAX_LINE:,} characters; look there for a quote that is never closed"
            ) from None

    def _check_quotes(self, line: int, cells: list[str]) -> None:
        """A quoted cell may span lines, but a stray quote would swallow the rows below it."""
        separator = self._header.separator
        parts = (part.split(separator) for part in separator.join(cells).split("\n"))
        if sum(self._header.looks_like_data(part, self._controls) for part in parts) > 1:
            column = next(column for column, cell in enumerate(cells) if "\n" in cell)
            raise InputError(
                f"{self._header.place(line, column)}: a quote opens here and takes in the rows "
                "below; close it or remove it"
            )

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        width = len(self._header.names)
        if len(cells) < width:
            if len(cells) < self._named:
                self.short.add(line)
            return cells + [""] * (width - len(cells))
        self._check_halves(line, cells)
        for column in range(width, len(cells)):
            if not is_blank(cells[column]):
                raise InputError(
                    f"{self._header.place(line, column)}: the row has {len(cells)} cells and the "
                    f"header has {width}; put quotes around a cell that contains the separator"
                )
        return cells

    def _check_halves(self, line: int, cells: list[str]) -> None:
        """In a row with cells to spare, refuse neighbours that may be one number cut in two."""
        header = self._header
        if header.separator != ",":
            return
        for column in range(min(max(header.numbers) + 1, len(cells) - 1)):
            joined = f"{cells[column]},{cells[column + 1]}"
            if header.control not in (column, column + 1) and _HALVES(joined):
                raise InputError(
                    f"{header.place(line, column)}: the row has more cells than the header has "
                    f"names, so {quote(joined)} may be one number; put quotes around it, or "
                    "name every column"
                )
