"""Open a user's file as text."""

import codecs
import io
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from policy.tables.errors import TableError, quote

#: Among all encodings, a short table in a Western code page is mistaken for another half the time.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
#: The encoding is judged from so many of a file's first bytes.
_SAMPLE_BYTES = 2**20
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF",
    b"{\\rtf": "rich text",
}


@contextmanager
def open_text(
    path: Path, max_bytes: int, encoding: str | None = None
) -> Iterator[io.TextIOWrapper]:
    """Open a file or pipe for reading, with every kind of line ending read as a newline.

    Unless `encoding` is given, a byte that cannot be decoded comes through as a lone surrogate:
    it may lie in a cell that is never read.
    """
    if path.is_dir():
        raise TableError(f"{path} is a folder, not a file")
    with path.open("rb", buffering=_SAMPLE_BYTES) as raw:
        size = os.fstat(raw.fileno()).st_size
        if size > max_bytes:
            raise TableError(f"{path} has {size:,} bytes; the limit is {max_bytes:,}")
        head = raw.peek()  # type: ignore[attr-defined]
        for signature, kind in _NOT_TEXT.items():
            if head.startswith(signature):
                raise TableError(f"{path} is {kind}; save it as plain text (CSV for a table)")
        codec = encoding or _encoding_of(head if len(head) == size else _whole_characters(head))
        if codec is None:
            raise TableError(
                f"{path} is not UTF-8, UTF-16 or cp1252 text; save it as UTF-8, or name a table's "
                "encoding with --encoding"
            )
        try:
            decoder = "utf-8-sig" if codecs.lookup(codec).name == "utf-8" else codec
            stream = io.TextIOWrapper(raw, decoder, "strict" if encoding else "surrogateescape")
        except LookupError:
            raise TableError(f"unknown text encoding {quote(codec)}; try cp1252 or utf-8") from None
        with stream:
            try:
                yield stream
            except UnicodeError as error:
                reason = getattr(error, "reason", error)
                raise TableError(f"{path} is not valid {codec} text: {reason}") from None


def _encoding_of(sample: bytes) -> str | None:
    from charset_normalizer import from_bytes

    # A table is no prose, so no amount of digits and punctuation counts against an encoding.
    matches = from_bytes(sample, cp_isolation=_ENCODINGS, threshold=math.inf)
    ranking = [match.encoding for match in matches]
    # Valid UTF-8 with a few signs, such as the typographic minus, can rank behind a garbled twin.
    if "utf_8" in ranking and b"\0" not in sample:
        return "utf_8"
    return next(iter(ranking), None)


def _whole_characters(head: bytes) -> bytes:
    """The start of a longer file, up to a digit, separator or line end, which ends a character."""
    ends = range(len(head) // 4 * 4, 0, -4)
    return head[: next((end for end in ends if head[end - 1] <= ord(";")), 0)]
