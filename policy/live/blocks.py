"""A live run that is told whole blocks."""

from collections.abc import Callable
from hashlib import blake2b
from itertools import compress
from math import isnan
from typing import Any

import numpy as np

from policy.arguments import Floats, real_array
from policy.errors import ObservationError
from policy.geometry.blocks import CUBE, BlockedPair, BlockedSample
from policy.live.history import worked_out
from policy.live.input import is_list
from policy.live.run import LiveRun
from policy.live.watcher import Watcher
from policy.models.controls import Models
from policy.models.rows import Rows, grouped
from policy.monitoring import ModelChecks
from policy.numerics.scalars import view
from policy.run.blocks import enter_blocks, observe_block
from policy.stopping.betting.block_estimates import compare_in_blocks, waiting_in_blocks
from policy.stopping.betting.estimates import Comparison
from policy.stopping.setting import Setting
from policy.tables.merging import joined, merged, numbered

#: The names of so many of the first blocks are kept, and of as many of the latest.
_NAMES_KEPT = 500
#: With more controls than this, the points of the history may not hold on to the sums of pairs.
_FEW_CONTROLS = 32
#: What a file calls the two tables of sums.
_TABLES = "pairs", "pilot"


def live_run(setting: Setting, max_samples: float | None) -> LiveRun:
    """Return a new run that takes its data as the setting's sample does."""
    if setting.sample is BlockedSample:
        return BlockedRun(setting, max_samples, BlockWatcher)
    return LiveRun(setting, max_samples)


def _digest(text: str) -> str:
    return blake2b(text.encode(errors="surrogatepass"), digest_size=8).hexdigest()


class BlockWatcher(Watcher):
    """Blocks remove drift and need no known variance, so it only looks for data told twice."""

    #: In blocks, the means are always allowed to drift.
    drifting = True

    def __init__(self, models: Models) -> None:
        super().__init__(models)
        self.checks = ModelChecks(models.names, [None] * models.size, kinds=["running_totals"])
        self.digests: list[str] = []

    def note_names(self, names: Callable[[slice], list[str]]) -> None:
        """Refuse a table's blocks if one is known to have been told already."""
        known = set(self.digests)
        for name in names(slice(None)) if known else ():
            if _digest(name) in known:
                raise ObservationError(
                    f"the block {name!r:.80} was told before, so its rows would count twice. Give "
                    "each block once, with all its rows. If these are different blocks, name them "
                    "by two columns"
                )
        ends = names(slice(_NAMES_KEPT)) + names(slice(-_NAMES_KEPT, None))
        self.digests = list(dict.fromkeys([*self.digests, *map(_digest, ends)]))
        del self.digests[_NAMES_KEPT:-_NAMES_KEPT]


