"""Gather rows by their labels: average each unit, and sum up each block and round."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from functools import partial
from itertools import filterfalse, islice, pairwise
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Indices
from policy.models.rows import Rows
from policy.monitoring.repeats import repeated_items
from policy.monitoring.split import uneven_split
from policy.tables.checks import is_family, needs_observations
from policy.tables.chunks import Chunk, Texts
from policy.tables.columns import Columns, Header
from policy.tables.errors import TableError, plural, quote
from policy.tables.merging import by_appearance, first_rows, joined, merged, numbered
from policy.tables.names import tidy
from policy.tables.numbers import is_blank
from policy.tables.rounds import ranks_in_time

MAX_ROUNDS = 100_000
#: Each control that a round, a block or a unit has is one sum to keep.
MAX_SUMS = 10_000_000
#: At least this many rows are gathered before they are merged to save memory.
_GATHERED = 2**18

#: What programs add to a whole number or to a date: 7.0, or a time of midnight.
_PADDING = re.compile(r"(-?[0-9]+)[.,]00?|([0-9]{4}-[0-9]{2}-[0-9]{2})[ T]00:00:00(?:\.0+)?")
_NUMBER = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?(?:[eE][+-][0-9]{1,3})?")

_ONE_GROUP = {
    ("unit", "round"): "give all its rows one round, such as the one in which it ended",
    ("unit", "block"): (
        "the blocks would not be independent. Give all its rows one block, such as its first "
        "day, or make each unit a block"
    ),
    ("block", "round"): "if these are different blocks, add the round's column to --block",
}


class Batch(NamedTuple):
    """Rows to be judged together."""

    #: The round as the table spells it, or None for a table without rounds.
    round: str | None
    chunks: Iterable[Rows]
    #: From a slice of its blocks to their names, if they have any.
    names: Callable[[slice], list[str]] | None = None


class _Labels:
    """The labels of one column. Any text that is not blank is a label, even NA."""

    def __init__(self) -> None:
        self.texts = Texts()
        self._blank: list[int] = []
        self._spellings: list[str] = []

    def read(self, chunk: Chunk, column: int) -> Indices:
        """A number for each cell's spelling, or -1 if it is blank."""
        texts, known = self.texts, len(self.texts)
        numbers = chunk.numbered(column, texts)
        fresh = islice(reversed(texts), len(texts) - known)
        self._blank += (texts[text] for text in filterfalse(str.isalnum, fresh) if is_blank(text))
        return np.where(np.isin(numbers, self._blank), -1, numbers) if self._blank else numbers

    @property
    def spellings(self) -> list[str]:
        """The texts, by their numbers."""
        if len(self._spellings) < len(self.texts):
            self._spellings = list(self.texts)
        return self._spellings

    def respelt(self, numbers: Indices) -> Indices:
        """The numbers of some spellings, with one for all those of a label."""
        text = "".join(self.texts)
        if text.isascii() and text.isprintable() and not re.search("[ .,:]", text):
            return numbers
        return self.texts.numbers(list(map(_plain_label, self.texts)))[numbers]

    def matched(self, numbers: Indices, tables: Indices) -> Indices:
        """The same for labels that are one number, such as 007 and 7, in different tables.

        A table that has both, as it may have 1.1 and 1.10, shows that they are different labels.
        """
        spellings = self.spellings
        pairs = set(zip(tables.tolist(), numbers.tolist(), strict=True))
        values = {
            number: Decimal(spellings[number].replace(",", "."))
            for _, number in pairs
            if _NUMBER.fullmatch(spellings[number])
        }
        uses = Counter((table, values[number]) for table, number in pairs if number in values)
        distinct = {value for (_, value), times in uses.items() if times > 1}
        first: dict[Decimal, int] = {}
        renumbered = np.arange(len(spellings))
        for number, value in sorted(values.items()):
            if value not in distinct:
                renumbered[number] = first.setdefault(value, number)
        return renumbered[numbers]


def _plain_label(text: str) -> str:
    label = tidy(text)
    padded = _PADDING.fullmatch(label)
    return padded[1] or padded[2] if padded else label


