"""The error for a bad table, and the wording that messages about input share."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

from policy.errors import ObservationError


class TableError(ObservationError):
    """A table, or a file of text, cannot be read as it stands."""


class RowError(TableError):
    """A refusal of one of several rows. The caller knows where in its table that row is."""

    def __init__(self, row: int, message: object) -> None:
        super().__init__(message)
        self.row = int(row)


def quote(value: object, limit: int = 60) -> str:
    """Show a user's value in a message: quoted, escaped and short."""
    # A byte that was not UTF-8 is shown as that byte, not as the surrogate that stands for it.
    text = re.sub(r"(\\\\)|\\udc(..)", lambda match: match[1] or f"\\x{match[2]}", repr(value))
    return text if len(text) <= limit else f"{text[:limit]}..."


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Quote the first few of some names."""
    quoted = [quote(name) for name in names]
    more = f" and {len(quoted) - limit:,} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + more


def folded(word: str) -> str:
    """A word without its letter case, its letter width or the spaces around it."""
    return unicodedata.normalize("NFKC", word).casefold().strip()


def nearest(word: str, valid: Iterable[str], cutoff: float = 0.0) -> str | None:
    """The valid word most like `word`, whatever the letter case."""
    by_folded = {folded(name): name for name in valid}
    matches = difflib.get_close_matches(folded(word[:100]), by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def plural(number: int, noun: str) -> str:
    """A number with its noun: '1 row', '2 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
