"""The options that say how tables are to be read, for ``next`` and for pilot data."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from policy import Problem
    from policy.tables.grouping import Batch
    from policy.tables.reading import Reading

_ROLES = {
    "value": "the observation; with --count, one that was seen so many times",
    "count": "how many observations the row stands for",
    "total": "their sum of T(y), such as the number of successes",
    "squares": "their sum of squares",
    "sd": "their standard deviation, in place of --squares",
    "exposure": "for events in time, how long the row was watched",
    "round": "a number or a date: the table is judged after each round, which must be closed",
    "block": "for a blocked test, the item or day; give it again if the name spans two columns",
    "unit": "a user or an item, whose rows are averaged into one observation of each control",
}


def configure(parser: argparse.ArgumentParser, roles: Sequence[str] = tuple(_ROLES)) -> None:
    """Add the options for the columns of some roles, and for the form of the files."""
    add = parser.add_argument_group(
        "columns",
        "Each by its name, or by its number from 1. By default: control and value; or control,\n"
        "count and total; or a column named for each control; or the only two columns.",
    ).add_argument
    add(
        "--control",
        action="append",
        metavar="COLUMN",
        help="which control was measured; give it again if the name spans two columns",
    )
    for role in roles:
        action = "append" if role == "block" else "store"
        add(f"--{role}", action=action, dest=f"{role}_column", metavar="COLUMN", help=_ROLES[role])
    add = parser.add_argument_group("reading the table").add_argument
    add("--sheet", action="append", help="a workbook's sheet, by name or number; may be repeated")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, if 1,234 leaves it open")
    add("--encoding", metavar="NAME", help="the code page, such as cp1252, where it is in doubt")
    add(
        "--ignore-unlisted",
        action="store_true",
        help="skip the rows of controls that the experiment does not list",
    )


def read(
    arguments: argparse.Namespace,
    paths: Sequence[Path],
    problem: "Problem",
    raw: bool = False,
    blocked: bool = False,
) -> tuple[list["Batch"], "Reading"]:
    """The batches of some files, and the reading that has their warnings once they are consumed."""
    from policy.tables.columns import Columns
    from policy.tables.numbers import MARKS
    from policy.tables.reader import read_files
    from policy.tables.reading import Reading

    chosen = {
        role: name for role in _ROLES if (name := vars(arguments).get(f"{role}_column")) is not None
    }
    reading = Reading(
        problem.controls,
        problem.families,
        Columns(arguments.control or (), **chosen),
        MARKS.get(arguments.decimal),
        arguments.ignore_unlisted,
        raw,
        blocked,
    )
    sheets = arguments.sheet or ()
    return read_files(paths, reading, sheets=sheets, encoding=arguments.encoding), reading
