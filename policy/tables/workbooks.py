"""Stream the sheets of an .xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from policy.models.rows import Rows
from policy.tables.chunks import in_chunks, text_of
from policy.tables.columns import Header
from policy.tables.errors import TableError, listing, quote
from policy.tables.header import MAX_HEADER_LINE, Candidate, HeaderFinder
from policy.tables.names import Names
from policy.tables.numbers import as_shown, is_value
from policy.tables.observations import RowReader
from policy.tables.reading import Reading

MAX_UNPACKED = 256 * 2**20
# The format's own limit. A file that claims more would have us walk through the empty rows.
_MAX_ROWS = 2**20
_UNCALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')
#: Writers escape a carriage return, and the underscore of text that looks like an escape. openpyxl
#: undoes the second in shared strings, so any other such text is what was typed.
_ESCAPE = re.compile("_x(000D|005F)_")
#: What openpyxl would not understand, and what to put in its place.
_REPAIRS = {
    # A strict workbook differs from the usual kind in its namespaces.
    rb'"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument)/': (
        rb'"http://schemas.openxmlformats.org/\1/2006/'
    ),
    # With its type, a formula that has no value looks like one that gave empty text.
    rb't="str"(?=[^<>]*>\s*<(?:\w+:)?f\b(?:[^<>]*/>|[^<]*</[\w:]+>)\s*</)': b"",
}


class _Formula(str):
    """A formula whose value the workbook does not hold."""


def is_workbook(path: Path) -> bool:
    """Whether a file is a zip archive, as every .xlsx file is. A pipe is left unread."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


def read_workbook(path: Path, reading: Reading, sheets: Sequence[str]) -> Iterator[Rows]:
    """The checked rows of the named sheets, or else of the one sheet that holds the table."""
    controls = Names(reading.controls)
    finder = HeaderFinder(reading.columns, controls, "row")
    with ExitStack() as stack:
        with reading.within(str(path)):
            book = _Workbook(path, stack)
            titles = [book.title(sheet) for sheet in sheets] or [
                book.only_table(finder, reading.warnings)
            ]
            if len(set(titles)) < len(titles):
                raise TableError("--sheet names a sheet twice, so its rows would count twice")
        reading.sheets += titles
        for title in titles:
            with reading.within(f"{path}, sheet {quote(title)}"):
                rows = stack.enter_context(closing(book.rows(title)))
                head = list(islice(rows, MAX_HEADER_LINE))
                header = finder.find(_candidates(head))
                below = _fitted(chain(head[header.line :], rows), header)
                yield from RowReader(header, controls, reading).read(in_chunks(below, header))


def _candidates(head: Sequence[list[str]]) -> list[Candidate]:
    rows = (Candidate(start, start + 1, cells) for start, cells in enumerate(head))
    return [row for row in rows if row.filled and row.filled[-1] > 0]


def _fitted(rows: Iterator[list[str]], header: Header) -> Iterator[tuple[int, list[str]]]:
    """Number the rows and give them the header's width. What lies beside a table is not read."""
    width, used = len(header.names), header.used
    for line, cells in enumerate(rows, header.line + 1):
        cells = cells[:width] + [""] * (width - len(cells))
        for column in used:
            if isinstance(cells[column], _Formula):
                raise header.error(
                    line,
                    column,
                    f"the formula {quote(str(cells[column]))} has no stored value; open the "
                    "workbook in a spreadsheet program, let it calculate, and save it",
                )
        if any(cells):
            yield line, cells


