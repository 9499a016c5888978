"""Heuristic checks that data follow their model. They give warnings, and change no decision."""

from collections.abc import Iterable, Sequence
from math import sqrt
from operator import attrgetter
from typing import Any

import numpy as np

from policy.arguments import Control, Floats, real_array
from policy.models.base import Model
from policy.models.rows import EXPOSURES, MOST_SAMPLES, Rows
from policy.monitoring import dispersion, running_totals
from policy.monitoring.copies import Copied
from policy.monitoring.significance import suspect
from policy.monitoring.stretches import STRETCHES, Record, Stretch, add_rows, pooled
from policy.report.display import told_apart

_KINDS = "running_totals", "drift", "spread", "fit"
#: What a file calls the tables, which it holds as flat lists.
_TABLES = "origins", "extremes", "smallest", "blocks", "running", "events"
_SUMS = attrgetter("count", "mean", "scatter", "parts")
_SPREAD = (
    "The data show too much spread (a heuristic check): {} the variance that the family allows.{} "
    "The error bound may not hold. Check the family and its arguments, such as sigma, and the data "
    "for slips; if the spread is not known, the unknown-variance model estimates it."
)


class ModelChecks(Copied):
    """Look for too much spread, drift and running totals, and warn of each once.

    Parameters
    ----------
    controls : sequence
        The controls' names.
    models : sequence
        For each control, the model whose law fixes its variance, or ``None`` if that is free.
    kinds : sequence of str
        What to warn of.
    """

    def __init__(
        self,
        controls: Sequence[Control],
        models: Sequence[Model | None],
        kinds: Sequence[str] = _KINDS,
    ) -> None:
        self._controls, self._kinds = controls, kinds
        self.records = [Record(model, [0] * 4, [Stretch()] * STRETCHES) for model in models]
        #: The warning of each kind that has been found, in the order in which they arose.
        self.findings: dict[str, str] = {}
        #: The controls that have rows in the present batch.
        self._changed: dict[int, None] = {}
        self._running: Floats = np.zeros((running_totals.FIELDS, len(controls)))
        self._events: Floats = np.zeros((dispersion.FIELDS, len(controls)))

    @property
    def warnings(self) -> list[str]:
        """Every warning so far."""
        return [*self.findings.values()]

    def note(self, kind: str, sentence: str | None) -> None:
        """Keep a warning, if there is one, and it is the first of its kind."""
        if sentence and kind in self._kinds:
            self.findings.setdefault(kind, sentence)

    def add_plain(self, rows: Iterable[tuple[int, float, float, float]]) -> None:
        """Take the next rows of the present batch, each a control, count, total and scatter."""
        add_rows(self.records, self._changed, rows)

    @np.errstate(all="ignore")
    def add(self, rows: Rows) -> None:
        """Take the next rows of the present batch, in their order of arrival."""
        if EXPOSURES in (rows.others or ()):
            # The other checks would take unequal exposures for spread or for drift.
            self._events += dispersion.sums(rows, len(self.records))
            return
        rows = rows.some(rows.counts > 0)
        self.add_plain(zip(*map(memoryview, rows[:4]), strict=True))  # type: ignore[arg-type]
        for control, count, total in zip(*rows.some(rows.scatters != 0)[:3], strict=True):
            origin = self.records[control].origin
            running_totals.extend(self._running[:, control], count, total, origin)

    def end_batch(self) -> None:
        """Check all the rows so far."""
        records, names = self.records, self._controls
        for control in self._changed:
            records[control].finish(len(records))
        self._changed = {}
        if self._running.any():
            variances = np.array([record.variance for record in records])
            self.note("running_totals", running_totals.warning(self._running, variances, names))
        if (worst := suspect([record.drift for record in records])) is not None:
            self.note("drift", _drift_warning(records[worst], names[worst]))
        self.note("spread", _spread_warning(records, names))
        if self._events.any():
            self.note("spread", dispersion.warning(self._events, names))

    def _tables(self) -> list[Floats]:
        limits = np.array([record.limits() for record in self.records])
        sums: Any = [[*map(_SUMS, record.stretches)] for record in self.records]
        return [*np.hsplit(limits, [1, 3]), np.moveaxis(sums, 2, 0), self._running, self._events]

    def to_dict(self) -> dict[str, Any]:
        """Return the state after the last batch, in plain numbers, lists and text."""
        flat = (np.nan_to_num(table).ravel().tolist() for table in self._tables())
        return dict(zip(_TABLES, flat, strict=True), warnings=self.findings)

    def restore(self, state: Any) -> None:
        """Take up a state from `to_dict`, or raise ValueError or TypeError."""
        state = {"events": self._events} | state
        tables: list[Any] = []
        for name, blank in zip(_TABLES, self._tables(), strict=True):
            table = real_array(state[name], f"the model checks' {name}")
            if table.size != blank.size or np.isinf(table).any():
                raise ValueError(f"the model checks' {name} must be {blank.size} numbers")
            tables.append(table.reshape(blank.shape))
        *limits, sums, self._running, self._events = tables
        counts, _, scatters, parts = sums
        if np.min([scatters, parts, counts - parts, MOST_SAMPLES - counts]) < 0:
            raise ValueError("the model checks hold sums that no observations could have")
        each = zip(
            self.records, np.hstack(limits).tolist(), sums.transpose(1, 2, 0).tolist(), strict=True
        )
        self.records = [Record(r.model, own, [*map(Stretch, rows)]) for r, own, rows in each]
        for record in self.records:
            record.finish(len(self.records))
        for kind, text in dict(state["warnings"]).items():
            if not (kind in _KINDS and str.isprintable(text)):
                raise ValueError(f"the model checks' warnings must be sentences on {_KINDS}")
            self.note(kind, text)


