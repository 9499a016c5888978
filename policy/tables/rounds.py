"""Put the labels of rounds in the order of time, or refuse them.

Labels are read in every way that fits all of them. Where the readings disagree, the order of the
rows may settle it.
"""

import datetime
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise, takewhile
from typing import Any, NamedTuple

from policy.tables.dates import READINGS, moment_of
from policy.tables.errors import TableError, listing, quote
from policy.tables.names import tidy
from policy.tables.numbers import NumberReader, StoredNumber, is_value

_DIGITS = re.compile(r"[0-9]+")
_WORDS = re.compile(r"[0-9]+|[^\W\d]+")
_NAME = r"[^\W\d][^\d+:]*?"
#: The forms Week 7, 2025-W07 and Q1 2025.
_NUMBERED = [
    re.compile(rf"{_NAME}(?P<number>[0-9]+)[^\W\d]*"),
    re.compile(rf"(?P<year>[0-9]{{4}})[ /_-]*{_NAME}(?P<number>[0-9]{{1,3}})"),
    re.compile(rf"{_NAME}(?P<number>[0-9]{{1,3}})[ ,/_-]+(?P<year>[0-9]{{4}})"),
]
#: Rounds that lie further apart have years of two digits that were put in the wrong century.
_HALF_CENTURY = datetime.timedelta(50 * 365)
_HALF_YEAR = datetime.timedelta(184)
#: Months, hours, days and weeks are counted up to these, and then start again.
_CYCLES = (12, 24, 31, 53, 366)


class _Order(NamedTuple):
    """One reading of the labels."""

    name: str
    #: What sorts the labels. It is empty if they may have run over the end of a year or a day.
    keys: Sequence[Any]
    #: Whether the rows must bear the order out, as for dates without a year.
    tentative: bool = False


def ranks_in_time(labels: Sequence[str], given: Sequence[str], warnings: list[str]) -> list[int]:
    """Each label's place in time. The labels are in the order in which the table first has them."""
    if given:
        places = {tidy(label): place for place, label in enumerate(given)}
        return _ranked([places[label] for label in labels])
    for label in labels:
        if len(label) > 100:
            raise TableError(f"{quote(label)} is too long for a round")
        stored_year = isinstance(label, StoredNumber) and re.fullmatch(r"[0-9]{4}\.1", label)
        if stored_year and f"{label[:-1]}9" in labels:
            raise TableError(
                f"the round {label} is stored as a number, so it may be {label}0 too; store the "
                "rounds as text or as dates"
            )
    orders = [order for order in _orders(labels) if not _merges(labels, order.keys)]
    if not orders:
        odd = [a for a in labels if not is_value(a) and not moment_of(a, "day first", 2000)]
        raise TableError(
            f"the rounds cannot be put in order: they include {listing(odd or labels, 3)}. Write "
            "every one as a number, or every one as a date such as 2025-03-31"
        )
    rankings = [_ranked(order.keys) for order in orders]
    agreed = all(ranks == rankings[0] for ranks in rankings)
    tentative = all(order.tentative for order in orders)
    if agreed and not tentative:
        return rankings[0]
    for order, ranks in zip(orders, rankings, strict=True):
        if ranks and ranks == sorted(ranks):
            if not agreed:
                warnings.append(f"the rounds were read {order.name}, as the rows' order suggests")
            return ranks
    names = " or ".join(order.name for order in orders[:2])
    doubt = "have no year, no date or no certain sign" if tentative else f"can be read {names}"
    raise TableError(
        f"the rounds {listing(labels, 3)} {doubt}, and the rows do not show their order in time; "
        "write them as numbers, or as dates such as 2025-03-31"
    )


def _ranked(keys: Sequence[Any]) -> list[int]:
    ranks = {key: rank for rank, key in enumerate(sorted(set(keys)))}
    return [ranks[key] for key in keys]


def _merges(labels: Sequence[str], keys: Sequence[Any]) -> bool:
    """Whether two labels of one form, such as 2025.1 and 2025.10, would be taken for one round."""
    if len(set(keys)) == len(keys):
        return False
    seen: dict[tuple[Any, str], list[str]] = {}
    for label, key in zip(labels, keys, strict=True):
        words = [word.lstrip("0").casefold() for word in _WORDS.findall(label)]
        form = _WORDS.sub(lambda word: "0" if word[0].isdigit() else "a", label)
        if seen.setdefault((key, form), words) != words:
            return True
    return False


