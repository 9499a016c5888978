"""Keeps the tests from running a stale engine, and runs them uncompiled on request."""

import os
import sys
from importlib.machinery import FileFinder, SourceFileLoader
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent / "policy"
COMPILED = [p for p in PACKAGE.rglob("*.py") if p.read_text("utf-8").startswith("# cython: ")]
# Collecting their doctests would load a second, uncompiled copy of them.
collect_ignore = [str(path) for path in COMPILED]


def source_finder(folder):
    if not Path(folder).is_relative_to(PACKAGE):
        raise ImportError
    return FileFinder(folder, (SourceFileLoader, [".py"]))


if os.environ.get("UNCOMPILED"):
    sys.path_hooks.insert(0, source_finder)
else:
    for path in COMPILED:
        for binary in path.parent.glob(f"{path.stem}.*.so"):
            if binary.stat().st_mtime < path.stat().st_mtime:
                pytest.exit(f"{path} is newer than its compiled module. Run make engine", 2)
        if os.environ.get("CI") and not any(path.parent.glob(f"{path.stem}.*.so")):
            pytest.exit(f"{path} is not compiled", 2)
