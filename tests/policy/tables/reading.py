"""Read a table given as text or bytes."""

import tempfile
from functools import cache
from pathlib import Path

import expfam
from policy.tables.reader import read_table

gaussian = cache(expfam.gaussian)


def read(content, controls=("A", "B"), family=None, **options):
    families = family if isinstance(family, list) else [family or gaussian()] * len(controls)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, controls, families, **options)
