"""Find a table's header among its first lines, and with it the separator and the columns."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

from policy.cli.errors import InputError, listing, quote
from policy.cli.text_files import has_undecoded_bytes
from policy.tables.names import CodePages, Names, tidy
from policy.tables.numbers import is_blank, is_value

if TYPE_CHECKING:
    from _csv import Reader

SEPARATORS = ",;\t"
_EXCEL_HINT = re.compile(r'"?sep=([,;\t])"?\s*', re.IGNORECASE)


@dataclass(frozen=True)
class Columns:
    """The columns that the user named. Those left as None take their defaults."""

    control: str | None = None
    value: str | None = None
    count: str | None = None
    total: str | None = None

    def __post_init__(self) -> None:
        if self.value is not None and self.aggregated:
            raise InputError("give either --value, or --count and --total, not both")

    @property
    def aggregated(self) -> bool:
        return self.count is not None or self.total is not None


@dataclass(frozen=True)
class Header:
    """Where a table's data are. `numbers` is the value's column, or the count's and the total's."""

    line: int
    separator: str
    names: Sequence[str]
    control: int
    numbers: tuple[int, ...]

    def place(self, line: int, column: int) -> str:
        """A cell's position, for a message."""
        name = self.names[column] if column < len(self.names) else ""
        return f"line {line}, column {column + 1}" + (f" ({quote(name)})" if name else "")

    def is_repeated_by(self, cells: Sequence[str]) -> bool:
        """Whether a row is this header again, as where two exports were joined."""
        if tidy(cells[self.control]).strip('"') != self.names[self.control]:
            return False
        return [tidy(cell).strip('"') for cell in cells] == self.names

    def looks_like_data(self, cells: Sequence[str], controls: Names) -> bool:
        """Whether some cells would be read as a row of this table."""
        if len(cells) <= max(self.control, *self.numbers):
            return False
        numbers = [cells[column].strip('" ') for column in self.numbers]
        return cells[self.control].strip('" ') in controls and all(
            is_value(cell) or is_blank(cell) for cell in numbers
        )


@dataclass(frozen=True)
class _Row:
    """A row that may be the header, on lines `start` (from 0) up to `end`."""

    start: int
    end: int
    separator: str
    cells: list[str]

    @property
    def filled(self) -> list[int]:
        return [column for column, cell in enumerate(self.cells) if not is_blank(cell)]


def split(lines: Iterator[str] | Sequence[str], separator: str) -> "Reader":
    """The one CSV dialect in use. It is lenient about quotes, so `rows` checks them."""
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def find_header(lines: Sequence[str], wanted: Columns, controls: Names, pages: CodePages) -> Header:
    """The first row that holds the wanted columns, under any separator."""
    rows = list(_candidates(lines))
    if not rows:
        raise InputError(
            "no table found: it needs a header with two columns or more, separated by commas, "
            "semicolons or tabs"
        )
    finder = _Finder(wanted, controls, pages)
    headers = (finder.by_name(row) for row in rows)
    header = next(filter(None, headers), None) or finder.by_elimination(rows)
    if header is None:
        raise InputError(finder.failure(rows))
    # Sorting a sheet together with its header leaves observations above it.
    for row in rows:
        above = row.end < header.line and row.separator == header.separator
        if above and header.looks_like_data(row.cells, controls):
            raise InputError(
                f"line {row.start + 1} looks like an observation, but is above the header on "
                f"line {header.line}; move the header to the top"
            )
    return header


def _candidates(lines: Sequence[str]) -> Iterator[_Row]:
    """Rows of two filled cells or more. Each line is tried afresh: a title may hold a quote."""
    separators = SEPARATORS
    for start, line in enumerate(lines):
        if start == 0 and (hint := _EXCEL_HINT.fullmatch(line)):
            separators = hint[1]
            continue
        rows = []
        for separator in separators:
            reader = split(lines[start:], separator)
            cells = next(reader)
            rows.append(_Row(start, start + reader.line_num, separator, cells))
        # In "weight, g;feed" the comma is part of a name, so on a tie it comes last.
        rows.sort(key=lambda row: (-len(row.filled), row.separator == ","))
        yield from (row for row in rows if len(row.filled) >= 2)


