"""Read a table of observations into a count and a total for each control."""

import csv
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from expfam import Family
from policy.cli.errors import InputError, listing, nearest, quote
from policy.cli.text_files import has_undecoded_bytes, open_text
from policy.tables import rows as row_limits
from policy.tables.header import Columns, Header, find_header
from policy.tables.names import CodePages, Names, tidy
from policy.tables.numbers import Numbers, is_blank, two_ways
from policy.tables.rows import Occurrences, Rows, bounded_lines
from policy.tables.sums import RowError, Sum

CHUNK_ROWS = 50_000
_REMEMBERED_SPELLINGS = 50_000
_BLANK, _UNLISTED = -1, -2


@dataclass(frozen=True)
class Table:
    """What a table says, in the order of the controls. Totals are sums of T(y)."""

    counts: list[int]
    totals: list[float]
    rows: list[int]
    scatters: list[float]
    columns: dict[str, str]
    warnings: list[str]


def read_table(
    path: Path,
    controls: Sequence[str | int],
    families: Sequence[Family],
    columns: Columns | None = None,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    ignore_unlisted: bool = False,
) -> Table:
    """Stream a CSV file. Every refusal names the file, and the line and column at fault.

    `decimal` is ``"."`` or ``","``, where the user has said which it is.
    """
    pages = CodePages()
    names = Names(controls, pages)
    previous_limit = csv.field_size_limit(row_limits.MAX_LINE)
    try:
        with open_text(path, row_limits.MAX_BYTES, encoding) as stream:
            try:
                lines = bounded_lines(stream)
                head = list(islice(lines, row_limits.MAX_HEADER_LINE))
                header = find_header(head, columns or Columns(), names, pages)
                tally = _Tally(header, names, families, Numbers(decimal), ignore_unlisted)
                tally.read(chain(head[header.line :], lines))
            except (InputError, csv.Error) as error:
                raise InputError(f"{path}: {error}") from None
    finally:
        csv.field_size_limit(previous_limit)
    if pages.used:
        tally.warnings.append(
            f"the text is not UTF-8; it was read as {pages.possible[0]}, which spells the names "
            "you gave (--encoding settles it)"
        )
    roles = ["control", *(["value"] if tally.raw else ["count", "total"])]
    used = [header.names[column] for column in (header.control, *header.numbers)]
    return Table(
        counts=[running.count for running in tally.sums],
        totals=[running.total for running in tally.sums],
        rows=[running.rows for running in tally.sums],
        scatters=[running.scatter for running in tally.sums],
        columns=dict(zip(roles, used, strict=True)),
        warnings=[f"{path}: {warning}" for warning in tally.warnings],
    )