class BlockedRun(LiveRun):
    """The controls that are racing get equal shares, since no block makes up for an earlier one."""

    #: Its sample is a ``BlockedSample``, and its rule is the betting rule.
    run: Any

    def active(self) -> list[bool]:
        each = zip(self.run.tracker.weights, self.run.sample.tallies, strict=True)
        return [weight > 0 or not tally.count for weight, tally in each]

    def fixed_shares(self) -> Floats:
        return np.divide(self.active(), sum(self.active()))

    def ask(self, wanted: int, paused: list[int]) -> list[int]:
        """Give the controls shuffled rounds. Of a part of one, those with fewest pending get it."""
        tracker, active, pending = self.run.tracker, self.active(), self.pending()
        allowed = [row for row in range(tracker.size) if not paused[row]]
        rows = [row for row in allowed if active[row]] or allowed
        chosen: list[int] = []
        for left in range(wanted, 0, -len(rows)):
            turn = f"{self.run.setting.seed} {tracker.total}"
            order = sorted(rows, key=lambda row: _digest(f"{turn} {row}"))
            if left < len(rows):
                order.sort(key=pending.__getitem__)
            for row in order[:left]:
                tracker.plan(row, 1.0)
                chosen.append(row)
        return chosen

    def tell_plain(self, control: Any, y: Any) -> bool | None:
        """A plain block lists some controls once each, with a plain observation for each."""
        if not (type(control) in (list, tuple) and type(y) in (list, tuple, np.ndarray)):
            return None
        if not (is_list(y) and len(y) == len(control) > 1):
            return None
        values = [*map(self.plain_statistic, control, y)]
        if isnan(sum(values)) or len(set(control)) < len(values):
            return None
        rows = [*map(self.reader.rows.get, control)]
        with self.lock:
            progress, watcher = self.run.progress(rows), self.watcher
            try:
                observe_block(self.run, rows, values)
                return self.look(progress.status, False)
            except BaseException:
                self.return_to(progress, watcher, 0)
                raise

    def look(self, status: int, batch: bool) -> bool:
        before, due = self._last_point, super().look(status, batch)
        if self.run.sample.size > _FEW_CONTROLS and self._last_point > before:
            worked_out(self.watcher.points, self.run)
        return due

    def tell_rows(self, chunks: Any) -> None:
        """Record checked rows as one batch. Rows that have no blocks are a single one."""
        run, status = self.run, self.run.status
        chunks = [rows.some(rows.counts > 0) for rows in chunks if rows.counts.any()]
        if not chunks:
            return
        rows = self._completed(joined(chunks))
        if rows.blocks is None:
            rows = merged(rows, numbered(rows.controls))[0]
            rows = rows._replace(blocks=0 * rows.controls)
            if len(rows.controls) < 2:
                raise ObservationError(
                    "in a blocked test each call is one block, and a single control has nothing "
                    "to be compared with. Tell all the controls of a block together, as in "
                    "tell(['a', 'b'], [0.3, 0.5])"
                )
        cubes = np.nan_to_num(rows.cubes)  # type: ignore[arg-type]
        enter_blocks(run.sample, view([rows.blocks, *rows[:4], cubes]))
        if not abs(run.sample.tables).max() < 1e300:
            raise ObservationError(
                "the sums of squares would be too large to compute with; measure in larger units"
            )
        for row in range(run.sample.size):
            self.require_computable(row)
        run.review_batch(range(run.sample.size), True)
        run.tracker.refresh(run.evaluator.established)
        self.watcher.checks.add(rows.some(rows.counts > 1))
        self.watcher.checks.end_batch()
        self.look(status, True)

    def _completed(self, rows: Rows) -> Rows:
        """Check the spreads of totals. Only within bounds may one be unknown."""
        for row, group in grouped(rows) if rows.scatters.any() else ():
            rows.scatters[group] = self.reader.completed(row, rows.some(group)).scatters
            if np.isnan(rows.scatters[group]).any() and not self.run.sample.bounded:
                raise ObservationError(
                    f"control {self.reader.controls[row]!r}: in a blocked test, totals need their "
                    "spread unless the observations have bounds. Give squares, the sum of T(y)**2, "
                    "or sd, the sample standard deviation of T(y)"
                )
        return rows._replace(cubes=0 * rows.counts) if rows.cubes is None else rows

    def waiting(self) -> list[str]:
        active = compress(range(self.run.sample.size), self.active())
        return waiting_in_blocks(self.run.rule.bets_against(BlockedPair), self.run.sample, active)

    def compare(self, first: int, second: int, pairs: int) -> Comparison:
        bets = self.run.rule.bets_against(BlockedPair)
        return compare_in_blocks(bets, self.run.sample, first, second, pairs)

    def saved(self) -> dict[str, Any]:
        fields = super().saved()
        fields["established"] |= zip(_TABLES, self.run.sample.tables.reshape(2, -1), strict=True)
        fields["monitoring"]["blocks"] = " ".join(self.watcher.digests)
        return fields | {"blocked": True}

    def restore(self, document: Any) -> None:
        run = self.run
        for name, table in zip(_TABLES, run.sample.tables, strict=True):
            table[:] = real_array(document["established"].pop(name), name).reshape(table.shape)
            counts, gaps, squares = table[:CUBE]
            # By Cauchy and Schwarz, no differences have a smaller sum of squares.
            with np.errstate(invalid="ignore"):
                possible = abs(gaps) <= 1.000001 * np.sqrt(counts) * np.sqrt(squares) + 1e-150
            if not (possible & (abs(table) < 1e300)).all():
                raise ValueError("no blocks could give these sums of pairs")
        super().restore(document)
        self.watcher.digests = document["monitoring"]["blocks"].split()
        run.tracker.refresh(run.evaluator.established)
