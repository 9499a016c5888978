"""Read TOML into sections whose keys and types are checked as they are taken."""

import math
import re
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from policy.cli.errors import InputError
from policy.registry import Option
from policy.tables.errors import TableError, folded, listing, nearest, quote
from policy.tables.text_files import open_text

MAX_BYTES = 4 * 2**20
SETTINGS = ("alpha", "controls", "stopping", "tracking", "max_samples", "costs", "blocked")
# By spelling alone, "normal" would lead to "lognormal" and "binary" to "binomial".
_SYNONYMS = {"normal": "gaussian", "binary": "bernoulli"}
_LOOKALIKES = {
    "\u201c": "curly quotes, where TOML needs straight ones",
    "\u2212": "a typographic minus sign, where TOML needs a hyphen",
    "```": "a Markdown code fence, which is not part of the file",
}
_STRING_OR_SPACE = re.compile(
    r"""("(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)|[\u00a0\u2000-\u200b\u202f\u3000]"""
)


def read_document(path: Path) -> "Section":
    """The top level of a TOML file."""
    try:
        with open_text(path, MAX_BYTES) as stream:
            text = stream.read(MAX_BYTES + 1)
    except TableError as error:
        raise InputError(error) from None
    text = _plain_spaces(text)
    if len(text) > MAX_BYTES:
        raise InputError(f"{path} is longer than the limit of {MAX_BYTES:,} bytes")
    lines = text.split("\n")
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_hint(str(error), lines)}") from None
    return Section(content)


def _plain_spaces(text: str) -> str:
    """Replace the no-break spaces that come with pasted text, except within quotes."""
    return _STRING_OR_SPACE.sub(lambda match: match[1] or " ", text)


def _hint(message: str, lines: Sequence[str]) -> str:
    match = re.search(r"at line (\d+)", message)
    line = lines[int(match[1]) - 1] if match else lines[-1]
    cause = next((f"; it has {cause}" for mark, cause in _LOOKALIKES.items() if mark in line), "")
    return f" in {quote(line)}{cause}" if line.strip() else ""


def is_integer(value: Any) -> bool:
    """Whether a TOML value is a 64-bit integer. Python counts true and false as integers."""
    return type(value) is int and abs(value) < 2**63


def is_number(value: Any) -> bool:
    """Whether a TOML value is a number, which may be infinite."""
    return is_integer(value) or (type(value) is float and not math.isnan(value))


def is_numbers(value: Any) -> bool:
    """Whether a TOML value is a list of numbers."""
    return isinstance(value, list) and all(map(is_number, value))


_TYPES: dict[type, tuple[Callable[[Any], bool], str]] = {
    float: (lambda value: is_number(value) and math.isfinite(value), "a finite number"),
    int: (lambda value: is_number(value) and value % 1 == 0, "a whole number"),
    bool: (lambda value: isinstance(value, bool), "true or false"),
    str: (lambda value: isinstance(value, str), "text in quotes"),
}


class Section:
    """One table of the file. Each getter raises if its key is missing or of the wrong type."""

    def __init__(self, content: dict[str, Any], name: str = "") -> None:
        self.content, self.name = content, name

    def __contains__(self, key: str) -> bool:
        return key in self.content

    def error(self, message: str) -> InputError:
        """An error that says which section it is about."""
        return InputError(f"in [{self.name}], {message}" if self.name else message)

    def misplaced(self, key: str) -> InputError:
        """The error for a top-level key found in this section."""
        return self.error(f"the key {quote(key)} belongs above the first [section]")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Attribute to this section what the library refuses."""
        try:
            yield
        except InputError:
            raise
        except (ValueError, TypeError) as error:
            raise InputError(f"in [{self.name}]: {error}" if self.name else error) from None

    def allow(self, valid: Collection[str]) -> None:
        """Refuse any other key, and name the nearest valid one."""
        for key in self.content:
            if key in valid:
                continue
            if self.name and key in SETTINGS:
                raise self.misplaced(key)
            raise self.error(
                f"unknown key {quote(key)}; the nearest valid key is "
                f"{quote(nearest(key, valid))} (valid: {listing(valid)})"
            )

    def take(self, key: str, accept: Callable[[Any], bool], expected: str) -> Any:
        """The value of a key that must be there and must satisfy `accept`."""
        if key not in self.content:
            raise self.error(f"the key {quote(key)} is missing; it must be {expected}")
        value = self.content[key]
        if not accept(value):
            shown = f"the text {quote(value)}" if isinstance(value, str) else _shown(value)
            raise self.error(f"{quote(key)} must be {expected}, not {shown}")
        return value

    def choice(self, key: str, valid: Collection[str]) -> str:
        """One of some lower-case words, which may be written in any case."""
        word = self.take(key, lambda v: isinstance(v, str), f"one of {listing(valid, 30)}")
        if folded(word) not in valid:
            synonym = _SYNONYMS.get(folded(word))
            hint = synonym if synonym in valid else nearest(word, valid)
            raise self.error(
                f"unknown {key} {quote(word)}; the nearest valid one is "
                f"{quote(hint)} (valid: {listing(valid, 30)})"
            )
        return folded(word)

    def options(self, options: Mapping[str, Option], *others: str) -> dict[str, Any]:
        """The arguments of something registered. The only other keys may be `others`."""
        self.allow([*others, *options])
        wanted = (key for key, option in options.items() if option.required or key in self)
        return {key: self.typed(key, options[key].type) for key in wanted}

    def typed(self, key: str, annotation: Any) -> Any:
        """A value of a plain type or a union of them. Any other is left to the library to check."""
        union = get_origin(annotation) in (Union, UnionType)
        types = [t for t in get_args(annotation) if t is not NoneType] if union else [annotation]
        if not all(isinstance(each, type) and each in _TYPES for each in types):
            return self.take(key, lambda _: True, "given")
        checks, names = zip(*(_TYPES[each] for each in types), strict=True)
        return self.take(
            key, lambda value: any(check(value) for check in checks), " or ".join(names)
        )

    def count(self, key: str) -> int:
        """A positive integer."""
        return self.take(key, lambda v: is_integer(v) and v > 0, "a whole number, 1 or more")

    def section(self, key: str) -> "Section":
        """A table within this one."""
        name = self._path(key)
        return Section(self.take(key, lambda v: isinstance(v, dict), f"a [{name}] section"), name)

    def sections(self, key: str) -> list["Section"]:
        """One table, or the several of an array of tables."""
        tables = self.content.get(key)
        if isinstance(tables, list) and tables and all(isinstance(t, dict) for t in tables):
            name = self._path(key)
            return [Section(table, f"{name}, piece {i}") for i, table in enumerate(tables, 1)]
        return [self.section(key)]

    def _path(self, key: str) -> str:
        return f"{self.name}.{key}" if self.name else key


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "a section"
    if isinstance(value, bool):
        return str(value).lower()
    try:
        return quote(value)
    except (ValueError, RecursionError):
        return "a value too large to show"