def _in_rows(record: Record) -> bool:
    """Whether some of a control's rows are totals that do not give their scatter."""
    return pooled(record.stretches).parts < record.count


def _drift_warning(record: Record, name: Control) -> str:
    """Describe the two stretches of one control that lie furthest to each side of its mean."""
    stretches, mean = record.stretches, pooled(record.stretches).mean
    residuals = [sqrt(stretch.count) * (stretch.mean - mean) for stretch in stretches]
    pair = sorted([np.argmin(residuals), np.argmax(residuals)])
    ends = np.cumsum([0, *(stretch.count for stretch in stretches)])
    means = told_apart([record.origin + stretches[i].mean for i in pair])
    first, second = (
        f"{shown} in observations {ends[i] + 1:,.0f} to {ends[i + 1]:,.0f}"
        for shown, i in zip(means, pair, strict=True)
    )
    other = ", or the observations vary more than the model allows" * _in_rows(record)
    return (
        f"The data seem to drift over time{other} (a heuristic check): control {name!r:.80} has "
        f"the mean {first}, but {second}. The error bound needs steady means, and pooled data can "
        "favour the wrong control if the split changed too. To compare controls, use blocked=True "
        "(in an experiment file, blocked = true), with each day or shared item as a block. "
        "Otherwise test a steady period alone. If the rows are not in order of time, find what "
        "else sets them apart."
    )


def _spread_warning(records: list[Record], names: Sequence[Control]) -> str | None:
    """Describe too large a variance, or else a row that the family's tails cannot account for."""
    if (control := suspect([record.spread for record in records])) is not None:
        (pearson, freedom, _), in_rows = records[control].spread, _in_rows(records[control])
        return _SPREAD.format(
            f"the {'rows' if in_rows else 'observations'} of control {names[control]!r:.80} have "
            f"{told_apart([pearson / freedom], 2)[0]} times",
            " The mean may drift from row to row, or observations may be repeated." * in_rows,
        )
    control = int(np.argmax([record.outlier for record in records]))
    if not (distance := records[control].outlier):
        return None
    return _SPREAD.format(
        f"a value of control {names[control]!r:.80} lies {told_apart([distance], 2)[0]} standard "
        "deviations from the mean, by",
        "",
    )
