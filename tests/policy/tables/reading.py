"""Read tables, and add up what the reader yields in exact arithmetic."""

import math
import tempfile
from fractions import Fraction
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import openpyxl

import expfam
from policy.tables.columns import Columns
from policy.tables.reader import read_files
from policy.tables.reading import Reading

gaussian = cache(expfam.gaussian)
bernoulli = cache(expfam.bernoulli)


def summed(batches, size, warnings):
    """Each control's sums, and the rows `(control, count, total, scatter)` of each round."""
    chunks = {batch.round: list(batch.chunks) for batch in batches}
    rounds = {
        label: [row for rows in own for row in zip(*(c.tolist() for c in rows[:4]), strict=True)]
        for label, own in chunks.items()
    }
    every = [rows for own in chunks.values() for rows in own]
    optional = {
        name: [entry for rows in every for entry in getattr(rows, name).tolist()]
        for name in ("blocks", "cubes")
        if every and getattr(every[0], name) is not None
    }
    for name in (every and every[0].others) or ():
        optional[name] = [entry for rows in every for entry in rows.other(name).tolist()]
    rows = [row for own in rounds.values() for row in own]
    own = [[row for row in rows if row[0] == control] for control in range(size)]
    return SimpleNamespace(
        rounds=rounds,
        rows=rows,
        counts=[sum(row[1] for row in some) for some in own],
        totals=[math.fsum(row[2] for row in some) for some in own],
        warnings=warnings,
        **optional,
    )


def scatter(rows):
    """The sum of squared deviations of all the observations in some rows."""
    exact = [list(map(Fraction, row[1:])) for row in rows]
    mean = sum(total for _, total, _ in exact) / sum(count for count, _, _ in exact)
    return float(sum(own + count * (total / count - mean) ** 2 for count, total, own in exact))


def read_paths(paths, controls=("A", "B"), family=None, *, sheets=(), encoding=None, **options):
    families = family if isinstance(family, list) else [family or gaussian()] * len(controls)
    keys = ("decimal", "ignore_unlisted", "blocked", "success")
    settings = {key: options.pop(key) for key in keys if key in options}
    control = options.pop("control", ())
    columns = Columns([control] if isinstance(control, str) else control, **options)
    reading = Reading(controls, families, columns, **settings)
    batches = read_files(paths, reading, sheets=sheets, encoding=encoding)
    table = summed(batches, len(controls), reading.warnings)
    table.columns = reading.headers[0].description()
    return table


def read(content, *arguments, **options):
    """Read a table given as text or bytes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_paths([path], *arguments, **options)


def workbook(path, rows=None, **sheets):
    """Save lists of rows as sheets."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, content in (sheets or {"Sheet": rows}).items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(row)
    book.save(path)
    return path
