"""Match the text of a cell to a known name: a control or a column."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property

from policy.tables.errors import TableError, listing, quote
from policy.tables.numbers import StoredNumber, as_shown, is_value

_INVISIBLE = dict.fromkeys(map(ord, "\0\ufeff\u200b\u200e\u200f"))
# Spreadsheets and data frames turn the identifier 18 into 18.0.
_INTEGER = re.compile(r"([+-]?[0-9]{1,30})(?:[.,]00?)?")
# And the dose 0.5 into 0,5. The form 1,234 is left out, since it may be 1234.
_DECIMAL_COMMA = re.compile(r"(?![+-]?[1-9][0-9]{0,2},[0-9]{3}$)[+-]?[0-9]+,[0-9]+")
_ZERO_FRACTION = re.compile(r"^([+-]?[0-9]+)\.00?$")
_LONG_FRACTION = re.compile(r"-?[0-9]{1,15}[.,][0-9]{9,30}")
_AMOUNT = re.compile(r"([+-]?)[$€£¥₹]? ?([0-9]{1,30}(?:\.[0-9]{1,30})?) ?(?:[$€£¥₹]|(%))?")
_CLOCK = re.compile(r"([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?(?: ?([ap])m)?", re.IGNORECASE)


def tidy(text: str) -> str:
    """Remove the differences that nobody can see: spacing and the storage of accents."""
    return unicodedata.normalize("NFC", " ".join(text.translate(_INVISIBLE).split()))


def _loose(text: str) -> str:
    """Tidy text without its letter case, and with each number in it spelt one way."""
    words = (w.replace(",", ".") if _DECIMAL_COMMA.fullmatch(w) else w for w in text.split(" "))
    return " ".join(_ZERO_FRACTION.sub(r"\1", word) for word in words).casefold()


def _stored(text: str) -> Decimal | tuple[int, int, int] | None:
    """What a spreadsheet stores when a name such as 10%, $5, 0.50 or 9:00 is typed into it."""
    if match := _CLOCK.fullmatch(text):
        hour = int(match[1]) % 12 + 12 * (match[4] in "pP") if match[4] else int(match[1])
        return hour, int(match[2]), int(match[3] or 0)
    plain = re.sub(r",(?=[0-9]{3}\b)", "", text) if "$" in text or "£" in text else text
    if match := _AMOUNT.fullmatch(re.sub(r",(?![0-9]{3}\b)", ".", plain)):
        return Decimal(f"{match[1]}{match[2]}e{-2 if match[3] else 0}")
    return None


class Names:
    """Finds a cell among some names: as written if possible, else in any letter case."""

    def __init__(self, names: Sequence[str | int]) -> None:
        self.names = names
        self._integers = {name: i for i, name in enumerate(names) if isinstance(name, int)}
        self._exact = {tidy(str(name)): i for i, name in enumerate(names)}
        self._folded = defaultdict(list)
        for text, index in self._exact.items():
            self._folded[_loose(text)].append(index)

    @property
    def ascii(self) -> bool:
        """Whether the names are spelt alike in every code page."""
        return all(name.isascii() for name in self._exact)

    @property
    def numeric(self) -> bool:
        """Whether a cell that holds an observation could pass for one of the names."""
        return any(map(is_value, self._exact)) or Decimal in map(type, self._by_stored)

    @cached_property
    def _by_stored(self) -> dict[object, list[int]]:
        found: dict[object, list[int]] = defaultdict(list)
        for text, index in self._exact.items():
            if (stored := _stored(text)) is not None:
                found[stored].append(index)
        return found

    def __contains__(self, cell: str) -> bool:
        return bool(self._candidates(cell))

    def find(self, cell: str) -> int | None:
        """The index of the name that the cell holds. Raises if it could be either of two."""
        found = self._candidates(cell)
        if len(found) > 1:
            either = listing(self.names[index] for index in found)
            raise TableError(
                f"{quote(cell)} could be any of {either}; match its spelling and letter case"
            )
        return found[0] if found else None

    def _candidates(self, cell: str) -> list[int]:
        text = tidy(cell)
        if text in self._exact:
            return [self._exact[text]]
        if (match := _INTEGER.fullmatch(text)) and int(match[1]) in self._integers:
            return [self._integers[int(match[1])]]
        dotted = text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text
        if dotted in self._exact:
            return [self._exact[dotted]]
        if (folded := _loose(text)) in self._folded:
            return self._folded[folded]
        if _LONG_FRACTION.fullmatch(text) and (shown := as_shown(float(dotted))) != float(dotted):
            return self._by_stored.get(Decimal(repr(shown)), [])
        # As text, 1.1 and 1.10 are different names. A stored number has lost its spelling.
        if isinstance(cell, StoredNumber):
            return self._by_stored.get(Decimal(text), [])
        return self._by_stored.get(_stored(text), []) if ":" in text else []
