"""The forms of dates and times that are read. A label must have one of them from end to end."""

import datetime
import re

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS, 1) for length in (3, 4, 9)
}
_DAY, _MONTH = "(?P<day>[0-9]{1,2})", "(?P<month>[0-9]{1,2})"
_YEAR, _FULL_YEAR = "(?P<year>(?:19|20)?[0-9]{2})", "(?P<year>[0-9]{4})"
_MONTH_NAME = rf"(?P<month>{'|'.join(_MONTH_NUMBERS)})\.?"
_WEEKDAY = "(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_COMPACT = "(?=[0-9]{6,8}$)"
_CLOCK = (
    r"(?P<hour>[0-9]{1,2})(?=:| ?[ap])"
    r"(?::(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:[.,][0-9]+)?))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    r"(?: ?(?P<zone>z|utc|gmt|[+-](?:0[0-9]|1[0-4])(?::?[0-9]{2})?))?"
)
_TIME = f"(?:(?P<joint>t|,? ){_CLOCK})?"
#: The forms that have one reading.
_PLAIN = [
    f"{_FULL_YEAR}(?P<mark>[./-]) ?{_MONTH}(?P=mark) ?{_DAY}{_TIME}",
    f"{_FULL_YEAR}[/-]{_MONTH}",
    f"{_FULL_YEAR}年{_MONTH}月(?:{_DAY}日{_TIME})?",
    rf"{_WEEKDAY}{_DAY}\.?[ /-]?{_MONTH_NAME}(?:,?[ /-]?{_YEAR})?{_TIME}",
    f"{_WEEKDAY}{_MONTH_NAME}[ -]{_DAY}(?:,? {_FULL_YEAR})?{_TIME}",
    _MONTH_NAME,
    _CLOCK,
]
#: With points, the day always comes first.
_FORMS = {
    "day first": [
        rf"{_DAY}(?P<mark>[./-]) ?{_MONTH}(?:(?P=mark) ?{_YEAR}{_TIME}|\.?)",
        f"{_COMPACT}{_DAY}(?P<month>..){_YEAR}",
        *_PLAIN,
    ],
    "month first": [
        f"{_MONTH}(?P<mark>[/-]) ?{_DAY}(?:(?P=mark) ?{_YEAR}{_TIME})?",
        f"{_COMPACT}{_MONTH}(?P<day>..){_YEAR}",
        *_PLAIN,
    ],
    "year first": [f"(?P<year>[0-9]{{2}})(?P<mark>[/-]) ?{_MONTH}(?P=mark) ?{_DAY}{_TIME}"],
    "as months": [f"{_MONTH}(?:[./-]|(?=....$)){_YEAR}", f"{_MONTH_NAME}[ '/-]+{_YEAR}"],
}
READINGS = {name: [re.compile(form) for form in forms] for name, forms in _FORMS.items()}
#: As in POSIX, a year of two digits from this one on is in the last century.
_PIVOT_YEAR = 69


def moment_of(label: str, reading: str, usual_year: int) -> datetime.datetime | None:
    """A label's moment under one of the `READINGS`. `usual_year` serves where it has none."""
    text = label.lower()
    match = next(filter(None, (form.fullmatch(text) for form in READINGS[reading])), None)
    if match is None:
        return None
    parts = {name: part for name, part in match.groupdict().items() if part}
    year = int(parts.get("year", usual_year))
    if year < 100:
        year += 1900 if year >= _PIVOT_YEAR else 2000
    month = _MONTH_NUMBERS.get(parts.get("month", "")) or int(parts.get("month", 1))
    hour = int(parts.get("hour", 0))
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"] == "p")
    zone = parts.get("zone", "")
    # 06:00-14:00 is a shift. Programs that write an offset write a T or the seconds too.
    if zone.startswith("-") and parts.get("joint") != "t" and "second" not in parts:
        return None
    clock = f"{hour:02}:{parts.get('minute', '00')}:{parts.get('second', '00')}"
    offset = "Z" if zone.isalpha() else zone
    day = int(parts.get("day", 1))
    try:
        return datetime.datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{clock}{offset}")
    except ValueError:
        return None
