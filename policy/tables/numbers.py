"""Read numbers written with either decimal mark, and refuse those that can be read two ways."""

import math
import re
import unicodedata

from policy.cli.errors import InputError, quote

TRUTH_VALUES = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
MARK_NAMES = {".": "point", ",": "comma"}

_SHORT_INTEGER = re.compile(r"-?[0-9]{1,15}").fullmatch
_WITH_POINT = re.compile(r"-?[0-9]{1,15}\.(?:[0-9]{1,2}|[0-9]{4,30})").fullmatch
_TWO_WAYS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}").fullmatch
# Not all of NFKC, which would read the superscript in 10² as the digit of 102.
_PLAIN_FORMS = {
    **{code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFF0B, 0xFF1A)},
    **dict.fromkeys(map(ord, "\u00a0\u2009\u202f\udca0\0\u200b\u200e\u200f\ufeff"), " "),
    0x2212: "-",
    0x2019: "'",
}


def _grammar(mark: str, other: str) -> tuple[re.Pattern[str], re.Pattern[str]]:
    fraction = rf"[{mark}][0-9]*"
    plain = rf"[+-]?(?:[0-9]+(?:{fraction})?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    grouped = rf"[+-]?[1-9][0-9]{{0,2}}([{other} '])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:{fraction})?"
    return re.compile(plain), re.compile(grouped)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def _plain_form(cell: str) -> str:
    return (cell if cell.isascii() and "\0" not in cell else cell.translate(_PLAIN_FORMS)).strip()


def _parse(text: str, mark: str) -> float | None:
    plain, grouped = _GRAMMARS[mark]
    if plain.fullmatch(text):
        return float(text.replace(mark, "."))
    if match := grouped.fullmatch(text):
        return float(text.replace(match[1], "").replace(mark, "."))
    return None


def is_blank(cell: str) -> bool:
    """Whether a cell holds nothing visible."""
    return not _plain_form(cell)


def is_value(cell: str) -> bool:
    """Whether a cell could be an observation, under any convention."""
    text = _plain_form(cell)
    return text.casefold() in TRUTH_VALUES or any(_parse(text, m) is not None for m in _GRAMMARS)


def two_ways(text: str) -> str:
    """The message for a number such as 1,234."""
    whole, decimal = re.sub("[.,]", "", text), text.replace(",", ".")
    return (
        f"{quote(text)} could be {whole} or {decimal}; say which mark is the decimal one with "
        "--decimal point or --decimal comma"
    )


class Numbers:
    """Reads the numbers of one table, and notes which decimal marks they show.

    Without a stated `mark`, ``1,234`` and ``1.234`` are read as decimals for the time being. The
    first such cell of each column and mark is kept in `doubts`, and the caller must judge it
    against `shown`, the columns and marks of the numbers that have only one reading.
    """

    def __init__(self, mark: str | None = None) -> None:
        self.mark = mark
        self.shown: set[tuple[int, str]] = set()
        self.doubts: dict[tuple[int, str], tuple[int, str]] = {}

    def read(self, cell: str, line: int, column: int, truth: bool = False) -> float | None:
        """The finite number in a cell, or None if it is blank. `truth` allows yes and no."""
        # The commonest cells, which have one reading, skip the general grammar.
        if _SHORT_INTEGER(cell):
            return float(cell)
        if self.mark != "," and _WITH_POINT(cell):
            if self.mark is None:
                self.shown.add((column, "."))
            return float(cell)
        text = _plain_form(cell)
        if not text:
            return None
        if self.mark is not None:
            value = _parse(text, self.mark)
        elif _TWO_WAYS(text):
            self.doubts.setdefault((column, text[-4]), (line, text))
            return float(text.replace(",", "."))
        else:
            value = self._parse_either(text, column)
        if value is None:
            if truth and text.casefold() in TRUTH_VALUES:
                return TRUTH_VALUES[text.casefold()]
            raise InputError(self._refusal(text, truth))
        if math.isinf(value):
            raise InputError(f"{quote(text)} is too large for a floating-point number")
        return value

    def _parse_either(self, text: str, column: int) -> float | None:
        for mark in _GRAMMARS:
            value = _parse(text, mark)
            if value is not None:
                if "." in text or "," in text:
                    self.shown.add((column, mark))
                return value
        return None

    def _refusal(self, text: str, truth: bool) -> str:
        if text.casefold() in TRUTH_VALUES:
            return f"{quote(text)} is not a number; yes and no stand only for a Bernoulli value"
        if self.mark is not None and is_value(text):
            return f"{quote(text)} is not a number with a decimal {MARK_NAMES[self.mark]}"
        expected = "0, 1, yes, no, TRUE or FALSE" if truth else "a number"
        return f"{quote(text)} is not {expected}; correct it, or empty the cell to skip the row"
