"""Stream a table of text, and refuse a row whose cells may have moved.

The separator is not left to ``csv.Sniffer``, which failed on 2 of 5 small tables.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

from policy.models.rows import Rows
from policy.tables.chunks import Occurrences, in_chunks
from policy.tables.columns import Header
from policy.tables.errors import TableError, plural, quote
from policy.tables.header import MAX_HEADER_LINE, Candidate, HeaderFinder
from policy.tables.names import Names
from policy.tables.numbers import is_blank
from policy.tables.observations import RowReader
from policy.tables.reading import Reading
from policy.tables.text_files import open_text

if TYPE_CHECKING:
    from _csv import Reader

MAX_BYTES = 8 * 2**30
MAX_LINE = 1_000_000

_EXCEL_HINT = re.compile(r'"?sep=([,;\t])"?\s*', re.IGNORECASE)
_HALVES = re.compile(r"\s*[+-]?[0-9][0-9. ]*,[0-9][0-9.]*(?:[eE][+-]?[0-9]+)?%?\s*").fullmatch


def read_text(path: Path, reading: Reading, encoding: str | None) -> Iterator[Rows]:
    """The checked rows of a file with cells between commas, semicolons, tabs or spaces."""
    controls = Names(reading.controls)
    with (
        open_text(path, MAX_BYTES, encoding) as stream,
        reading.within(str(path)),
        _long_cells(),
    ):
        lines = chain.from_iterable(_bounded_lines(stream))
        head = list(islice(lines, MAX_HEADER_LINE))
        header = _header(head, HeaderFinder(reading.columns, controls, "line"))
        rows = _TextRows(chain(head[header.line :], lines), header, controls)
        # Any bytes pass for some text in a code page, so only its name makes that text certain.
        doubtful = encoding is None and not stream.encoding.startswith("utf")
        yield from RowReader(header, controls, reading, doubtful).read(in_chunks(rows, header))
        if rows.short.count:
            reading.warnings.append(
                f"{rows.short} had fewer cells than the header; the last were taken as empty"
            )


@contextmanager
def _long_cells() -> Iterator[None]:
    previous = csv.field_size_limit(MAX_LINE)
    try:
        yield
    except csv.Error as error:
        raise TableError(error) from None
    finally:
        csv.field_size_limit(previous)


def _header(lines: Sequence[str], finder: HeaderFinder) -> Header:
    """Spaces occur in titles and names too, so they separate cells only if nothing else does."""
    rows = list(_candidates(lines, ",;\t"))
    try:
        return finder.find(rows)
    except TableError:
        spaced = list(_candidates(lines, " "))
        if not rows:
            return finder.find(spaced)
        # Commas may be decimal marks or part of a title, but the rows must then bear spaces out.
        with suppress(TableError):
            header = finder.find(spaced)
            if any(header.looks_like_data(row.cells, finder.controls) for row in spaced):
                return header
        raise


def _split(lines: Iterable[str], separator: str) -> "Reader":
    """The one CSV dialect in use. It is lenient about quotes, so `_TextRows` checks them."""
    if separator == " ":
        lines = (line.strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _candidates(lines: Sequence[str], separators: str) -> Iterator[Candidate]:
    """Rows of two cells or more. Each line is tried afresh: a title may hold a quote."""
    for start, line in enumerate(lines):
        if start == 0 and (hint := _EXCEL_HINT.fullmatch(line)):
            separators = hint[1]
            continue
        rows = []
        for separator in separators:
            reader = _split(lines[start:], separator)
            cells = next(reader)
            rows.append(Candidate(start, start + reader.line_num, cells, separator))
        # In "weight, g;feed" the comma is part of a name, so on a tie it comes last.
        rows.sort(key=lambda row: (-len(row.filled), row.separator == ","))
        yield from (row for row in rows if row.filled and row.filled[-1] > 0)


def _bounded_lines(stream: io.TextIOBase) -> Iterator[list[str]]:
    """The lines of a stream, some at a time, none held in memory much beyond the limit."""
    number = size = 0
    while text := stream.read(2**14) + stream.readline(MAX_LINE + 1):
        lines = io.StringIO(text, newline="\n").readlines()
        number += len(lines)
        size += len(text)
        if len(lines[-1].removesuffix("\n")) > MAX_LINE:
            raise TableError(f"line {number} is longer than the limit of {MAX_LINE:,} characters")
        # A pipe has no size to check beforehand.
        if size > MAX_BYTES:
            raise TableError(f"the table is longer than the limit of {MAX_BYTES:,} bytes")
        yield lines


class _TextRows:
    """The rows below a header, each with its line number and the header's width."""

    def __init__(self, lines: Iterator[str], header: Header, controls: Names) -> None:
        self._lines, self._header, self._controls = lines, header, controls
        self._named = max(c for c, name in enumerate(header.names) if name or c in header.used) + 1
        self.short = Occurrences("line")

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        header = self._header
        width = len(header.names)
        # An unnamed column would take in the second half of an unquoted 1,5 unnoticed.
        spare = (c for c in range(min(header.numbers), width) if c not in header.used)
        unnamed = [c for c in spare if not header.names[c] and any(header.names)]
        reader = _split(self._lines, header.separator)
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
            raise TableError(
                f"line {header.line + previous + 1}: a cell is longer than the limit of "
                f"{MAX_LINE:,} characters; look there for a quote that is never closed"
            ) from None

    def _check_quotes(self, line: int, cells: list[str]) -> None:
        """A quoted cell may span lines, but a stray quote would swallow the rows below it."""
        separator = self._header.separator
        parts = (part.split(separator) for part in separator.join(cells).split("\n"))
        if sum(self._header.looks_like_data(part, self._controls) for part in parts) > 1:
            column = next(column for column, cell in enumerate(cells) if "\n" in cell)
            raise TableError(
                f"{self._header.place(line, column)}: a quote opens here and takes in the rows "
                "below; close it or remove it"
            )

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        width = len(self._header.names)
        if self._header.separator == " ":
            raise TableError(
                f"line {line} has {plural(len(cells), 'cell')} and the header has {width}; between "
                "spaces, write NA for an empty cell, and put quotes around one that has a space"
            )
        if len(cells) < width:
            if len(cells) < self._named:
                self.short.add([line])
            return cells + [""] * (width - len(cells))
        self._check_halves(line, cells)
        for column in range(width, len(cells)):
            if not is_blank(cells[column]):
                raise TableError(
                    f"{self._header.place(line, column)}: the row has {len(cells)} cells and the "
                    f"header has {width}; put quotes around a cell that contains the separator"
                )
        return cells[:width]

    def _check_halves(self, line: int, cells: list[str]) -> None:
        """In a row with cells to spare, refuse neighbours that may be one number cut in two."""
        header = self._header
        if header.separator != ",":
            return
        for column in range(min(max(header.numbers) + 1, len(cells) - 1)):
            joined = f"{cells[column]},{cells[column + 1]}"
            if {column, column + 1}.isdisjoint(header.control) and _HALVES(joined):
                raise TableError(
                    f"{header.place(line, column)}: the row has more cells than the header has "
                    f"names, so {quote(joined)} may be one number; put quotes around it, or "
                    "name every column"
                )
