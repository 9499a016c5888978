"""Open a user's file as text, in the encoding that the file itself marks."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from policy.tables.errors import TableError, quote

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF",
    b"{\\rtf": "rich text",
}
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")


def has_undecoded_bytes(text: str) -> bool:
    """Whether text from `open_text` holds bytes that were not UTF-8."""
    return _ESCAPED_BYTE.search(text) is not None


@contextmanager
def open_text(path: Path, max_bytes: int, encoding: str | None = None) -> Iterator[io.TextIOBase]:
    """Open a file or pipe for reading, with every kind of line ending read as a newline.

    A byte-order mark overrides `encoding`. With neither, the text is UTF-8, and a byte that is
    not comes through as a lone surrogate: only the caller knows whether that byte matters.
    """
    if path.is_dir():
        raise TableError(f"{path} is a folder, not a file")
    with path.open("rb") as raw:
        size = os.fstat(raw.fileno()).st_size
        if size > max_bytes:
            raise TableError(f"{path} has {size:,} bytes; the limit is {max_bytes:,}")
        head = raw.peek(256)[:256]
        for signature, kind in _NOT_TEXT.items():
            if head.startswith(signature):
                raise TableError(f"{path} is {kind}; save it as plain text (CSV for a table)")
        marked = next((name for marks, name in _MARKS if head.startswith(marks)), None)
        codec = marked or encoding or _unmarked_encoding(head)
        lenient = encoding is None and codec.startswith("utf-8")
        try:
            stream = io.TextIOWrapper(raw, codec, "surrogateescape" if lenient else "strict")
        except LookupError:
            raise TableError(f"unknown text encoding {quote(codec)}; try cp1252 or utf-8") from None
        with stream:
            try:
                yield stream
            except UnicodeError as error:
                reason = getattr(error, "reason", error)
                raise TableError(f"{path} is not valid {codec} text: {reason}") from None


def _unmarked_encoding(head: bytes) -> str:
    """UTF-16 without a mark shows in the zero bytes, which fall on one side of each pair."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
