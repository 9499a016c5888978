"""Sum up rows by round, and put the rounds in the order of their numbers or dates."""

import datetime
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from dateutil import parser

from policy.models.rows import Rows, Tally, grouped
from policy.tables.errors import RowError, TableError, listing, quote
from policy.tables.names import tidy
from policy.tables.numbers import NumberReader, is_missing

MAX_ROUNDS = 100_000
#: Each control that a round has is one sum to keep.
MAX_SUMS = 1_000_000

_DIGITS = re.compile(r"[0-9]+")
_SHORT_DATE = re.compile(
    r"([0-9]{1,2})([./-]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})\b(.*)"
).fullmatch
_DATE_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}


class Batch(NamedTuple):
    """Rows to be judged together."""

    #: The round as the table spells it, or None for a table without rounds.
    round: str | None
    chunks: Iterable[Rows]


class RoundSums:
    """The sums of each control in each round. They do not depend on the order of the rows."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._tallies: dict[int, Tally] = {}

    def add(self, labels: Sequence[str], rows: Rows) -> None:
        """Take rows, each with the text of its round."""
        for label in dict.fromkeys(labels):
            if label not in self._numbers:
                if is_missing(label):
                    raise RowError(labels.index(label), "the row has no round")
                if len(label) > 100:
                    raise RowError(labels.index(label), f"{quote(label)} is too long for a round")
                self._numbers[label] = len(self._numbers)
        if len(self._numbers) > MAX_ROUNDS:
            raise TableError(f"there are more than {MAX_ROUNDS:,} rounds; use longer ones")
        numbers = np.fromiter(map(self._numbers.__getitem__, labels), np.intp, len(labels))
        for key, *columns in grouped(rows._replace(controls=numbers << 32 | rows.controls)):
            self._tallies[key] = self._tallies.get(key, Tally()).plus(*columns)
        if len(self._tallies) > MAX_SUMS:
            raise TableError(
                f"there are more than {MAX_SUMS:,} pairs of round and control; use longer rounds"
            )

    def batches(self, warnings: list[str]) -> list[Batch]:
        """A batch for each round, in order, with a row for each of its controls."""
        labels = list(map(tidy, self._numbers))
        ranks = _ranks(labels, warnings)
        spelt = dict(zip(reversed(ranks), reversed(labels), strict=True))
        rounds: dict[int, list[tuple[int, float, float, float]]] = {}
        for key, tally in self._tallies.items():
            number, control = divmod(key, 2**32)
            row = control, tally.size, tally.total, tally.scatter
            rounds.setdefault(ranks[number], []).append(row)
        return [
            Batch(spelt[rank], [Rows(*map(np.array, zip(*sorted(rounds[rank]), strict=True)))])
            for rank in sorted(rounds)
        ]


def _ranks(labels: Sequence[str], warnings: list[str]) -> list[int]:
    """Each label's place in time. The labels are in the order in which the table first has them."""
    for read in (_numbers, _iso_dates, _numbered_words):
        try:
            return _ranked(read(labels))
        except ValueError:
            continue
    readings, refused = {}, []
    for name, order in _DATE_ORDERS.items():
        dates = [_date(label, order, 2000) for label in labels]
        if None in dates:
            refused.append([a for a, date in zip(labels, dates, strict=True) if date is None])
        else:
            readings[name] = _ranked(dates)
    if not readings:
        odd = [a for a in min(refused, key=len) if not _DIGITS.fullmatch(a)] or labels
        raise TableError(
            f"the rounds cannot be put in order: they include {listing(odd, 3)}. Write every one "
            "as a number, or every one as a date such as 2025-03-31"
        )
    name, ranks = next(iter(readings.items()))
    order = _DATE_ORDERS[name]
    yearless = any(_date(label, order, 2000) != _date(label, order, 2004) for label in labels)
    if not yearless and all(other == ranks for other in readings.values()):
        return ranks
    for name, ranks in readings.items():
        if ranks == sorted(ranks):
            if not yearless:
                warnings.append(f"the rounds' dates were read {name}, as the rows' order suggests")
            return ranks
    doubt = "have no year" if yearless else "can be read day first or month first"
    raise TableError(
        f"the rounds {listing(labels, 3)} {doubt}, and the rows are not in order of time; write "
        "the dates as 2025-03-31"
    )


def _ranked(keys: Sequence[Any]) -> list[int]:
    ranks = {key: rank for rank, key in enumerate(sorted(set(keys)))}
    return [ranks[key] for key in keys]


def _numbers(labels: Sequence[str]) -> list[float]:
    # Among whole numbers, 1,000 is the round after 999.
    reader = NumberReader()
    numbers = [reader.read(label, 0, 0) for label in labels]
    if reader.doubts and not reader.shown and max(numbers) > 100:
        return [float(re.sub("[.,]", "", label)) for label in labels]
    return numbers


def _iso_dates(labels: Sequence[str]) -> list[datetime.datetime]:
    return [_aware(datetime.datetime.fromisoformat(label)) for label in labels]


def _numbered_words(labels: Sequence[str]) -> list[tuple[int, ...]]:
    """Labels such as "week 9" or "2025-Q1": the same words, with one number or the year first."""
    numbers = [_DIGITS.findall(label) for label in labels]
    words = {_DIGITS.sub("0", label).casefold().replace(" ", "") for label in labels}
    if len(words) > 1 or any(len(found) > 1 and len(found[0]) != 4 for found in numbers):
        raise ValueError
    return [tuple(map(int, found)) for found in numbers]


def _date(label: str, order: tuple[int, ...], year: int) -> datetime.datetime | None:
    """A date whose numbers are in the given order. `year` serves where it has none."""
    if match := _SHORT_DATE(label):
        parts = [match[1], match[3], match[4]]
        year_text, month, day = (parts[place] for place in order)
        # With points, the day always comes first.
        if len(day) > 2 or int(month) > 12 or (match[2] == "." and order[2] != 0):
            return None
        label = f"{('20' + year_text.zfill(2))[-4:]}-{month}-{day}{match[5]}"
    elif _DIGITS.fullmatch(label):
        return None
    label = re.sub("[年月]", "-", label).replace("日", "")
    try:
        return _aware(
            parser.parse(
                label,
                default=datetime.datetime(year, 1, 1),
                dayfirst=order[2] == 0 and not label[:4].isdigit(),
                tzinfos=lambda _, offset: offset,
            )
        )
    except (ValueError, OverflowError):
        return None


def _aware(moment: datetime.datetime) -> datetime.datetime:
    return moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)