class Groups:
    """The sums of each control under each combination of labels, from any number of tables."""

    def __init__(self, columns: Columns, models: Sequence[Any], blocked: bool) -> None:
        self._blocked = blocked
        self._ranges = np.array([model.mean_range for model in models], float)
        #: Whether rows may be merged into their sums.
        self._sums_suffice = not any(map(needs_observations, models))
        #: Whether a unit's averages must be of equally many rows.
        self._balanced = blocked and columns.unit is not None and any(map(_needs_symmetry, models))
        self._labels = {role: [_Labels() for _ in names] for role, names in columns.labels.items()}
        #: Rows, and for each role the numbers of their labels, as an array ``(columns, rows)``.
        self._rows: list[Rows] = []
        self._keys: list[dict[str, Indices]] = []
        self._rows_before_merging, self._wide_rows = _GATHERED, 0

    def add(self, rows: Rows, table: int, header: Header, chunk: Chunk, sources: Indices) -> None:
        """Take rows of a numbered table, each from the row of a chunk that `sources` gives."""
        keys = {
            role: np.array([self._read(role, n, header, chunk, sources) for n in range(len(own))])
            for role, own in self._labels.items()
        }
        keys["table"] = np.full((1, len(sources)), table)
        if self._blocked and "block" not in keys:
            # These numbers tell the blocks of one round apart. In a long table it has just one.
            keys["block"] = np.zeros((1, len(sources)), np.intp)
            if header.wide:
                keys["block"] += 1 if "unit" in keys else 1 + self._wide_rows + sources
                self._wide_rows += len(chunk.lines)
        if not rows.counts.all():
            some = np.flatnonzero(rows.counts)
            rows, keys = rows.some(some), {role: key[:, some] for role, key in keys.items()}
        if self._rows_before_merging < 0:
            self._compact()
        if len(rows.counts):
            self._rows.append(rows)
            self._keys.append(keys)
            self._rows_before_merging -= len(rows.counts)

    def _read(self, role: str, n: int, header: Header, chunk: Chunk, sources: Indices) -> Indices:
        column, labels = header.labels[role][n], self._labels[role][n]
        numbers = labels.read(chunk, column)[sources]
        if (numbers < 0).any():
            line = chunk.lines[sources[numbers.argmin()]]
            raise header.error(line, column, f"the row has no {role}")
        if role == "round" and len(labels.texts) > MAX_ROUNDS:
            raise TableError(f"there are more than {MAX_ROUNDS:,} rounds; use longer ones")
        return numbers

    def _gathered(self) -> tuple[Rows, dict[str, Indices]]:
        keys = {role: np.hstack([part[role] for part in self._keys]) for role in self._keys[0]}
        return joined(self._rows), keys

    def _compact(self) -> None:
        rows, keys = self._gathered()
        if self._sums_suffice and not self._balanced:
            groups = numbered(*(column for key in keys.values() for column in key), rows.controls)
            rows, first = merged(rows, by_appearance(groups))
            keys = {role: key[:, first] for role, key in keys.items()}
        if len(rows.counts) > MAX_SUMS:
            raise TableError(
                f"there are more than {MAX_SUMS:,} rows to keep, at least one for each control in "
                "each round, block and unit; use fewer and larger ones"
            )
        self._rows, self._keys = [rows], [keys]
        self._rows_before_merging = max(_GATHERED, min(8 * len(rows.counts), MAX_SUMS))

    def batches(self, order: Sequence[str], warnings: list[str]) -> list[Batch]:
        """A batch for each round, or a single one, with one row for each control of a block.

        `order` lists the rounds if their order is given.
        """
        if not self._rows:
            return [] if "round" in self._labels else [Batch(None, [])]
        rows, keys = self._gathered()
        [tables] = keys.pop("table")
        for role, own in self._labels.items():
            for column, key in zip(own, keys[role], strict=True):
                key[:] = column.respelt(key)
                if role != "round" and np.ptp(tables):
                    key[:] = column.matched(key, tables)
        if self._blocked and "unit" in keys and "block" not in self._labels:
            keys["block"] *= 1 + keys["unit"]
        groups = {role: numbered(*key) for role, key in keys.items()}
        rounds: list[str | None] = [None]
        if "round" in keys:
            groups["round"] = by_appearance(groups["round"])
            labels = self._spelt("round", keys, first_rows(groups["round"]))
            ranks = ranks_in_time(labels, order, warnings)
            spelt = dict(zip(reversed(ranks), reversed(labels), strict=True))
            rounds = [spelt[rank] for rank in sorted(spelt)]
            groups["round"] = np.array(ranks)[groups["round"]]
        self._check_nesting(groups, keys)
        groups.setdefault("round", np.zeros(len(rows.counts), np.intp))
        if "unit" in groups:
            if self._balanced:
                rows = _with_equal_repeats(rows, groups["unit"], warnings)
            kept = np.flatnonzero(rows.counts)
            rows = rows.some(kept)
            rows, first = merged(rows, by_appearance(numbered(groups["unit"][kept], rows.controls)))
            first = kept[first]
            means = np.clip(rows.totals / rows.counts, *self._ranges[rows.controls].T)
            rows = Rows.single(rows.controls, means)._replace(cubes=np.zeros(len(means)))
            groups = {role: numbers[first] for role, numbers in groups.items()}
            keys = {role: key[:, first] for role, key in keys.items()}
            if not self._blocked and "round" not in keys:
                return [Batch(None, [rows])]
        parts = groups["round"]
        if self._blocked:
            parts = numbered(parts, by_appearance(groups["block"]))
        if self._sums_suffice:
            rows, first = merged(rows, numbered(parts, rows.controls))
        else:
            first = parts.argsort(kind="stable")
            rows = rows.some(first)
        if self._blocked:
            rows = rows._replace(blocks=parts[first])
            if lone := int((np.bincount(parts[first]) == 1).sum()):
                warnings.append(f"nothing is compared in {plural(lone, 'block')} of one control")
            warnings += uneven_split(rows) + repeated_items(rows)
        ends = groups["round"][first].searchsorted(np.arange(len(rounds) + 1)).tolist()
        batches = []
        for label, (start, end) in zip(rounds, pairwise(ends), strict=True):
            part, names = rows.some(slice(start, end)), None
            if part.blocks is not None and "block" in self._labels:
                heads = first[start:end][np.diff(part.blocks, prepend=-1) > 0]
                names = partial(self._block_names, keys, heads)
            elif part.blocks is not None and label is not None:
                names = partial(getitem, [label])
            batches.append(Batch(label, [part], names))
        return batches

    def _block_names(self, keys: dict[str, Indices], rows: Indices, some: slice) -> list[str]:
        return self._spelt("block", keys, rows[some])

    def _check_nesting(self, groups: dict[str, Indices], keys: dict[str, Indices]) -> None:
        """Refuse a unit that is in two blocks or rounds, and a block that is in two rounds."""
        for (inner, outer), way_out in _ONE_GROUP.items():
            if inner in self._labels and outer in self._labels:
                first = first_rows(groups[inner])[groups[inner]]
                if (strays := groups[outer] != groups[outer][first]).any():
                    pair = np.array([first[strays.argmax()], strays.argmax()])
                    one, other = map(quote, self._spelt(outer, keys, pair))
                    raise TableError(
                        f"the {inner} {quote(self._spelt(inner, keys, pair)[0])} is in the "
                        f"{outer}s {one} and {other}; {way_out}"
                    )

    def _spelt(self, role: str, keys: dict[str, Indices], rows: Indices) -> list[str]:
        """The labels of some rows."""
        texts = [labels.spellings for labels in self._labels[role]]
        columns = [[own[n] for n in key[rows]] for own, key in zip(texts, keys[role], strict=True)]
        return columns[0] if len(columns) == 1 else list(map(" ".join, zip(*columns, strict=True)))


