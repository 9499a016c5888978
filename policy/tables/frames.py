"""Read a pandas, polars or Arrow table, through narwhals."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from decimal import Decimal
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from policy.arguments import Floats, Indices
from policy.tables.chunks import Texts, text_of
from policy.tables.columns import Columns, Header
from policy.tables.errors import TableError, quote
from policy.tables.grouping import Batch
from policy.tables.header import Candidate, HeaderFinder
from policy.tables.merging import first_rows, numbered
from policy.tables.names import Names
from policy.tables.numbers import MARKS
from policy.tables.observations import RowReader
from policy.tables.reading import Reading

_CHUNK_ROWS = 2**16
_ROLES = "|".join(field.name for field in fields(Columns))
_FLAGS = re.compile(rf"--(?:decimal (point|comma)|({_ROLES}|decimal|success))\b")

ColumnName = str | int | None


def read_frame(
    frame: Any,
    controls: Sequence[Any],
    families: Sequence[Any],
    *,
    control: ColumnName | Sequence[str | int] = None,
    value: ColumnName = None,
    count: ColumnName = None,
    frequency: ColumnName = None,
    total: ColumnName = None,
    squares: ColumnName = None,
    sd: ColumnName = None,
    exposure: ColumnName = None,
    round: ColumnName = None,
    block: ColumnName | Sequence[str | int] = None,
    unit: ColumnName = None,
    success: object = None,
    decimal: str | None = None,
    ignore_unlisted: bool = False,
    blocked: bool = False,
) -> tuple[list[Batch], list[str]]:
    """Return a frame's batches, all checked, and the warnings about its reading.

    A column is given by its label, or else by its number from 1. The levels of a pandas index
    count as columns that have no number.
    """
    if decimal not in (None, *MARKS):
        raise ValueError(f"decimal must be 'point' or 'comma', not {decimal!r}")
    labels, series, levels = _series(frame)
    cells = list(map(text_of, labels))
    single = {"value": value, "count": count, "total": total, "squares": squares, "sd": sd}
    single |= {"frequency": frequency, "exposure": exposure, "round": round}
    single["unit"] = None if unit is False else unit
    try:
        columns = Columns(
            control=_several(control),
            block=_several(block),
            **{role: str(name) for role, name in single.items() if name is not None},
        )
        mark = MARKS.get(decimal or "")
        label = None if success is None else text_of(success)
        reading = Reading(
            controls, families, columns, mark, ignore_unlisted, blocked=blocked, success=label
        )
        names = Names(controls)
        header = _header(cells, series, levels, columns, names)
        if value is None and list(header.roles) == ["value"] and header.control[0] < levels:
            reading.warnings.append(
                "each row counts as one observation. If the rows are sums or means of groups, "
                "they need their sizes too: give --count and --total"
            )
        # A label is converted to text once in each chunk that has it, so labels favour long ones.
        chunks = _chunks(series, _CHUNK_ROWS * (16 if header.labels else 1))
        rows = list(RowReader(header, names, reading).read(chunks))
        order = [label for c in header.labels.get("round", ()) for label in _order(series[c])]
        batches = reading.batches(rows, order)
    except TableError as error:
        raise TableError(_in_python(str(error))) from None
    return batches, list(map(_in_python, reading.warnings))


def float_columns(frame: Any) -> dict[Any, Floats]:
    """By its label, each column of numbers, truth values or durations, with NaN for a missing one.

    Other columns, such as those of text, are left out, and so is a pandas index.
    """
    labels, series, levels = _series(frame)
    columns = {}
    for label, column in zip(labels[levels:], series[levels:], strict=True):
        if label in columns:
            raise TableError(f"two columns are named {quote(label)}; give each its own name")
        if column.dtype == nw.Object:
            with suppress(TypeError, ValueError):
                columns[label] = np.array(column.to_list(), float)
        elif _holds_numbers(column):
            columns[label] = _floats(column)
    return columns


def _in_python(message: str) -> str:
    """A message with the command line's flags written as keywords."""
    message = message.replace("--ignore-unlisted", "ignore_unlisted=True")
    return _FLAGS.sub(lambda m: f"decimal={m[1]!r}" if m[1] else f"{m[2]}=", message)


