"""Find a table's header among its first rows, and give each column its role."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from policy.tables.columns import Columns, Header
from policy.tables.errors import TableError, listing, quote
from policy.tables.names import Names, tidy
from policy.tables.numbers import is_blank, is_value

MAX_HEADER_LINE = 100


@dataclass(frozen=True)
class Candidate:
    """A row that may be the header, on lines `start` (from 0) up to `end`."""

    start: int
    end: int
    cells: list[str]
    separator: str = ""
    #: How many of the first cells are a frame's index, which has no column number.
    index: int = 0

    @property
    def names(self) -> list[str]:
        return list(map(tidy, self.cells))

    @property
    def filled(self) -> list[int]:
        return [column for column, cell in enumerate(self.cells) if not is_blank(cell)]


class HeaderFinder:
    """Tries each form of table on the candidates, the most explicit first."""

    def __init__(self, wanted: Columns, controls: Names, unit: str) -> None:
        self.wanted, self.controls, self.unit = wanted, controls, unit
        self.control = list(wanted.control or ["control"])
        self.labels = [name for names in wanted.labels.values() for name in names]
        self.forms = wanted.forms()
        self.numeric_controls = controls.numeric

    def find(self, rows: Sequence[Candidate]) -> Header:
        """The header, or a refusal that says what is missing."""
        tables = [row for row in rows if len(row.filled) >= 2]
        if not rows:
            text = ", separated by commas, semicolons, tabs or spaces, in a known --encoding"
            raise TableError(
                "no table found: it needs a header with two columns or more"
                + text * (self.unit == "line")
            )
        # A frame's header is its first row; the second shows which column has the controls.
        possible = rows[:1] if self.unit == "position" else rows
        header = (
            next(filter(None, map(self._by_name, possible)), None)
            or self._by_number(possible)
            or self._wide(possible)
            or self._by_elimination(
                rows if self.wanted.control or self.unit == "position" else tables or rows
            )
        )
        if header is None:
            raise TableError(self._failure([row for row in possible if row in tables] or possible))
        # Sorting a sheet together with its header leaves observations above it.
        for row in tables:
            above = row.end < header.line and row.separator == header.separator
            if above and header.looks_like_data(row.cells, self.controls):
                raise TableError(
                    f"{self._where(row)} looks like an observation, but is above the header on "
                    f"{self.unit} {header.line}; move the header to the top"
                )
        return header

    def _by_name(self, row: Candidate) -> Header | None:
        """The header that this row is, if it has the named columns or the default ones."""
        found = []
        for form in self.forms:
            words = [name for name in self._names(form) if not _is_number(name)]
            if words and self._has(row, *words) and (columns := self._locate(row, form)):
                found.append(self._header(row, form, columns))
        if len(found) > 1 and set(self.wanted.numbers) <= {"exposure"}:
            raise TableError(
                f"{self._where(row)} has the columns value, count and total; choose with "
                "--value value, or with --count count --total total"
            )
        return found[0] if found else None

    def _by_number(self, rows: Sequence[Candidate]) -> Header | None:
        """The header where no name marks it. Such a table may have none."""
        form = next((f for f in self.forms if all(map(_is_number, self._names(f)))), None)
        if form is None:
            return None
        numbers = [int(name) - 1 for name in self._names(form)]
        rows = [row for row in rows if len(row.cells) > max(numbers)] or rows
        row = self._likeliest(rows)
        if self.unit != "position" and min(numbers) >= 0 and max(numbers) < len(row.cells):
            header = self._header(row, form, numbers)
            label = " ".join(row.cells[column] for column in header.control)
            values = any(is_value(row.cells[column]) for column in header.numbers)
            named = self._has(row, *self._names(form))
            if label in self.controls and (values or tidy(label).casefold() != "control"):
                values, named = True, False
            if values and not named:
                return replace(header, line=row.start, names=[""] * len(row.cells))
        columns = self._locate(row, form)
        return self._header(row, form, columns) if columns else None

    def _wide(self, rows: Sequence[Candidate]) -> Header | None:
        """The header of a table with a column for each control."""
        if self.wanted.control or self.wanted.numbers:
            return None
        size, widest = len(self.controls.names), Counter[str]()
        for row in rows:
            found = {c: self.controls.find(row.cells[c]) for c in row.filled if c >= row.index}
            wide = {column: index for column, index in found.items() if index is not None}
            enough = len(set(wide.values())) >= min(2, size)
            if self.numeric_controls and self.unit != "position":
                # A row of data can spell such controls too, but it has a header above it.
                enough = len(set(wide.values())) == size and len(row.filled) > widest[row.separator]
                widest[row.separator] = max(widest[row.separator], len(row.filled))
            labels = self._positions(row, self.labels) if enough else None
            if labels is None:
                continue
            for index, times in Counter(wide.values()).items():
                if times > 1:
                    self._column(row, str(self.controls.names[index]), exactly=False)
            if set(labels) & set(wide):
                raise TableError(f"{_flags(self.wanted.labels)} cannot name a control's column")
            names, roles = row.names, self._by_role(labels)
            return Header(row.end, self.unit, row.separator, names, wide=wide, labels=roles)
        return None

    def _by_elimination(self, rows: Sequence[Candidate]) -> Header | None:
        """The header of a table with just two columns, where one role fixes the other."""
        row, wanted = self._likeliest(rows), self.wanted
        value = wanted.value or "value"
        if set(wanted.numbers) - {"value"} or len(self.control) > 1:
            return None
        if any(is_value(cell) or cell in self.controls for cell in row.cells):
            return None
        if any(self._has(row, name) for name in ("count", "total") if name != value):
            return None
        labels = self._positions(row, self.labels)
        control, values = self._positions(row, self.control), self._positions(row, [value])
        pair = sorted({*row.filled, *(control or ())} - set(labels or ()))
        if len(pair) != 2 or labels is None:
            return None
        if control and not wanted.numbers:
            column = control[0]
        elif wanted.control:
            return None
        elif values and values[0] in pair:
            column = sum(pair) - values[0]
        elif not wanted.numbers and not self.numeric_controls:
            # No control can pass for a value, so a wrong choice here fails on the first row.
            below = [r for r in rows if r.start >= row.end and r.separator == row.separator]
            first = below[0].cells if below else []
            column = next(
                (c for c in pair if c < len(first) and first[c] in self.controls), pair[0]
            )
        else:
            return None
        return self._header(row, {"value": value}, [column, sum(pair) - column, *labels])

    def _likeliest(self, rows: Sequence[Candidate]) -> Candidate:
        """The row that has a wanted name, or else the one that heads the first observations."""
        if self.unit == "position":
            return rows[0]
        names = [*self.control, *self.forms[0].values()]
        for row in rows:
            if any(self._has(row, name) for name in names) and not any(map(is_value, row.cells)):
                return row
        data = next((row for row in rows if any(cell in self.controls for cell in row.cells)), None)
        above = [r for r in rows if data and r.end <= data.start and r.separator == data.separator]
        if not above or any(is_value(cell) for row in above for cell in row.cells):
            return rows[0]
        # Only a gap or a change of width sets a title apart. A bad first row has neither.
        starts = [b for a, b in pairwise(above) if a.end < b.start or a.filled != b.filled]
        return (starts or above[:1])[-1]

    def _failure(self, rows: Sequence[Candidate]) -> str:
        """Why no row is the header, said of the row that comes closest."""
        names = self._names(self.forms[0])
        labels = [row for row in rows if not any(map(is_value, row.cells))] or rows[:1]
        row = max(labels, key=lambda r: (sum(self._has(r, n) for n in names), len(r.filled)))
        missing = [name for name in names if self._positions(row, [name]) is None] or names
        message = (
            f"no column {' or '.join(map(quote, missing))}: {self._where(row)} has "
            f"{listing(tidy(row.cells[column]) for column in row.filled)}. Choose columns, by name "
            "or by number, with --control and --value, or with --control, --count and --total"
        )
        if self.unit == "line" and not "".join([*row.cells, *missing]).isascii():
            message += ", and the file's encoding with --encoding"
        return f"{message}. A table with a column named for each control needs none of these"

    def _where(self, row: Candidate) -> str:
        return "the frame" if self.unit == "position" else f"{self.unit} {row.start + 1}"

    def _names(self, form: dict[str, str]) -> list[str]:
        return [*self.control, *form.values(), *self.labels]

    def _has(self, row: Candidate, *names: str) -> bool:
        matchers = [Names([name]) for name in names]
        return all(any(cell in matcher for cell in row.cells) for matcher in matchers)

    def _locate(self, row: Candidate, form: dict[str, str]) -> list[int] | None:
        return self._positions(row, self._names(form))

    def _positions(self, row: Candidate, names: Sequence[str]) -> list[int] | None:
        """The columns with these names. Numbers count columns, unless all of them are names."""
        numbers = list(filter(_is_number, names))
        counted = [] if self._has(row, *numbers) else numbers
        if not all(1 <= int(number) <= len(row.cells) - row.index for number in counted):
            return None
        if not self._has(row, *(name for name in names if name not in counted)):
            return None
        return [row.index + int(n) - 1 if n in counted else self._column(row, n) for n in names]

    def _column(self, row: Candidate, name: str, exactly: bool = True) -> int:
        matcher = Names([name])
        found = [c for c, cell in enumerate(row.cells) if matcher.find(cell) is not None]
        exact = [column for column in found if exactly and tidy(row.cells[column]) == tidy(name)]
        if len(exact or found) != 1:
            raise TableError(
                f"{self._where(row)}: columns {listing(c + 1 - row.index for c in found)} are "
                f"all named {quote(name)}; give each its own name"
            )
        return (exact or found)[0]

    def _header(self, row: Candidate, form: dict[str, str], columns: list[int]) -> Header:
        size, end = len(self.control), len(self.control) + len(form)
        # One column may name the round, the block and the unit at once.
        own = [*columns[:end], *set(columns[end:])]
        if len(set(own)) < len(own):
            flags = _flags(["control", *form, *self.wanted.labels])
            raise TableError(f"{flags} must name different columns")
        roles, names = dict(zip(form, columns[size:end], strict=True)), row.names
        labels = self._by_role(columns[end:])
        return Header(row.end, self.unit, row.separator, names, columns[:size], roles, {}, labels)

    def _by_role(self, columns: Sequence[int]) -> dict[str, list[int]]:
        found = dict(zip(self.labels, columns, strict=True))
        return {role: [found[n] for n in names] for role, names in self.wanted.labels.items()}


def _flags(roles: Iterable[str]) -> str:
    return ", ".join(f"--{role}" for role in roles)


def _is_number(name: str) -> bool:
    return name.isascii() and name.isdigit() and len(name) < 10
