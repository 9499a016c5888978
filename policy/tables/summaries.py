"""Find rows that hold statistics of the others, such as their means, whatever their labels say.

This is a heuristic. It looks at the first and the last few rows, and weighs each match by the
chance that an observation would give it.
"""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np
from scipy.special import stdtr

from policy.arguments import Floats, Indices
from policy.tables.chunks import Chunk
from policy.tables.columns import Header
from policy.tables.errors import TableError
from policy.tables.numbers import is_missing

#: How many rows are searched at each end of a table, and how many are kept to compare them with.
_DEPTH, _KEPT = 8, 16
#: The chances under which a match is refused, and under which it gets a warning.
_UNLABELLED, _LABELLED, _LABELLED_ALONE = (1e-4, 1e-2), (0.2, 0.2), (5e-3, 0.2)
_QUANTILES = {"medians": 0.5, "minima": 0, "maxima": 1}


@dataclass
class _EdgeRow:
    """The observations in a row near an end of the table."""

    chunk: Chunk
    row: int
    controls: Indices
    values: Floats

    @property
    def line(self) -> int:
        return int(self.chunk.lines[self.row])

    @cached_property
    def steps(self) -> Floats:
        """The unit of each value's last digit."""
        digits = (Decimal(f"{v:.10g}").as_tuple().exponent for v in self.values.tolist())
        return 10.0 ** np.array(list(digits))

    def shape(self, column: int) -> str:
        """A cell with each of its numbers written as 0."""
        cell = self.chunk.cell(self.row, column)
        return "" if is_missing(cell) else re.sub(r"[0-9.,]*[0-9]", "0", cell.strip())


class SummarySearch:
    """Keeps each control's moments, the rows at both ends of one table, and a sample of it."""

    def __init__(self, header: Header, size: int) -> None:
        self._header = header
        self._first: list[_EdgeRow] = []
        self._last: deque[_EdgeRow] = deque(maxlen=_KEPT)
        # Counts, and the sums of offsets from an origin near the data and of their squares.
        self._origins, self._moments = np.zeros(size), np.zeros((3, size))

    def add(self, chunk: Chunk, rows: Indices, controls: Indices, values: Floats) -> None:
        """Take the next observations, each from the row of the chunk that `rows` gives."""
        if not len(rows):
            return
        if not self._first:
            self._sample = chunk.lines[rows], controls, values
            self._origins[controls] = values
        self._moments += self._moments_of(controls, values)
        bounds = np.flatnonzero(np.diff(rows, prepend=-1, append=len(chunk.lines)))

        def edge(n: int) -> _EdgeRow:
            own = slice(bounds[n], bounds[n + 1])
            return _EdgeRow(chunk, int(rows[own][0]), controls[own], values[own])

        every = range(len(bounds) - 1)
        self._first += map(edge, every[: _KEPT - len(self._first)])
        self._last.extend(map(edge, every[-_KEPT:]))

    @np.errstate(all="ignore")
    def _moments_of(self, controls: Indices, values: Floats) -> Floats:
        offsets, size = values - self._origins[controls], len(self._origins)
        return np.array([np.bincount(controls, w, size) for w in (None, offsets, offsets**2)])

    def judge(self) -> list[str]:
        """Refuse a row that is surely a summary, and return a warning about one that may be."""
        warnings = []
        for side, rows in (("above", list(reversed(self._last))), ("below", self._first)):
            labelled = self._labelled(rows)
            # In a long table, one number with no label is too little to go by.
            deepest = min(_DEPTH, len(rows) - 2) if self._header.wide else labelled
            for depth in range(1, deepest + 1):
                for row, name, chance in self._matches(rows[:depth], depth == labelled):
                    refused, doubted = _LABELLED if len(row.values) > 1 else _LABELLED_ALONE
                    if depth != labelled:
                        # The deeper the search, the more matches arise by chance.
                        refused, doubted = (limit / depth**3 for limit in _UNLABELLED)
                    found = f"{self._header.unit} {row.line} equals the {name} of the rows {side}"
                    if chance < refused:
                        raise TableError(f"{found}; delete it, or if it is an observation, move it")
                    if chance < doubted:
                        warnings.append(f"{found}, and was read as data; delete it if it is not")
        return warnings[:1]

    def _labelled(self, rows: Sequence[_EdgeRow]) -> int:
        """How many of the first rows have words in a column that is otherwise numbered or empty."""
        header = self._header
        spare = set(range(len(header.names))) - {*header.control, *header.numbers}
        for column in sorted(spare) if len(rows) > 2 else ():
            usual = rows[-1].shape(column)
            if (not usual or "0" in usual) and re.search(r"[^\W\d]", rows[0].shape(column)):
                odd = [row.shape(column) != usual for row in rows]
                if 0 < sum(odd) <= min(_DEPTH, len(rows) - 2) and all(odd[: sum(odd)]):
                    return sum(odd)
        return 0

    def _matches(
        self, edge: Sequence[_EdgeRow], labelled: bool
    ) -> Iterator[tuple[_EdgeRow, str, float]]:
        """Each of some rows that holds a statistic of all the others, and the chance of that."""
        moments = self._moments - sum(self._moments_of(r.controls, r.values) for r in edge)
        with np.errstate(all="ignore"):
            counts, sums, squares = moments
            means = self._origins + sums / counts
            variances = np.where(counts > 1, abs(squares - sums**2 / counts) / (counts - 1), np.nan)
            known = {
                "sums": counts * means,
                "means": means,
                "standard deviations": np.sqrt([variances, variances * (1 - 1 / counts)]),
                "standard errors": np.sqrt(variances / counts),
                "variances": variances,
                "counts": counts,
            }
        lines, controls, values = self._sample

        def others(control: int) -> Floats:
            return values[(controls == control) & ~np.isin(lines, [row.line for row in edge])]

        for row in reversed(edge):
            own = row.controls
            if np.isnan(variances[own]).any():
                continue
            statistics = {name: statistic[..., own] for name, statistic in known.items()}
            # These are themselves observations, and so prove nothing without a label.
            if labelled and all(map(len, samples := list(map(others, own)))):
                for name, level in _QUANTILES.items():
                    statistics[name] = np.array([np.quantile(s, level) for s in samples])
            for name, statistic in statistics.items():
                slack = np.minimum(0.51 * row.steps, abs(statistic) / 3) + 1e-9 * row.steps
                if (abs(row.values - statistic) <= slack).all(axis=-1).any():
                    samples = list(map(others, own))
                    yield row, name, _chance(row, counts[own], means[own], variances[own], samples)


def _chance(
    row: _EdgeRow, counts: Floats, means: Floats, variances: Floats, samples: list[Floats]
) -> float:
    """Roughly how likely new observations are to have a row's values, to their last digits."""
    scales = np.maximum(np.sqrt(variances * (1 + 1 / counts)), row.steps / 2)
    distances, width = abs(row.values - means) / scales, row.steps / scales / 2
    smooth = stdtr(counts - 1, width - distances) - stdtr(counts - 1, -width - distances)
    seen = [np.sum(own == v) / max(len(own), 1) for own, v in zip(samples, row.values, strict=True)]
    # Columns may move together, so a value that several of them have counts once.
    chances = dict.fromkeys(row.values.tolist(), 0.0)
    for value, chance in zip(row.values.tolist(), np.maximum(smooth, seen), strict=True):
        chances[value] = max(chances[value], chance)
    return float(np.prod(list(chances.values())))
