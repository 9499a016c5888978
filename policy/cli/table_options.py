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
    "value": "the observation; with --count, the mean of so many",
    "count": "how many observations the row stands for",
    "frequency": "in place of --count: how often the row's value was itself seen",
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
    columns = parser.add_argument_group(
        "columns",
        "Each by its name, or by its number from 1. By default: control and value; or control,\n"
        "count and total; or a column named for each control; or the only two columns.",
    )
    columns.add_argument(
        "--control",
        action="append",
        metavar="COLUMN",
        help="which control was measured; give it again if the name spans two columns",
    )
    for role in roles:
        action = "append" if role == "block" else "store"
        group = columns.add_mutually_exclusive_group()
        group.add_argument(
            f"--{role}", action=action, dest=f"{role}_column", metavar="COLUMN", help=_ROLES[role]
        )
        if role == "unit":
            meaning = "the rows are independent, although an id repeats"
            group.add_argument("--no-unit", action="store_true", help=meaning)
    add = parser.add_argument_group("reading the table").add_argument
    add("--success", metavar="LABEL", help="the label that is 1, where the values are two labels")
    add("--sheet", action="append", help="a workbook's sheet, by name or number; may be repeated")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, if 1,234 leaves it open")
    add("--encoding", metavar="NAME", help="such as cp1251, unless it is Unicode or cp1252")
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
        arguments.success,
    )
    sheets = arguments.sheet or ()
    return read_files(paths, reading, sheets=sheets, encoding=arguments.encoding), reading