def _several(names: ColumnName | Sequence[str | int]) -> list[str]:
    chosen = names if isinstance(names, list | tuple) else [names]
    return [str(name) for name in chosen if name is not None]


def _series(frame: Any) -> tuple[list[Any], list[Any], int]:
    """The names and the contents of a frame's columns, and how many of the first are its index."""
    # narwhals refuses repeated names, which do no harm unless such a column is read.
    names: list[Any] = []
    levels: list[Any] = []
    arrow = nw.dependencies.get_pyarrow()
    if arrow and isinstance(frame, arrow.Table | arrow.RecordBatch):
        names = frame.column_names
        columns = [_without_views(column, arrow) for column in frame.columns]
        frame = arrow.table(columns, names=list(map(str, range(len(names))))).unify_dictionaries()
    elif nw.dependencies.is_pandas_like_dataframe(frame):
        names = list(frame.columns)
        frame = frame.set_axis(range(len(names)), axis=1)
        levels = _levels(frame, names)
    try:
        table = nw.from_native(frame)
    except TypeError:
        raise TypeError(
            f"a table must be a pandas, polars or Arrow data frame, not {type(frame).__name__}"
        ) from None
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    index = [nw.from_native(level.to_series(name=""), series_only=True) for level in levels]
    names = [*(level.name for level in levels), *(names or table.columns)]
    return names, [*index, *table.iter_columns()], len(index)


def _without_views(column: Any, arrow: Any) -> Any:
    """An Arrow column with its text in a layout that Arrow's own functions take."""
    layout, types = column.type, arrow.types
    if types.is_dictionary(layout) and types.is_string_view(layout.value_type):
        layout = arrow.dictionary(layout.index_type, arrow.large_string(), layout.ordered)
    elif types.is_string_view(layout):
        layout = arrow.large_string()
    return column.cast(layout)


def _levels(frame: Any, names: list[Any]) -> list[Any]:
    """The levels of a pandas index that say something which the columns do not."""
    levels = []
    for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
        # Unnamed integers are what is left of the row numbers.
        numbers = level.name is None and level.dtype.kind in "iu"
        twins = (frame.set_index(c).index for c, name in enumerate(names) if name == level.name)
        if not numbers and not any(map(level.equals, twins)):
            levels.append(level)
    return levels


def _header(
    cells: list[str], series: list[Any], index: int, columns: Columns, controls: Names
) -> Header:
    """The columns' roles. Where no column holds the controls, the index may."""
    rows = [Candidate(0, 0, cells, index=index)]
    if series and len(series[0]):
        rows.append(Candidate(0, 1, [text_of(column[0]) for column in series], index=index))
    finder = HeaderFinder(columns, controls, "position")
    try:
        return finder.find(rows)
    except TableError:
        levels = [c for c in range(index) if cells[c] not in finder.labels]
        if columns.control or not levels:
            raise
    for column in levels:
        cells[column] = cells[column] or f"index level {column}"
    indexed = replace(columns, control=[cells[column] for column in levels])
    return HeaderFinder(indexed, controls, "position").find(rows)


def _order(series: Any) -> list[str]:
    """The labels of a column whose type puts them in order, or else none."""
    if series.dtype == nw.Duration:
        return _texts(series.drop_nulls().unique().sort())
    # Some versions of polars call any categorical ordered, by the arrival of its labels.
    ordered = series.dtype == nw.Enum or (
        nw.is_ordered_categorical(series) and not series.implementation.is_polars()
    )
    return list(map(text_of, series.cat.get_categories().to_list())) if ordered else []


def _chunks(series: list[Any], size: int) -> Iterator["_FrameChunk"]:
    for start in range(0, len(series[0]), size):
        yield _FrameChunk(series, start, min(start + size, len(series[0])))