@contextmanager
def _parsing() -> Iterator[None]:
    """A damaged file can make the library raise anything, and unused features make it warn."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (TableError, MemoryError):
        raise
    except Exception as error:
        raise TableError(
            f"this is not a readable .xlsx workbook ({str(error)[:100]}); save it as .xlsx or CSV"
        ) from None


class _Workbook:
    def __init__(self, path: Path, stack: ExitStack) -> None:
        with _parsing(), zipfile.ZipFile(path) as archive:
            # zipfile unpacks no more than a member's stated size.
            size = sum(member.file_size for member in archive.infolist())
            if size > MAX_UNPACKED:
                raise TableError(
                    f"the workbook unpacks to {size:,} bytes; the limit is {MAX_UNPACKED:,}. "
                    "Save the sheet as CSV"
                )
            # Some writers store 0 or nothing for a formula, and ask for a calculation on opening.
            settings = [name for name in archive.namelist() if name.endswith("/workbook.xml")]
            self._calculated = not any(_UNCALCULATED.search(archive.read(n)) for n in settings)
            self._open: Callable[[bool], Any] = cache(
                partial(_load, _repaired(archive) or path, stack)
            )
            reader = self._open(True)
        self._titles = [sheet.title for sheet in reader.wb.worksheets]
        #: What the user sees at the foot of the window, where a chart may have a tab of its own.
        self._tabs = [tab.name for tab in reader.parser.sheets if tab.state == "visible"]
        self._visible = [title for title in self._titles if title in self._tabs] or self._titles
        if not self._titles:
            raise TableError("the workbook has no sheet of cells")

    def title(self, wanted: str) -> str:
        """The sheet of this name, or else the visible tab of this number from 1."""
        titles = list(dict.fromkeys([*self._titles, *self._tabs]))
        if (index := Names(titles).find(wanted)) is not None:
            title = titles[index]
        elif wanted.isdecimal() and 1 <= int(wanted) <= len(self._tabs):
            title = self._tabs[int(wanted) - 1]
        else:
            raise TableError(f"no sheet {quote(wanted)}; the workbook shows {listing(self._tabs)}")
        if title not in self._titles:
            raise TableError(
                f"{quote(title)} is a chart; the cells are in {listing(self._visible)}"
            )
        return title

    def only_table(self, finder: HeaderFinder, warnings: list[str]) -> str:
        """The visible sheet that has the table. Any other that names a control is pointed out."""
        if len(self._titles) == 1:
            return self._titles[0]
        scores, naming = {}, {}
        for title in self._titles:
            with closing(self.rows(title)) as rows:
                head = _candidates(list(islice(rows, MAX_HEADER_LINE)))
            try:
                found = bool(finder.find(head))
            except TableError:
                found = False
            named = any(cell in finder.controls for row in head for cell in row.cells)
            naming[title] = named * sum(any(map(is_value, row.cells)) for row in head)
            scores[title] = (found, named, bool(head))
        best = max(self._visible, key=scores.__getitem__)
        # The sheet that is easiest to read may be a summary of a longer one.
        rivals = [
            title
            for title in self._visible
            if scores[title] == scores[best] or naming[title] > naming[best] > 0
        ]
        if len(rivals) > 1 and any(scores[best]):
            raise TableError(
                f"the sheets {listing(rivals)} each hold a table; choose with --sheet, which may "
                "be given more than once"
            )
        if others := [title for title in self._titles if naming[title] and title != best]:
            warnings.append(
                f"only the sheet {quote(best)} was read, though controls are also named in "
                f"{listing(others)}; choose with --sheet, which may be given more than once"
            )
        return best

    def rows(self, title: str) -> Generator[list[str], None, None]:
        """Every row of a sheet as text, from the first."""
        from openpyxl.cell.read_only import EMPTY_CELL

        # A pass gives either values or formulas, so the second is made only as far as needed.
        formulas, reached = self._cells(title, values=False), 0
        with closing(formulas), closing(self._cells(title, values=True)) as rows:
            for line, row in enumerate(rows, 1):
                if line > _MAX_ROWS:
                    raise TableError(f"the sheet has more than {_MAX_ROWS:,} rows")
                cells = [_text(cell.value) for cell in row]
                for column, cell in enumerate(row):
                    # A formula that gave empty text has the type "str".
                    stored = cell.value is not None or cell.data_type == "str"
                    doubtful = not stored or (cells[column] in ("", "0") and not self._calculated)
                    if doubtful and cell is not EMPTY_CELL:
                        if reached < line:
                            formula_row = next(islice(formulas, line - reached - 1, None))
                            reached = line
                        if (source := formula_row[column]).data_type == "f":
                            cells[column] = _Formula(getattr(source.value, "text", source.value))
                yield cells

    def _cells(self, title: str, values: bool) -> Generator[Any, None, None]:
        with _parsing():
            sheet = self._open(values).wb[title]
            # The size that a sheet states is often wrong, and rows beyond it would be lost.
            sheet.reset_dimensions()
        with closing(sheet.iter_rows()) as rows:
            while True:
                with _parsing():
                    some = list(islice(rows, MAX_HEADER_LINE))
                if not some:
                    return
                yield from some


def _text(value: object) -> str:
    """A cell's value as the sheet shows it."""
    if isinstance(value, str):
        return _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), value)
    return text_of(as_shown(value) if isinstance(value, float) else value)


def _repaired(archive: zipfile.ZipFile) -> bytes | None:
    """A copy of a workbook with the repairs made, or None if it needs none."""
    parts = [name for name in archive.namelist() if name.endswith((".xml", ".rels"))]
    if not any(re.search(old, text) for text in map(archive.read, parts) for old in _REPAIRS):
        return None
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as repaired:
        for name in parts:
            text = archive.read(name)
            for old, new in _REPAIRS.items():
                text = re.sub(old, new, text)
            repaired.writestr(name, text)
    return copy.getvalue()


def _load(source: Path | bytes, stack: ExitStack, values: bool) -> Any:
    """The library's reader, which alone knows whether a chart's tab is hidden."""
    from openpyxl.reader.excel import ExcelReader

    # Given a name, the library would judge the file by its extension.
    file = (
        io.BytesIO(source) if isinstance(source, bytes) else stack.enter_context(source.open("rb"))
    )
    reader = ExcelReader(file, read_only=True, data_only=values, keep_links=False)
    reader.read()
    stack.callback(reader.wb.close)
    return reader
