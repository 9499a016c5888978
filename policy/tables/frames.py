"""Read a pandas, polars or Arrow table, through narwhals."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from policy.arguments import Floats
from policy.tables.blocks import text_of
from policy.tables.columns import Columns, Header
from policy.tables.errors import TableError
from policy.tables.header import Candidate, HeaderFinder
from policy.tables.names import Names
from policy.tables.numbers import MARKS
from policy.tables.observations import Reading, RowReader
from policy.tables.rounds import Batch

_BLOCK_ROWS = 2**16
_FLAGS = re.compile(
    r"--(?:decimal (point|comma)|(control|value|count|total|squares|sd|round|decimal))\b"
)

ColumnName = str | int | None


def read_frame(
    frame: Any,
    controls: Sequence[Any],
    families: Sequence[Any],
    *,
    control: ColumnName | Sequence[str | int] = None,
    value: ColumnName = None,
    count: ColumnName = None,
    total: ColumnName = None,
    squares: ColumnName = None,
    sd: ColumnName = None,
    round: ColumnName = None,
    decimal: str | None = None,
    ignore_unlisted: bool = False,
) -> tuple[list[Batch], list[str]]:
    """Return a frame's batches, all checked, and the warnings about its reading.

    A column is given by its label, or else by its number from 1. The levels of a pandas index
    count as columns that have no number.
    """
    if decimal not in (None, *MARKS):
        raise ValueError(f"decimal must be 'point' or 'comma', not {decimal!r}")
    index, series = _series(frame)
    chosen = control if isinstance(control, list | tuple) else [control]
    others = (None if c is None else str(c) for c in (value, count, total, squares, sd, round))
    try:
        columns = Columns([str(name) for name in chosen if name is not None], *others)
        reading = Reading(controls, families, columns, MARKS.get(decimal or ""), ignore_unlisted)
        names = Names(controls)
        header = _header(index, series, columns, names)
        if value is None and list(header.roles) == ["value"] and header.control[0] < len(index):
            reading.warnings.append(
                "each row counts as one observation. If the rows are sums or means of groups, "
                "they need their sizes too: give --count and --total"
            )
        blocks = _blocks([*index, *series])
        batches = reading.batches(list(RowReader(header, names, reading).read(blocks)))
    except TableError as error:
        raise TableError(_in_python(str(error))) from None
    return batches, list(map(_in_python, reading.warnings))


def _in_python(message: str) -> str:
    """A message with the command line's flags written as keywords."""
    message = message.replace("--ignore-unlisted", "ignore_unlisted=True")
    return _FLAGS.sub(lambda m: f"decimal={m[1]!r}" if m[1] else f"{m[2]}=", message)


def _series(frame: Any) -> tuple[list[Any], list[Any]]:
    """The levels of a frame's index that say something, and its columns."""
    try:
        table = nw.from_native(frame)
    except TypeError:
        raise TypeError(
            f"a table must be a pandas, polars or Arrow data frame, not {type(frame).__name__}"
        ) from None
    except ValueError as error:
        raise TableError(f"{error}".replace("\n", " ")) from None
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    index, levels = nw.maybe_get_index(table), []
    for level in range(0 if index is None else index.nlevels):
        labels = index.get_level_values(level)  # type: ignore[union-attr]
        # Unnamed integers are what is left of the row numbers.
        if labels.name is not None or labels.dtype.kind not in "iu":
            name = "" if labels.name is None else labels.name
            levels.append(nw.from_native(labels.to_series(name=name), series_only=True))
    return levels, list(table.iter_columns())


def _header(index: list[Any], series: list[Any], columns: Columns, controls: Names) -> Header:
    """The columns' roles. Where no column holds the controls, the index may."""
    cells = [text_of(column.name) for column in (*index, *series)]
    rows = [Candidate(0, 0, cells, index=len(index))]
    if series and len(series[0]):
        first = [text_of(column[0]) for column in (*index, *series)]
        rows.append(Candidate(0, 1, first, index=len(index)))
    finder = HeaderFinder(columns, controls, "position")
    try:
        return finder.find(rows)
    except TableError:
        levels = [c for c in range(len(index)) if cells[c] != columns.round]
        if columns.control or not levels:
            raise
    for column in levels:
        cells[column] = cells[column] or f"index level {column}"
    indexed = replace(columns, control=[cells[column] for column in levels])
    return HeaderFinder(indexed, controls, "position").find(rows)


def _blocks(series: list[Any]) -> Iterator["_FrameBlock"]:
    for start in range(0, len(series[0]), _BLOCK_ROWS):
        yield _FrameBlock(series, start, min(start + _BLOCK_ROWS, len(series[0])))


class _FrameBlock:
    def __init__(self, series: list[Any], start: int, end: int) -> None:
        self._series, self._rows = series, slice(start, end)
        self._texts: dict[int, list[str]] = {}
        self.lines = np.arange(start, end)

    def cell(self, row: int, column: int) -> str:
        return self.cells(column)[row]

    def cells(self, column: int) -> list[str]:
        if column not in self._texts:
            self._texts[column] = _texts(self._series[column][self._rows])
        return self._texts[column]

    def stored(self, column: int) -> Floats | None:
        series = self._series[column]
        if not (series.dtype.is_numeric() or series.dtype == nw.Boolean):
            return None
        return np.asarray(series[self._rows].cast(nw.Float64).to_numpy(), float)


def _texts(series: Any) -> list[str]:
    """A column as text, converting each distinct value once."""
    present = series.drop_nulls()
    if series.dtype.is_numeric() or series.dtype in (nw.Datetime, nw.Date):
        distinct, places = np.unique(present.to_numpy(), return_inverse=True)
        if distinct.dtype.kind == "M":
            distinct = distinct.astype("datetime64[us]").astype(object)
        texts = np.array([text_of(value) for value in distinct], object)[places].tolist()
    else:
        texts = present.to_list()
        if set(map(type, texts)) != {str}:
            texts = list(map(text_of, texts))
    if len(texts) == len(series):
        return texts
    filled = np.full(len(series), "", object)
    filled[~series.is_null().to_numpy()] = texts
    return filled.tolist()