def _orders(labels: Sequence[str]) -> Iterator[_Order]:
    """The readings that fit every label."""
    if not all(map(is_value, labels)):
        yield from _numbered_words(labels) or _dates(labels)
        return
    if all(map(_DIGITS.fullmatch, labels)):
        _refuse_restart(labels, list(map(int, labels)), worded=False)
    dates = list(_dates(labels))
    yield from dates
    # Nobody writes a number as 01.04, nor one whose last digits are always a year.
    dated = any(re.match("0[0-9]", label) for label in labels) or all(
        re.fullmatch(r"[0-9.]{1,4}20[0-9]{2}", label) for label in labels
    )
    if not (dates and dated):
        with suppress(TableError):
            yield _Order("as numbers", _numbers(labels))
    # The point may part a year from its month, as it must if 1.10 stands beside 1.9.
    if all(re.fullmatch(r"[0-9]+\.[0-9]{1,2}", label) for label in labels):
        pairs = [tuple(map(int, label.split("."))) for label in labels]
        if all(whole > 1900 for whole, _ in pairs) or any(part == 10 for _, part in pairs):
            yield _Order("as pairs of numbers", pairs)


def _numbers(labels: Sequence[str]) -> Sequence[float]:
    if all(map(_DIGITS.fullmatch, labels)):
        return list(map(int, labels))
    # Among whole numbers, 1,000 is the round after 999.
    reader = NumberReader()
    numbers = [reader.read(label, 0, 0) for label in labels]
    if reader.doubts and not reader.shown and max(numbers) > 100:
        return [float(re.sub("[.,]", "", label)) for label in labels]
    return numbers


def _numbered_words(labels: Sequence[str]) -> list[_Order]:
    """The order of labels that have the same words, with one number or with a year too."""
    if len({_DIGITS.sub("0", label).casefold().replace(" ", "") for label in labels}) > 1:
        return []
    if not _DIGITS.search(labels[0]):
        return [_Order("as one round", [0] * len(labels))]
    for form in _NUMBERED:
        matches = list(filter(None, map(form.fullmatch, labels)))
        if len(matches) < len(labels):
            continue
        numbers = [int(match["number"]) for match in matches]
        if "year" in form.groupindex:
            years = [int(match["year"]) for match in matches]
            return [_Order("as written", list(zip(years, numbers, strict=True)))]
        _refuse_restart(labels, numbers, worded=True)
        # The dash in Week-2 is a hyphen, but that in Day -2 or T-2 is a minus.
        return [
            _Order("as written", numbers, bool(re.search("(?i)([-−–]|minus ?)[0-9]", labels[0])))
        ]
    return []


def _refuse_restart(labels: Sequence[str], numbers: list[int], worded: bool) -> None:
    """Refuse a count that seems to reach the end of a cycle and start again, as weeks do."""
    low, high = min(numbers), max(numbers)
    cycles = (4,) if re.fullmatch("[Qq] ?[1-4]", labels[0]) else _CYCLES
    cycle = next((n for n in cycles if high <= n and n - high + low <= max(1, n / 8)), None)
    falls = sum(later < earlier for earlier, later in pairwise(numbers))
    jumps = [b - a for a, b in pairwise(sorted(numbers)) if b - a > 1]
    # The rows show the restart, or they were sorted and have left one wide gap.
    shown = falls == 1 and numbers[-1] < numbers[0]
    if cycle and (shown or (worded and len(jumps) == 1 and jumps[0] >= cycle / 2)):
        raise TableError(
            f"the rounds seem to start again, with {quote(labels[numbers.index(low)])} after "
            f"{quote(labels[numbers.index(high)])}; write them with their year or date, as in "
            "2025-W01, or as bare numbers in rows that are in order"
        )


def _dates(labels: Sequence[str]) -> Iterator[_Order]:
    for reading in READINGS:
        dates: list[Any] = list(
            takewhile(bool, (moment_of(label, reading, 2000) for label in labels))
        )
        # A time without a zone has no place among times that have one.
        if len(dates) < len(labels) or len({date.tzinfo is None for date in dates}) > 1:
            continue
        yearless = (label for label, date in zip(labels, dates, strict=True) if date.year == 2000)
        recurs = any(moment_of(a, reading, 2004) != moment_of(a, reading, 2000) for a in yearless)
        gap = max((b - a for a, b in pairwise(sorted(dates))), default=datetime.timedelta())
        clock = all(date.timetuple()[:3] == (2000, 1, 1) for date in dates)
        wraps = gap > (datetime.timedelta(hours=12) if clock else _HALF_YEAR)
        # "Dec 30" and "Jan 02" are not months that lie decades apart.
        widest = _HALF_YEAR if reading == "as months" else _HALF_CENTURY
        if gap <= widest or all(re.search("[0-9]{4}", label) for label in labels):
            yield _Order(reading, [] if recurs and wraps else dates, recurs)