class _Tally:
    """One pass over the rows below the header."""

    def __init__(
        self,
        header: Header,
        controls: Names,
        families: Sequence[Family],
        numbers: Numbers,
        ignore_unlisted: bool,
    ) -> None:
        self.header, self.controls, self.numbers = header, controls, numbers
        self.ignore_unlisted = ignore_unlisted
        self.raw = len(header.numbers) == 1
        self.sums = [Sum(family) for family in families]
        self.warnings: list[str] = []
        self._spellings: dict[str, int] = {}
        self._empty, self._unlisted = Occurrences(), Occurrences()
        self._unlisted_names: list[str] = []

    def read(self, lines: Iterator[str]) -> None:
        rows = Rows(lines, self.header, self.controls)
        try:
            self._add(rows)
        except RowError as error:
            self._judge_decimal_marks(error.line)
            raise self._error(error.line, self.header.numbers[-1], error) from None
        self._judge_decimal_marks()
        if self._empty.count:
            name = self.header.names[self.header.numbers[-1]]
            self.warnings.append(f"skipped {self._empty} with an empty {quote(name)} cell")
        if rows.short.count:
            self.warnings.append(
                f"{rows.short} had fewer cells than the header; the last were taken as empty"
            )
        if self._unlisted.count:
            self.warnings.append(
                f"ignored {self._unlisted} for controls that the experiment does not list, such "
                f"as {listing(self._unlisted_names)}"
            )
        if self.raw and any(name.casefold() == "count" for name in self._unread_names()):
            self.warnings.append("each row counts as one observation; 'count' is not read")

    def _add(self, rows: Rows) -> None:
        control_column, spellings = self.header.control, self._spellings
        add_row = self._add_observation if self.raw else self._add_total
        waiting = 0
        for line, cells in rows:
            index = spellings.get(cells[control_column])
            if index is None:
                if self.header.is_repeated_by(cells):
                    continue
                index = self._identify(line, cells[control_column])
            if index < 0:
                self._skip(line, cells, index)
                continue
            add_row(line, cells, self.sums[index])
            waiting += 1
            if waiting == CHUNK_ROWS:
                self._flush()
                waiting = 0
        self._flush()

    def _add_observation(self, line: int, cells: list[str], running: Sum) -> None:
        value = self._number(line, cells, self.header.numbers[0], running.binary)
        if value is None:
            self._empty.add(line)
        else:
            running.lines.append(line)
            running.waiting.append(value)

    def _add_total(self, line: int, cells: list[str], running: Sum) -> None:
        count_column, total_column = self.header.numbers
        count = self._number(line, cells, count_column)
        total = self._number(line, cells, total_column)
        if total is None:
            self._empty.add(line)
        elif count is None:
            raise self._error(line, count_column, "the row has a total but no count")
        elif count < 0 or not count.is_integer():
            self._judge_decimal_marks(line)
            complaint = f"{quote(cells[count_column])} is not a count: a whole number, 0 or more"
            if "." in cells[count_column] and self.numbers.mark is None:
                complaint += "; if the point separates thousands, use --decimal comma"
            raise self._error(line, count_column, complaint)
        else:
            running.add_total(line, int(count), total)

    def _number(
        self, line: int, cells: list[str], column: int, truth: bool = False
    ) -> float | None:
        try:
            return self.numbers.read(cells[column], line, column, truth)
        except InputError as error:
            raise self._error(line, column, error) from None

    def _flush(self) -> None:
        errors = []
        for running in self.sums:
            try:
                running.flush(self.raw)
            except RowError as error:
                errors.append(error)
        if errors:
            raise min(errors, key=lambda error: error.line)

    def _identify(self, line: int, cell: str) -> int:
        """The index of the control in a cell not seen before."""
        try:
            index = _BLANK if is_blank(cell) else self.controls.find(cell)
            if index is None:
                self._admit_unlisted(cell)
                index = _UNLISTED
        except InputError as error:
            raise self._error(line, self.header.control, error) from None
        if len(self._spellings) < _REMEMBERED_SPELLINGS and len(cell) < 1000:
            self._spellings[cell] = index
        return index

    def _admit_unlisted(self, cell: str) -> None:
        name = tidy(cell)
        if has_undecoded_bytes(cell) and not self.controls.ascii:
            raise InputError(
                f"{quote(name)} is not UTF-8, and no Windows code page makes it a control; name "
                "the file's encoding with --encoding"
            )
        if not self.ignore_unlisted:
            close = nearest(name, map(str, self.controls.names), cutoff=0.7)
            hint = f" (did you mean {quote(close)}?)" if close else ""
            raise InputError(
                f"unknown control {quote(name)}{hint}; the experiment lists "
                f"{listing(self.controls.names)}. --ignore-unlisted skips such rows"
            )
        if len(self._unlisted_names) < 5 and name not in self._unlisted_names:
            self._unlisted_names.append(name)

    def _skip(self, line: int, cells: list[str], reason: int) -> None:
        if reason == _UNLISTED:
            self._unlisted.add(line)
        elif not all(is_blank(cells[column]) for column in self.header.numbers):
            raise self._error(line, self.header.control, "the row has a value but no control")
        elif not all(map(is_blank, cells)):
            self._empty.add(line)

    def _judge_decimal_marks(self, last_line: float = math.inf) -> None:
        """1,234 and 1.234 were read as decimals. Object unless the table bears that out."""
        shown, separator = self.numbers.shown, self.header.separator
        marks = {mark for _, mark in shown}
        for (column, mark), (line, text) in self.numbers.doubts.items():
            if line > last_line:
                return
            if mark == ",":
                borne_out = (column, ",") in shown and "." not in marks
            else:
                borne_out = "," not in marks and ("." in marks or separator != ";")
            if not borne_out:
                raise self._error(line, column, two_ways(text)) from None
            read = f"{self.header.place(line, column)}: {quote(text)} was read with a decimal"
            if mark == ",":
                self.warnings.append(
                    f"{read} comma, which other numbers of the column show (--decimal settles it)"
                )
            elif not marks and separator == "\t":
                self.warnings.append(
                    f"{read} point; if the point separates thousands, use --decimal comma"
                )

    def _unread_names(self) -> list[str]:
        used = (self.header.control, *self.header.numbers)
        return [name for column, name in enumerate(self.header.names) if column not in used]

    def _error(self, line: int, column: int, cause: object) -> InputError:
        return InputError(f"{self.header.place(line, column)}: {cause}")
