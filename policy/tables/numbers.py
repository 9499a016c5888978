"""Read numbers written with either decimal mark, and refuse those that can be read two ways."""

import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from itertools import compress

import numpy as np

from policy.arguments import Floats, Indices, Mask
from policy.tables.errors import RowError, TableError, quote

MARKS = {"point": ".", "comma": ","}

_TRUTH_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_TRUTH_VALUES = _TRUTH_WORDS | {word[0]: value for word, value in _TRUTH_WORDS.items()}
MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null"}
_PLAIN = re.compile(r"-?[0-9]{1,15}+(?:\.(?:[0-9]{4,30}+|[0-9]{1,2}+))?+").fullmatch
_TWO_WAYS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}").fullmatch
# Not all of NFKC, which would read the superscript in 10² as the digit of 102.
_PLAIN_FORMS = {
    **{code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFF0B, 0xFF1A)},
    **dict.fromkeys(map(ord, "\u00a0\u2009\u202f\0\u200b\u200e\u200f\ufeff"), " "),
    0x2212: "-",
    0x2019: "'",
}


class StoredNumber(str):
    """The text of a cell that a workbook or a frame holds as a number, so it has one reading."""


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


def is_missing(cell: str) -> bool:
    """Whether a cell is blank, or holds a word such as NA."""
    return _plain_form(cell).casefold() in MISSING


def is_value(cell: str) -> bool:
    """Whether a cell could be an observation. Letters such as y and n more often name columns."""
    text = _plain_form(cell).removesuffix("%").rstrip()
    return text.casefold() in _TRUTH_WORDS or any(_parse(text, m) is not None for m in _GRAMMARS)


def as_shown(value: float) -> float:
    """A number without the error that arithmetic leaves in its last digits, as in 0.1 + 0.2."""
    short = float(f"{value:.12g}")
    return short if value % 1 and short == float(f"{value:.15g}") else value


def nearly_whole(values: Floats) -> Floats:
    """Some numbers, of which those that miss a whole one only by such an error are made whole."""
    whole = np.rint(values)
    return np.where(abs(values - whole) <= 1e-15 * abs(whole), whole, values)


def two_ways(text: str) -> str:
    """The message for a number such as 1,234."""
    whole, decimal = re.sub("[.,]", "", text), text.replace(",", ".")
    return (
        f"{quote(text)} could be {whole} or {decimal}; say which mark is the decimal one with "
        "--decimal point or --decimal comma"
    )


class NumberReader:
    """Reads the numbers of one table, and notes which decimal marks they show.

    Without a known `mark`, ``1,234`` and ``1.234`` are read as decimals for the time being. The
    first such cell of each column and mark is kept in `doubts`, and the caller must judge it
    against `shown`, the columns and marks of the numbers that have only one reading.
    """

    def __init__(self, mark: str | None = None) -> None:
        self.mark = mark
        self.shown: set[tuple[int, str]] = set()
        self.doubts: dict[tuple[int, str], tuple[int, str]] = {}
        #: Columns in which 5% stands beside a bare 7, which may mean 7%.
        self.mixed_percents: set[int] = set()

    def learn_from_counts(self, cells: Sequence[str], column: int, separator: str) -> None:
        """A count is whole, so the mark in ``1,234`` separates thousands, in all of the table."""
        if self.mark is not None or "".join(cells).isdigit():
            return
        texts = (_plain_form(c) for c in cells if not isinstance(c, StoredNumber))
        # 2,000 could be 2 with three decimals, but not beside a count that is written without any.
        bare = any(map(str.isdigit, cells)) or separator == ","
        for text in filter(_TWO_WAYS, texts):
            sure = bare or not text.endswith("000")
            if sure and text[-4] == ",":
                self.mark = "."
            elif sure and separator != ",":
                self.mark = ","
            else:
                continue
            self.shown.add((column, self.mark))
            return

    def read_all(
        self, cells: Sequence[str], lines: Indices, column: int, truth: Mask, percent: bool
    ) -> Floats:
        """`read` for some cells of a column, with `truth` for each."""
        # The commonest cells, which have one reading, skip the general grammar.
        if (text := "".join(cells)).isascii() and text.isdigit() and all(cells):
            return np.fromiter(map(float, cells), float, len(cells))
        values, plain = np.empty(len(cells)), np.zeros(len(cells), bool)
        if self.mark != "," and StoredNumber not in map(type, cells):
            plain = np.fromiter(map(bool, map(_PLAIN, cells)), bool, len(cells))
            common = list(compress(cells, plain.tolist()))
            values[plain] = np.fromiter(map(float, common), float, len(common))
            if "." in "".join(common):
                self.shown.add((column, "."))
        rest, others = np.flatnonzero(~plain), []
        # Text repeats, as yes and no do.
        known: dict[bool, dict[str, float]] = {False: {}, True: {}}
        for row, line, binary in zip(
            rest.tolist(), lines[rest].tolist(), truth[rest].tolist(), strict=True
        ):
            cell, seen = cells[row], known[binary]
            if isinstance(cell, StoredNumber):
                others.append(float(cell))
                continue
            if cell not in seen:
                try:
                    seen[cell] = self.read(cell, line, column, binary, percent)
                except TableError as error:
                    raise RowError(row, error) from None
            others.append(seen[cell])
        values[rest] = others
        if "%" in text:
            signed = np.array(["%" in cell for cell in cells])
            if (abs(values[~signed]) > 1).any():
                self.mixed_percents.add(column)
        return values

    def read(
        self, cell: str, line: int, column: int, truth: bool = False, percent: bool = False
    ) -> float:
        """The number in some text, or NaN if it has none. `truth` allows yes, and `percent` 5%."""
        text = _plain_form(cell)
        word = text.casefold()
        if word in MISSING:
            return math.nan
        if truth and word in _TRUTH_VALUES:
            return _TRUTH_VALUES[word]
        digits = text.removesuffix("%").rstrip() if percent else text
        value = self._parse(digits, line, column)
        if value is None:
            raise TableError(self._refusal(text, truth, percent))
        if math.isinf(value):
            raise TableError(f"{quote(text)} is too large for a floating-point number")
        # Dividing the float would round twice, and 1.1% would not be 0.011.
        return value if digits == text else float(Decimal(repr(value)).scaleb(-2))

    def _parse(self, text: str, line: int, column: int) -> float | None:
        if self.mark is not None:
            return _parse(text, self.mark)
        if _TWO_WAYS(text):
            self.doubts.setdefault((column, text[-4]), (line, text))
            return float(text.replace(",", "."))
        for mark in _GRAMMARS:
            value = _parse(text, mark)
            if value is not None:
                if "." in text or "," in text:
                    self.shown.add((column, mark))
                return value
        return None

    def _refusal(self, text: str, truth: bool, observation: bool) -> str:
        if text.casefold() in _TRUTH_VALUES:
            return f"{quote(text)} is not a number; yes and no stand only for a Bernoulli value"
        if text.endswith("%") and is_value(text):
            return f"{quote(text)} is a percentage, where a count or a sum is needed"
        if self.mark is not None and is_value(text):
            name = "point" if self.mark == "." else "comma"
            return f"{quote(text)} is not a number with a decimal {name}"
        expected = "0, 1, yes, no, TRUE or FALSE" if truth else "a number"
        refusal = f"{quote(text)} is not {expected}; correct it, or empty the cell to skip the row"
        if truth or (observation and text[:1].isalpha()):
            refusal += ". If the values are two labels, name the one that is 1 with --success"
        return refusal