def _needs_symmetry(model: Any) -> bool:
    """Whether a blocked test needs differences to be symmetric, and unequal averages are not."""
    variance = model.symbolic.variance if is_family(model) else None
    if variance is not None and variance.is_number:
        return False  # Any average of normal values is normal.
    return not np.isfinite(model.mean_range).all()


def _with_equal_repeats(rows: Rows, units: Indices, warnings: list[str]) -> Rows:
    """Keep equally many observations of each control in a unit. A row may be left with none."""
    cells = numbered(units, rows.controls)
    repeats = np.bincount(cells, rows.counts)[cells]
    fewest = np.full(units.max() + 1, np.inf)
    np.minimum.at(fewest, units, repeats)
    surplus = repeats > fewest[units]
    if not surplus.any():
        return rows
    if (rows.counts[surplus] > 1).any():
        raise TableError("--unit needs equal counts for a unit's controls, or single observations")
    # The rows may be sorted by value, so lots are drawn, which fall alike in any order of the rows.
    lots = np.empty(len(cells))
    lots[rows.totals.argsort(kind="stable")] = np.random.default_rng(0).random(len(cells))
    order = np.lexsort((lots, cells))
    places = np.empty(len(cells), np.intp)
    places[order] = np.arange(len(cells)) - cells[order].searchsorted(cells[order])
    kept = places < fewest[units]
    warnings.append(
        f"{plural(int((~kept).sum()), 'row')} left out at random, so that each unit averages "
        "equally many of each control"
    )
    return rows._replace(counts=rows.counts * kept)