class _Finder:
    """Assigns the roles of control, value, count and total to a row's cells."""

    def __init__(self, wanted: Columns, controls: Names, pages: CodePages) -> None:
        self.wanted, self.controls, self.pages = wanted, controls, pages
        self.control = wanted.control or "control"
        self.pair = [wanted.count or "count", wanted.total or "total"]
        self.numbers = self.pair if wanted.aggregated else [wanted.value or "value"]
        self.defaults = wanted.value is None and not wanted.aggregated

    def by_name(self, row: _Row) -> Header | None:
        """The header that this row is, if it has the named columns or the default ones."""
        if not self._has(row, self.control):
            return None
        numbers = self.numbers
        if self.defaults and self._has(row, *self.pair):
            if self._has(row, *numbers):
                raise InputError(
                    f"line {row.start + 1} has the columns value, count and total; choose with "
                    "--value value, or with --count count --total total"
                )
            numbers = self.pair
        if not self._has(row, *numbers):
            return None
        return self._header(row, [self._column(row, name) for name in (self.control, *numbers)])

    def by_elimination(self, rows: Sequence[_Row]) -> Header | None:
        """The header of a table with just two columns, where one role fixes the other."""
        row = self._likeliest(rows)
        if len(row.filled) != 2 or self.wanted.aggregated:
            return None
        if any(is_value(cell) or cell in self.controls for cell in row.cells):
            return None
        if any(self._has(row, name) for name in self.pair if name not in self.numbers):
            return None
        if self.defaults and self._has(row, self.control):
            control = self._column(row, self.control)
        elif self.wanted.control is not None:
            return None
        elif self._has(row, *self.numbers):
            control = sum(row.filled) - self._column(row, *self.numbers)
        elif self.defaults and not any(is_value(str(name)) for name in self.controls.names):
            # No control can pass for a value, so a wrong choice here fails on the first row.
            below = [r for r in rows if r.start >= row.end and r.separator == row.separator]
            first = below[0].cells if below else []
            holding = [c for c in row.filled if c < len(first) and first[c] in self.controls]
            control = (holding or row.filled)[0]
        else:
            return None
        return self._header(row, [control, sum(row.filled) - control])

    def _likeliest(self, rows: Sequence[_Row]) -> _Row:
        """The row that has a wanted name, or else the one that heads the first observations."""
        for row in rows:
            named = self._has(row, self.control) or self._has(row, *self.numbers)
            if named and not any(map(is_value, row.cells)):
                return row
        data = next((row for row in rows if any(cell in self.controls for cell in row.cells)), None)
        above = [r for r in rows if data and r.end <= data.start and r.separator == data.separator]
        if not above or any(is_value(cell) for row in above for cell in row.cells):
            return rows[0]
        # Only a gap or a change of width sets a title apart. A bad first row has neither.
        starts = [b for a, b in pairwise(above) if a.end < b.start or a.filled != b.filled]
        return (starts or above[:1])[-1]

    def failure(self, rows: Sequence[_Row]) -> str:
        """Why no row is the header, said of the row that comes closest."""
        names = [self.control, *self.numbers]
        labels = [row for row in rows if not any(map(is_value, row.cells))] or rows[:1]
        row = max(labels, key=lambda r: (sum(self._has(r, n) for n in names), len(r.filled)))
        missing = " or ".join(quote(name) for name in names if not self._has(row, name))
        message = (
            f"no column {missing}: line {row.start + 1} has "
            f"{listing(tidy(row.cells[column]) for column in row.filled)}. Name the columns of "
            "the header with --control and --value, or with --control, --count and --total"
        )
        if any(map(has_undecoded_bytes, row.cells)):
            message += ", and the file's code page with --encoding"
        return message

    def _has(self, row: _Row, *names: str) -> bool:
        matchers = [Names([name], self.pages) for name in names]
        return all(any(cell in matcher for cell in row.cells) for matcher in matchers)

    def _column(self, row: _Row, name: str) -> int:
        matcher = Names([name], self.pages)
        found = [c for c, cell in enumerate(row.cells) if matcher.find(cell) is not None]
        exact = [column for column in found if tidy(row.cells[column]) == tidy(name)]
        if len(exact or found) != 1:
            raise InputError(
                f"line {row.start + 1}: columns {listing(column + 1 for column in found)} are "
                f"all named {quote(name)}; give each its own name"
            )
        return (exact or found)[0]

    def _header(self, row: _Row, columns: list[int]) -> Header:
        if len(set(columns)) < len(columns):
            raise InputError("--control, --value, --count and --total must name different columns")
        names = [tidy(self._decoded(cell)) for cell in row.cells]
        return Header(row.end, row.separator, names, columns[0], tuple(columns[1:]))

    def _decoded(self, cell: str) -> str:
        if self.pages.used and has_undecoded_bytes(cell):
            return next(iter(self.pages.readings(cell).values()), cell)
        return cell
