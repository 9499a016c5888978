"""Options that several commands share, and values that argparse would take for flags."""

import argparse
import glob
import math
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from policy.tables.errors import quote

_FORMULAS = ("--T", "--h", "--A", "--support", "--domain", "--density", "--within", "--atom")
_LISTS = ("--mean", "--natural", "--parameter", "--unknowns", "--sd", "--exposure")
_PART_OF_LIST = re.compile(r"[\s\d.,eE+\u2212-]+|[+-]?(?:nan|inf)", re.IGNORECASE).fullmatch


class Once(argparse.Action):
    """Store a flag's value, and refuse a second one, which would replace the first in silence."""

    def __call__(self, _: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        given = vars(namespace).setdefault("given_flags", set())
        if self.dest in given:
            raise argparse.ArgumentError(self, "may be given only once")
        given.add(self.dest)
        setattr(namespace, self.dest, values)


class TablePaths(argparse.Action):
    """Gather the names of tables, and expand ``*.csv`` where the shell has not, as on Windows."""

    def __call__(self, _: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        paths = list(getattr(namespace, self.dest) or ())
        for word in values:
            found = [] if os.path.lexists(word) else glob.glob(word.replace("[", "[[]"))
            # Excel keeps a file named ~$book.xlsx beside a workbook that is open.
            names = sorted(name for name in found if not Path(name).name.startswith("~$"))
            paths += map(Path, names or [word])
        setattr(namespace, self.dest, paths)


def attach_values(argv: Sequence[str]) -> list[str]:
    """Join formulas and lists of numbers to their flags, since either may begin with a minus."""
    attached: list[str] = []
    collecting = False
    for position, word in enumerate(argv):
        if word == "--":
            return [*attached, *argv[position:]]
        previous = attached[-1] if attached else ""
        if collecting and _PART_OF_LIST(word):
            attached[-1] += f" {word}" if "=" in previous else f"={word}"
        elif previous in _FORMULAS and not word.startswith("--"):
            attached[-1] += f"={word}"
        else:
            attached.append(word)
            collecting = word.partition("=")[0] in _LISTS
    return attached


def number_list(text: str) -> list[float]:
    """Finite numbers, separated by spaces or by commas."""
    if re.search(r"\d,\d", text) and re.search(r"\d,?\s+\S", text):
        raise argparse.ArgumentTypeError(
            f"{quote(text)} mixes separators; use a decimal point, and either spaces or commas"
        )
    values = []
    for word in re.split(r"\s*,\s*|\s+", text.replace("\u2212", "-").strip()):
        try:
            values.append(float(word))
        except ValueError:
            values.append(math.nan)
        if not math.isfinite(values[-1]):
            raise argparse.ArgumentTypeError(f"{quote(word)} is not a finite number")
    return values


def whole_number(least: int, most: int) -> Callable[[str], int]:
    """An argparse type for an integer within limits."""

    def parse(text: str) -> int:
        if not re.fullmatch(r"-?[0-9]{1,30}", text) or not least <= int(text) <= most:
            raise argparse.ArgumentTypeError(
                f"{quote(text)} is not a whole number from {least:,} to {most:,}"
            )
        return int(text)

    return parse


def add_experiment(parser: argparse.ArgumentParser) -> None:
    """The experiment file, as the first argument."""
    parser.add_argument("experiment", type=Path, help="the experiment file (TOML)")


def add_state(parser: argparse.ArgumentParser, pilot: bool = False) -> None:
    """The supposed truth, in one of four ways or as `pilot` data."""
    group = parser.add_mutually_exclusive_group(required=True)
    for flag, meaning in (
        ("--mean", "the supposed mean of T(y) for each control, in order, with spaces or commas"),
        ("--natural", "the same as natural parameters"),
        ("--parameter", "the same in the family's usual parameter, such as a rate"),
        ("--unknowns", "the supposed value of each unknown, or each feature's coefficient"),
    ):
        group.add_argument(flag, type=number_list, metavar="NUMBERS", help=meaning)
    if pilot:
        group.add_argument(
            "--data",
            action=TablePaths,
            nargs="+",
            metavar="TABLE",
            help="pilot observations, to draw from with replacement",
        )
    parser.add_argument(
        "--sd",
        type=number_list,
        metavar="NUMBERS",
        help="for unknown_variance and bounded: one standard deviation, or one for each control",
    )
    parser.add_argument(
        "--exposure",
        type=number_list,
        metavar="NUMBERS",
        help="for event_rate: how long a measurement lasts, for all controls or for each",
    )
