"""Turn the cells below a header into checked rows: long, wide, frequency and totals tables."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import compress

import numpy as np

from policy.arguments import Floats, Indices, Mask
from policy.models.rows import EXPOSURES, Rows, scatters_from
from policy.tables.checks import MAX_COUNT, MAX_TOTAL, RowChecks, is_family, require
from policy.tables.chunks import Chunk, Occurrences, Texts
from policy.tables.columns import Header
from policy.tables.errors import RowError, TableError, listing, nearest, quote
from policy.tables.frequencies import lists_a_scale
from policy.tables.merging import first_rows, numbered
from policy.tables.names import Names, tidy
from policy.tables.numbers import (
    NumberReader,
    is_blank,
    is_missing,
    is_value,
    nearly_whole,
    two_ways,
)
from policy.tables.outcomes import TwoLabels
from policy.tables.reading import Reading
from policy.tables.summaries import SummarySearch

# In place of a control's index: rows to leave out, and rows that must be empty or hold totals.
_UNLISTED, _NO_CONTROL = -1, -2
_SUMMARY = re.compile(
    r"\s*(?:(?:grand |sub-?)?totals?|totale|totaal|sum|summe|gesamt|somme|suma|итого|合計|合计|总计"
    r"|all|overall|average|avg|mean|median|std|stdev|sd|min|max"
    r"|count|n|users|visitors|impressions|trials)\s*:?\s*",
    re.IGNORECASE,
).fullmatch
_FREQUENCIES = ("n", "count", "counts", "freq", "frequency", "occurrences")
_OR_FREQUENCIES = (
    "Beside --count, a value is a mean. If each value was itself seen so many times, give the "
    "counts with --frequency"
)
_OVERFLOWS = "is so large that its square overflows; measure in larger units"
_REMEMBERED_SPELLINGS = 50_000


class RowReader:
    """One pass over the rows below a header."""

    def __init__(
        self, header: Header, controls: Names, reading: Reading, doubtful_encoding: bool = False
    ) -> None:
        self.header, self.controls, self.reading = header, controls, reading
        self._doubtful_encoding = doubtful_encoding
        #: Whether the values are means. Where counts leave that open, the first rows settle it.
        self._means: bool | None = "sd" in header.roles
        if {"value", "count"} <= set(header.roles) and not (self._means or reading.outcomes):
            self._means = None if reading.columns.frequency is None else False
        self._discrete = all(model.discrete for model in reading.models)
        self.checks = RowChecks(reading.models, reading.raw)
        self.numbers = NumberReader(reading.decimal)
        self._spellings: dict[str, int] = {}
        self._empty, self._unlisted = Occurrences(header.unit), Occurrences(header.unit)
        self._unlisted_names: list[str] = []
        # The sums of the columns of numbers so far.
        self._sums = np.zeros(len(header.numbers))
        self._summaries = SummarySearch(header, len(reading.controls))
        reading.begin(header)

    def read(self, chunks: Iterable[Chunk]) -> Iterator[Rows]:
        """Yield the rows in order of arrival, or add them to the reading's groups.

        Only the end of the table shows that all were read rightly.
        """
        header = self.header
        for chunk in chunks:
            rows, kept = self._wide(chunk) if header.wide else self._long(chunk)
            rows = rows._replace(cubes=np.where(rows.scatters == 0, 0.0, np.nan))
            if self.reading.groups is not None:
                self.reading.groups.add(rows, len(self.reading.headers), header, chunk, kept)
            elif len(kept):
                yield rows
        self.reading.warnings += [*self._judge_decimal_marks(), *self._remarks()]
        self.reading.warnings += self._summaries.judge()

    def _long(self, chunk: Chunk) -> tuple[Rows, Indices]:
        """A chunk's observations, and the row of the chunk that each comes from."""
        roles, lines = self.header.roles, chunk.lines
        controls = self._identify(chunk)
        self._unlisted.add(lines[controls == _UNLISTED])
        listed = np.flatnonzero(controls != _UNLISTED)
        if "count" in roles and chunk.stored(roles["count"]) is None:
            counts = _some(chunk.cells(roles["count"]), listed)
            self.numbers.learn_from_counts(counts, roles["count"], self.header.separator)
        binary = self.checks.binary[controls[listed].clip(0)]
        table = np.full((len(roles), len(lines)), np.nan)
        for numbers, (role, column) in zip(table, roles.items(), strict=True):
            truth, percent = binary & (role == "value"), role in ("value", "sd")
            numbers[listed] = self._numbers(chunk, column, listed, truth, percent)
            if role == "count" or (self._discrete and role in ("value", "total")):
                numbers[:] = nearly_whole(numbers)
        for row in np.flatnonzero(controls == _NO_CONTROL).tolist():
            if not np.isnan(table[:, row]).all():
                self._skip_totals(chunk, table, row, self.header.control[0])
            elif not all(is_blank(chunk.cell(row, c)) for c in range(len(self.header.names))):
                self._empty.add([lines[row]])
        self._add_to_sums(table)
        columns = dict(zip(roles, table, strict=True))
        missing = np.isnan(columns["value" if "value" in roles else "total"])
        self._empty.add(lines[missing & (controls >= 0)])
        kept = np.flatnonzero(~missing)
        columns = {role: numbers[kept] for role, numbers in columns.items()}
        if list(roles) == ["value"]:
            self._summaries.add(chunk, kept, controls[kept], columns["value"])
        if self._means is None and (columns["count"] > 1).any():
            self._means = self._holds_means(chunk, kept, controls[kept], columns["value"])
        rows = self._summed(controls[kept], lines[kept], columns)
        if "exposure" in roles:
            with self._blamed(lines[kept], roles["exposure"]):
                exposures = self._exposures(rows.counts, columns["exposure"])
            rows = rows._replace(others={EXPOSURES: exposures})
        return rows, kept

    def _wide(self, chunk: Chunk) -> tuple[Rows, Indices]:
        wide, lines = self.header.wide, chunk.lines
        every, binary = np.arange(len(lines)), self.checks.binary
        table = np.array(
            [self._numbers(chunk, c, every, np.full(len(every), binary[wide[c]])) for c in wide]
        )
        if self._discrete:
            table = nearly_whole(table)
        for column in range(min(wide)):
            if chunk.stored(column) is None:
                for row in compress(range(len(lines)), map(_SUMMARY, chunk.cells(column))):
                    if not np.isnan(table[:, row]).all():
                        self._skip_totals(chunk, table, row, column)
        present = ~np.isnan(table)
        filled = np.flatnonzero(present.any(axis=0))
        self._add_to_sums(table)
        self._empty.add(lines[filled[~present[:, filled].all(axis=0)]])
        kept, places = np.nonzero(present.T)
        columns, controls = np.array(list(wide.items()))[places].T
        self._summaries.add(chunk, kept, controls, table[places, kept])
        with self._blamed(lines[kept], columns):
            totals = self.checks.statistics(controls, table[places, kept])
            require(abs(totals) < MAX_TOTAL, totals, _OVERFLOWS)
        return Rows.single(controls, totals), kept

    def _holds_means(self, chunk: Chunk, rows: Indices, controls: Indices, values: Floats) -> bool:
        """Whether the values beside counts must be taken for means, whose spread is unknown."""
        reading = self.reading
        if self._discrete and not reading.blocked:
            return False
        # A unit's average and a family's evidence rest on the total, which is the same either way.
        if reading.columns.unit or (all(map(is_family, reading.models)) and not reading.blocked):
            with self._blamed(chunk.lines[rows], self.header.roles["value"]):
                if (self.checks.statistics(controls, values) == values).all():
                    return False
        labels = [c for columns in self.header.labels.values() for c in columns]
        groups = numbered(0 * rows, *(chunk.numbered(c, Texts())[rows] for c in labels))
        return not lists_a_scale(reading.models, controls, groups, values)

    def _summed(self, controls: Indices, lines: Indices, columns: dict[str, Floats]) -> Rows:
        """Rows from numbers by role."""
        roles = self.header.roles
        counts = columns.get("count", np.ones(len(lines)))
        amount = "value" if "value" in roles else "total"
        if "count" in roles:
            with self._blamed(lines, roles["count"]):
                self._check_counts(counts, amount)
        spread = next((role for role in ("squares", "sd") if role in roles), None)
        hint = f". {_OR_FREQUENCIES}" if self._means and spread is None else ""
        with self._blamed(lines, roles[amount], hint), np.errstate(over="ignore"):
            totals = columns[amount]
            if amount == "value" and spread is None:
                totals = self.checks.statistics(controls, totals)
                known = (totals == columns[amount]) | (counts <= 1) | (not self._means)
                require(known, columns[amount], "is a mean of y, where one of T(y) is needed")
            if amount == "value":
                totals = nearly_whole(counts * totals) if self._discrete else counts * totals
            require(abs(totals) < MAX_TOTAL, totals, _OVERFLOWS)
            if amount == "value" and not self._means:
                return Rows(controls, counts, totals, np.zeros(len(lines)))
            self.checks.check_totals(controls, counts, totals)
        with self._blamed(lines, roles[spread or amount], hint):
            scatters = scatters_from(counts, totals, columns.get("squares"), columns.get("sd"))
            self.checks.check_scatters(controls, scatters)
        return Rows(controls, counts, totals, scatters)

    def _exposures(self, counts: Floats, given: Floats) -> Floats:
        """Each row's exposure in all. Beside a value, it is given for one observation."""
        if np.isnan(given).any():
            raise RowError(int(np.isnan(given).argmax()), "the row has no exposure")
        require(given > 0, given, "is not an exposure, which must be positive")
        require(given < MAX_TOTAL, given, _OVERFLOWS)
        if "value" in self.header.roles:
            return counts * given
        require(counts > 0, given, "cannot be the exposure of no observations")
        return given

    def _check_counts(self, counts: Floats, amount: str) -> None:
        if np.isnan(counts).any():
            raise RowError(int(np.isnan(counts).argmax()), f"the row has a {amount} but no count")
        complaint = "is not a count: a whole number, 0 or more"
        if self.numbers.mark is None and (self.header.roles["count"], ".") in self.numbers.doubts:
            complaint += "; if the point separates thousands, use --decimal comma"
        require((counts >= 0) & (counts % 1 == 0), counts, complaint)
        require(counts <= MAX_COUNT, counts, f"is over the limit of {MAX_COUNT:,}")

    def _numbers(
        self, chunk: Chunk, column: int, rows: Indices, truth: Mask, percent: bool = True
    ) -> Floats:
        """The numbers in some rows of a column, with NaN where there is none."""
        lines, stored = chunk.lines[rows], chunk.stored(column)
        try:
            if self.reading.outcomes and column in (
                self.header.roles.get("value"),
                *self.header.wide,
            ):
                numbers = _outcomes(self.reading.outcomes, _some(chunk.cells(column), rows))
            elif stored is None:
                cells = _some(chunk.cells(column), rows)
                numbers = self.numbers.read_all(cells, lines, column, truth, percent)
            else:
                numbers = stored[rows]
            require(~np.isinf(numbers), numbers, "is not a finite number")
        except RowError as error:
            raise self.header.error(lines[error.row], column, error) from None
        return numbers

    @contextmanager
    def _blamed(self, lines: Indices, columns: int | Indices, hint: str = "") -> Iterator[None]:
        """Give a refused row its place, unless a number with two readings may be the cause."""
        try:
            yield
        except RowError as error:
            self._judge_decimal_marks(lines[error.row])
            column = int(np.broadcast_to(columns, len(lines))[error.row])
            raise self.header.error(lines[error.row], column, f"{error}{hint}") from None

    def _skip_totals(self, chunk: Chunk, table: Floats, row: int, column: int) -> None:
        """Take out a row that sums up those above it. Refuse any other without a control."""
        line, label = chunk.lines[row], tidy(chunk.cell(row, column))
        # A sheet adds up unrounded numbers, and saves the rounded ones that it shows.
        if self._holds_sums(table, row, 1e-9 if is_missing(label) else 1e-3):
            table[:, row] = np.nan
            self.reading.warnings.append(
                f"skipped {self.header.unit} {line}, which holds the sums of the rows above"
            )
        elif is_missing(label):
            raise self.header.error(line, column, "the row has a value but no control")
        else:
            raise self.header.error(
                line,
                column,
                f"{quote(label)} looks like a summary, but does not hold the sums of the rows "
                "above; delete the row, or rename it if it is an observation",
            )

    def _holds_sums(self, table: Floats, row: int, tolerance: float) -> bool:
        added = np.array([role != "sd" for role in self.header.roles] or True)
        given = ~np.isnan(table[:, row]) & added
        with np.errstate(all="ignore"):
            sums = self._sums + np.nansum(table[:, :row], axis=1)
            return np.allclose(table[given, row], sums[given], rtol=tolerance, atol=0)

    def _add_to_sums(self, table: Floats) -> None:
        with np.errstate(all="ignore"):
            self._sums += np.nansum(table, axis=1)

    def _identify(self, chunk: Chunk) -> Indices:
        """The index of each row's control."""
        (first, *others), labels = self.header.control, Texts()
        if others:
            cells = zip(*map(chunk.cells, self.header.control), strict=True)
            places = labels.numbers(list(map(" ".join, cells)))
        else:
            places = chunk.numbered(first, labels)
        if len(self._spellings) > _REMEMBERED_SPELLINGS:
            self._spellings = {}
        known = np.array([self._spellings.get(label, _UNLISTED) for label in labels])
        for label, place in compress(labels.items(), known < 0):
            try:
                known[place] = index = self._control(label, chunk, places, place)
            except TableError as error:
                line = chunk.lines[(places == place).argmax()]
                raise self.header.error(line, first, error) from None
            if index >= 0 and len(label) < 1000:
                self._spellings[label] = index
        return known[places]

    def _control(self, label: str, chunk: Chunk, places: Indices, place: int) -> int:
        if (index := self.controls.find(label)) is not None:
            return index
        name = tidy(label)
        if is_blank(label):
            return _NO_CONTROL
        # A control whose name is garbled must not be left out as unlisted.
        undecoded = not name.isprintable() or (self._doubtful_encoding and not name.isascii())
        garbled = undecoded and self.header.unit == "line" and not self.controls.ascii
        if self.reading.ignore_unlisted and not garbled:
            if len(self._unlisted_names) < 5 and name not in self._unlisted_names:
                self._unlisted_names.append(name)
            return _UNLISTED
        if is_missing(name) or _SUMMARY(name):
            return _NO_CONTROL
        # A footnote has no numbers, so nothing is lost with it.
        rows = np.flatnonzero(places == place).tolist()
        if all(is_blank(chunk.cell(row, c)) for row in rows for c in self.header.numbers):
            return _NO_CONTROL
        close = nearest(name, map(str, self.controls.names), cutoff=0.7)
        hint = f" (did you mean {quote(close)}?)" if close else ""
        ways_out = [] if garbled else ["--ignore-unlisted skips such rows"]
        if self.header.unit == "line" and not (name.isascii() and self.controls.ascii):
            ways_out.append("If the name is garbled, give the file's encoding with --encoding")
        raise TableError(
            f"unknown control {quote(name)}{hint}; the experiment lists "
            f"{listing(self.controls.names)}. {'. '.join(ways_out)}"
        )

    def _judge_decimal_marks(self, last_line: float = math.inf) -> list[str]:
        """1,234 and 1.234 were read as decimals. Object unless the table bears that out."""
        shown, separator = self.numbers.shown, self.header.separator
        marks = {mark for _, mark in shown}
        warnings = []
        for (column, mark), (line, text) in sorted(self.numbers.doubts.items(), key=lambda d: d[1]):
            if line > last_line:
                break
            if mark == ",":
                borne_out = (column, ",") in shown and "." not in marks
            else:
                borne_out = "," not in marks and ("." in marks or separator != ";")
            if not borne_out:
                raise self.header.error(line, column, two_ways(text)) from None
            read = f"{self.header.place(line, column)}: {quote(text)} was read with a decimal"
            if mark == ",":
                warnings.append(
                    f"{read} comma, which other numbers of the column show (--decimal settles it)"
                )
            elif not marks and separator != ",":
                warnings.append(
                    f"{read} point; if the point separates thousands, use --decimal comma"
                )
        return warnings

    def _remarks(self) -> Iterator[str]:
        """Warnings about what was left out, and about what may have been meant otherwise."""
        header, roles = self.header, self.header.roles
        if self._empty.count and header.wide:
            yield f"skipped the empty cells of {self._empty}"
        elif self._empty.count:
            name = header.name(roles["value" if "value" in roles else "total"])
            yield f"skipped {self._empty} with an empty {quote(name)} cell"
        if self._unlisted.count:
            yield (
                f"ignored {self._unlisted} for controls that the experiment does not list, such "
                f"as {listing(self._unlisted_names)}"
            )
        for column, name in enumerate(header.names):
            if "count" not in roles and column not in header.used and name.lower() in _FREQUENCIES:
                way_out = (
                    "" if header.wide else "; if it holds frequencies, give it with --frequency"
                )
                yield f"each value counts as one observation; {quote(name)} is not read{way_out}"
        if self._means and "sd" not in roles:
            yield f"the rows are read as means with no spread, which --sd gives. {_OR_FREQUENCIES}"
        if self.reading.outcomes and not self.reading.outcomes.succeeded:
            yield f"no value is {quote(self.reading.success)}, the label given by --success"
        for column in sorted(self.numbers.mixed_percents):
            yield f"{quote(header.name(column))} mixes percentages with bare numbers: 7 is not 7%"
        if header.wide:
            found = set(header.wide.values())
            if absent := [name for i, name in enumerate(self.controls.names) if i not in found]:
                yield f"there is no column for {listing(absent)}"
            if header.unit != "position" and all(is_value(n) for n in header.names if n):
                yield f"{header.unit} {header.line} was read as a header that names the controls"


def _outcomes(outcomes: TwoLabels, cells: list[str]) -> Floats:
    """1, 0 or NaN for each of some labels."""
    labels, values = Texts(), []
    places = labels.numbers(cells)
    for label, place in labels.items():
        try:
            values.append(outcomes.value(label))
        except TableError as error:
            raise RowError(first_rows(places)[place], error) from None
    return np.array(values, float)[places]


def _some(cells: list[str], rows: Indices) -> list[str]:
    """The cells of some distinct rows, in order."""
    return cells if len(rows) == len(cells) else [cells[row] for row in rows.tolist()]