class _FrameChunk:
    def __init__(self, series: list[Any], start: int, end: int) -> None:
        self._series, self._rows = series, slice(start, end)
        self.lines = np.arange(start, end)

    def cell(self, row: int, column: int) -> str:
        start = self._rows.start + int(row)
        return _texts(self._series[column][start : start + 1])[0]

    def cells(self, column: int) -> list[str]:
        return _texts(self._series[column][self._rows])

    def numbered(self, column: int, texts: Texts) -> Indices:
        cells, places = _cells(self._series[column][self._rows])
        return texts.numbers(cells)[places]

    def stored(self, column: int) -> Floats | None:
        series = self._series[column]
        return _floats(series[self._rows]) if _holds_numbers(series) else None


def _holds_numbers(series: Any) -> bool:
    return series.dtype.is_numeric() or series.dtype in (nw.Boolean, nw.Duration)


def _floats(series: Any) -> Floats:
    """A column as the numbers that it shows, with durations in seconds."""
    if series.dtype == nw.Duration:
        return series.to_numpy() / np.timedelta64(1, "s")
    if series.dtype == nw.Decimal:
        # A direct cast does not give the nearest float: it makes 0.70 into 0.7000000000000001.
        series = series.cast(nw.String)
    values = np.asarray(series.cast(nw.Float64).to_numpy(), float)
    if series.dtype != nw.Float32:
        return values
    # Single precision keeps six digits, and holds 0.4 as 0.4000000059604645.
    with np.errstate(all="ignore"):
        scale = 10 ** np.maximum(5 - np.floor(np.log10(abs(values))), 0)
        short = np.round(values * scale) / scale
    return np.where(short.astype(np.float32) == values, short, values)


def _time_texts(times: Any) -> list[str]:
    """Dates as Python writes them and durations in seconds, down to any nanoseconds."""
    if times.dtype.kind == "m":
        per_second = int(np.timedelta64(1, "s") / np.ones((), times.dtype))
        return [text_of(Decimal(ticks) / per_second) for ticks in times.astype(np.int64).tolist()]
    coarse = times.astype("datetime64[us]")
    texts = list(map(text_of, coarse.astype(object)))
    for row in np.flatnonzero(times != coarse):
        texts[row] = str(times[row]).replace("T", " ")
    return texts


def _clock_texts(series: Any) -> Any:
    if series.implementation.is_polars():
        return series.dt.to_string("%H:%M:%S%.f")
    return series.cast(nw.String).str.replace(r"\.0+$", "")


def _texts(series: Any) -> list[str]:
    cells, places = _cells(series)
    return np.array(cells, object)[places].tolist()


def _cells(series: Any) -> tuple[list[str], Indices | slice]:
    """Texts, and each row's place among them. A number or a date is converted only once."""
    present, dtype = series.drop_nulls() if series.null_count() else series, series.dtype
    places: Indices | slice
    if dtype.is_numeric() or dtype in (nw.Datetime, nw.Date, nw.Duration):
        held = present.to_numpy()
        if held.dtype.kind in "iu" and len(held) and 0 <= held.min() <= held.max() < 2**62:
            places = numbered(held.astype(np.intp))
            cells = list(map(str, held[first_rows(places)].tolist()))
        else:
            values, places = np.unique(held, return_inverse=True)
            cells = _time_texts(values) if values.dtype.kind in "Mm" else [*map(text_of, values)]
    else:
        # As a Python object, a time of day would lose its nanoseconds.
        heads, places = _clock_texts(present) if dtype == nw.Time else present, slice(None)
        if dtype == nw.String and len(present) > 64 and present[0] == present[1]:
            # The rows of a block or a unit tend to be adjacent, and then need only one text.
            fresh = (present != present.shift(1)).fill_null(True)
            heads, places = present.filter(fresh), fresh.to_numpy().astype(bool).cumsum() - 1
        cells = heads.to_list()
        if set(map(type, cells)) != {str}:
            cells = list(map(text_of, cells))
    if len(present) == len(series):
        return cells, places
    filled = np.full(len(series), len(cells))
    filled[~series.is_null().to_numpy()] = np.arange(len(cells))[places]
    return [*cells, ""], filled
