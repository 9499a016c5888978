"""Put the labels of rounds in the order of time, or refuse them.

Labels are read in every way that fits all of them. Where the readings disagree, the order of the
rows may settle it.
"""

import datetime
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

from dateutil import parser

from policy.tables.errors import TableError, listing, quote
from policy.tables.names import tidy
from policy.tables.numbers import NumberReader, StoredNumber, is_value

_DIGITS = re.compile(r"[0-9]+")
_WORDS = re.compile(r"[0-9]+|[^\W\d]+")
_HALF_DAY = re.compile(r"[0-9] ?[ap]\.?m\b|[上下]午|午[前後]|오[전후]", re.IGNORECASE)
_DAY, _MONTH = "(?P<day>[0-9]{1,2})", "(?P<month>[0-9]{1,2})"
_YEAR, _TIME = "(?P<year>(?:19|20)?[0-9]{2})", r"\b(?P<time>.*)"
_COMPACT = "(?=[0-9]{6,8}$)"
#: The forms of date that can be read in several ways. With points, the day always comes first.
_DATE_FORMS = {
    "day first": [
        rf"{_DAY}[./-] ?{_MONTH}(?:[./-] ?{_YEAR}{_TIME}|\.?)",
        f"{_COMPACT}{_DAY}(?P<month>..){_YEAR}",
    ],
    "month first": [
        f"{_MONTH}[/-] ?{_DAY}(?:[/-] ?{_YEAR}{_TIME})?",
        f"{_COMPACT}{_MONTH}(?P<day>..){_YEAR}",
    ],
    "year first": [f"(?P<year>[0-9]{{2}})[/-] ?{_MONTH}[/-] ?{_DAY}{_TIME}"],
    "as months": [
        f"{_MONTH}(?:[./-]|(?=....$)){_YEAR}",
        f"(?P<month>[A-Za-z]{{3,9}})[ './-]+{_YEAR}",
    ],
}
_AMBIGUOUS = [re.compile(form) for forms in _DATE_FORMS.values() for form in forms]
_HALF_YEAR = datetime.timedelta(184)
#: Months, hours, days and weeks are counted up to these, and then start again.
_CYCLES = (12, 24, 31, 53, 366)


class _Order(NamedTuple):
    """One reading of the labels."""

    name: str
    #: What sorts the labels. It is empty if they may have run over the end of a year or a day.
    keys: Sequence[Any]
    #: Whether the labels recur, as dates without a year do, so that the rows must bear them out.
    recurs: bool = False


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
        odd = [a for a in labels if not is_value(a) and not _date(a, "day first", 2000)]
        raise TableError(
            f"the rounds cannot be put in order: they include {listing(odd or labels, 3)}. Write "
            "every one as a number, or every one as a date such as 2025-03-31"
        )
    rankings = [_ranked(order.keys) for order in orders]
    agreed, recur = all(r == rankings[0] for r in rankings), all(o.recurs for o in orders)
    if agreed and not recur:
        return rankings[0]
    for order, ranks in zip(orders, rankings, strict=True):
        if ranks and ranks == sorted(ranks):
            if not agreed:
                warnings.append(f"the rounds were read {order.name}, as the rows' order suggests")
            return ranks
    names = " or ".join(order.name for order in orders[:2])
    doubt = "have no year or no date" if recur else f"can be read {names}"
    raise TableError(
        f"the rounds {listing(labels, 3)} {doubt}, and the rows do not show their order in time; "
        "write the dates as 2025-03-31"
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
        for read in (_iso_dates, _numbered_words):
            if keys := read(labels):
                yield _Order("as written", keys)
                return
        yield from _dates(labels)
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


def _iso_dates(labels: Sequence[str]) -> list[datetime.datetime]:
    try:
        return [_aware(datetime.datetime.fromisoformat(label)) for label in labels]
    except ValueError:
        return []


def _numbered_words(labels: Sequence[str]) -> list[tuple[int, ...]]:
    """Labels such as "week 9" or "2025-Q1": the same words, with one number or with a year."""
    words = {_DIGITS.sub("0", label).casefold().replace(" ", "") for label in labels}
    if len(words) > 1 or _HALF_DAY.search(labels[0]):
        return []
    numbers = [_DIGITS.findall(label) for label in labels]
    if len(numbers[0]) == 1:
        _refuse_restart(labels, [int(found[0]) for found in numbers], worded=True)
    elif all(len(found) == 2 and len(found[0]) < len(found[1]) == 4 for found in numbers):
        numbers = [found[::-1] for found in numbers]
    elif any(found and len(found[0]) != 4 for found in numbers):
        return []
    return [tuple(map(int, found)) for found in numbers]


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
    for name in _DATE_FORMS:
        dates = []
        for label in labels:
            if (date := _date(label, name, 2000)) is None:
                break
            dates.append(date)
        else:
            recurs = any(_date(a, name, 2004) != d for a, d in zip(labels, dates, strict=True))
            gap = max((b - a for a, b in pairwise(sorted(dates))), default=datetime.timedelta())
            clock = all(date.timetuple()[:3] == (2000, 1, 1) for date in dates)
            wraps = gap > (datetime.timedelta(hours=12) if clock else _HALF_YEAR)
            # "Dec 30" and "Jan 02" are not months that lie decades apart.
            if not (wraps and name == "as months" and not re.search("[0-9]{4}", labels[0])):
                yield _Order(name, [] if recurs and wraps else dates, recurs)


def _date(label: str, reading: str, year: int) -> datetime.datetime | None:
    """A label as a date under one reading. `year` serves where it has none."""
    day_first = False
    if match := next(filter(None, (re.fullmatch(f, label) for f in _DATE_FORMS[reading])), None):
        parts = {"year": str(year), "day": "1", "time": ""}
        parts |= {name: text for name, text in match.groupdict().items() if text}
        if parts["month"].isdigit() and int(parts["month"]) > 12:
            return None
        label = f"{('20' + parts['year'])[-4:]}-{parts['month']}-{parts['day']}{parts['time']}"
    elif (
        is_value(label)
        or reading == "as months"
        or (any(form.fullmatch(label) for form in _AMBIGUOUS) and label[0].isdigit())
    ):
        return None
    else:
        label = re.sub("[年月]", "-", label).replace("日", "")
        day_first = reading == "day first" and not label[:4].isdigit()
    try:
        default = datetime.datetime(year, 1, 1)
        return _aware(
            parser.parse(label, default=default, dayfirst=day_first, tzinfos=lambda _, shift: shift)
        )
    except (ValueError, OverflowError):
        return None


def _aware(moment: datetime.datetime) -> datetime.datetime:
    return moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)
