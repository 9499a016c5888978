"""The columns that a user asks for, and the header that has them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from policy.tables.errors import TableError, plural, quote
from policy.tables.names import Names
from policy.tables.numbers import is_missing, is_value


@dataclass(frozen=True)
class Columns:
    """Each role's column, by name or by number from 1. Those left out take their defaults."""

    control: Sequence[str] = ()
    value: str | None = None
    count: str | None = None
    #: In place of `count`, it states that each row's value was itself seen so many times.
    frequency: str | None = None
    total: str | None = None
    squares: str | None = None
    sd: str | None = None
    exposure: str | None = None
    round: str | None = None
    block: Sequence[str] = ()
    unit: str | None = None

    def __post_init__(self) -> None:
        if self.value is not None and self.total is not None:
            raise TableError("give either --value or --total, not both")
        if self.squares is not None and self.sd is not None:
            raise TableError("give either --squares or --sd, not both")
        sums = (self.count, self.total, self.squares, self.sd)
        if self.frequency is not None and any(name is not None for name in sums):
            raise TableError("--frequency goes with --value, not with counts, totals or spreads")
        if self.value is not None and self.squares is not None:
            raise TableError("--squares goes with --count and --total, not with --value")

    @property
    def numbers(self) -> dict[str, str]:
        """The columns of numbers that were asked for, by role."""
        roles = ("value", "count", "total", "squares", "sd", "exposure")
        names = {role: getattr(self, role) for role in roles}
        if self.frequency is not None:
            names |= {"value": self.value or "value", "count": self.frequency}
        return {role: name for role, name in names.items() if name is not None}

    @property
    def labels(self) -> dict[str, Sequence[str]]:
        """The columns that group the rows, by role."""
        roles = {"round": [self.round], "block": self.block, "unit": [self.unit]}
        named = {role: [n for n in names if n is not None] for role, names in roles.items()}
        return {role: names for role, names in named.items() if names}

    def forms(self) -> list[dict[str, str]]:
        """The sets of columns of numbers that would serve, the preferred one first."""
        given = self.numbers
        values, totals = {"value": "value"}, {"count": "count", "total": "total"}
        if set(given) <= {"exposure"}:
            return [values | given, totals | given]
        if "total" in given or "squares" in given:
            return [totals | given]
        if "value" in given:
            return [{"count": "count"} | given if "sd" in given else given]
        return [totals | given, values | {"count": "count"} | given]


@dataclass(frozen=True)
class Header:
    """Where a table's data are. Columns count from 0, and the data begin after `line`."""

    line: int
    #: What a line is called: a "line" of text, a "row" of a sheet, a "position" in a frame.
    unit: str
    separator: str
    names: Sequence[str]
    #: The columns that together name a row's control. A wide table has none.
    control: Sequence[int] = ()
    #: By role, the columns of numbers in a table that is not wide.
    roles: dict[str, int] = field(default_factory=dict)
    #: In a wide table, the index of each column's control.
    wide: dict[int, int] = field(default_factory=dict)
    #: By role, the columns that name a row's round, block and unit.
    labels: dict[str, list[int]] = field(default_factory=dict)

    @property
    def numbers(self) -> list[int]:
        return [*self.roles.values(), *self.wide]

    @property
    def used(self) -> list[int]:
        return [*self.control, *self.numbers, *(c for own in self.labels.values() for c in own)]

    def name(self, column: int) -> str:
        """A column's name, or else its number."""
        return self.names[column] or f"column {column + 1}"

    def description(self) -> dict[str, str]:
        """By role, the columns that are read."""
        if self.wide:
            described = {"wide": plural(len(self.wide), "column")}
        else:
            described = {"control": " and ".join(map(self.name, self.control))}
            described |= {role: self.name(column) for role, column in self.roles.items()}
        labels = {role: " and ".join(map(self.name, own)) for role, own in self.labels.items()}
        return described | labels

    def place(self, line: int, column: int) -> str:
        """A cell's position, for a message."""
        name = self.names[column] if column < len(self.names) else ""
        if self.unit == "position":
            return f"position {line}, " + (f"column {quote(name)}" if name else "unnamed column")
        if self.unit == "row":
            from openpyxl.utils import get_column_letter

            where = f"cell {get_column_letter(column + 1)}{line}"
        else:
            where = f"line {line}, column {column + 1}"
        return f"{where} ({quote(name)})" if name else where

    def error(self, line: int, column: int, cause: object) -> TableError:
        """The refusal of a cell."""
        return TableError(f"{self.place(line, column)}: {cause}")

    def looks_like_data(self, cells: Sequence[str], controls: Names) -> bool:
        """Whether some cells would be read as a row of this table."""
        if len(cells) <= max([*self.control, *self.numbers]):
            return False
        numbers = [cells[column].strip('" ') for column in self.numbers]
        if not all(is_value(cell) or is_missing(cell) for cell in numbers):
            return False
        if self.wide:
            return all(map(is_value, numbers))
        return " ".join(cells[column].strip('" ') for column in self.control) in controls
