"""Read files of observations, text or workbooks, into batches of checked rows."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path

from policy.models.rows import Rows
from policy.tables.errors import TableError
from policy.tables.grouping import Batch
from policy.tables.reading import Reading
from policy.tables.text import read_text
from policy.tables.workbooks import is_workbook, read_workbook


def read_files(
    paths: Sequence[Path],
    reading: Reading,
    *,
    sheets: Sequence[str] = (),
    encoding: str | None = None,
) -> list[Batch]:
    """One batch for each round, or else a single one, which may be read only as it is consumed.

    Every refusal names the file and the cell at fault. Once the batches have been consumed,
    `reading` has the warnings and the headers.
    """
    for first, second in combinations(paths, 2):
        if first.samefile(second):
            raise TableError(f"{second} is given twice, so its rows would count twice")
    if sheets and not any(map(is_workbook, paths)):
        paths[0].stat()
        raise TableError("--sheet is for workbooks, and no table is one")

    def chunks() -> Iterator[Rows]:
        for path in paths:
            if is_workbook(path):
                yield from read_workbook(path, reading, sheets)
            else:
                yield from read_text(path, reading, encoding)

    return reading.batches(chunks())
