"""A live run that is told whole blocks."""

import hashlib
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from policy.arguments import Arrays, Floats, Mask
from policy.engine.steps import Engine
from policy.errors import ObservationError
from policy.live.run import LiveRun
from policy.live.watcher import Watcher
from policy.models.rows import Rows, grouped
from policy.models.statistics import Summary
from policy.monitoring import ModelChecks
from policy.stopping.blocked.rule import BlockedStopper
from policy.stopping.blocked.sums import BlockData, pair_sums
from policy.tables.merging import joined, merged, numbered

#: The names of so many of the first blocks are kept, and of as many of the latest.
_NAMES_KEPT = 500
_AT_ONCE = 2**15
_ONE_CONTROL = (
    "in a blocked test each call is one block, and a single control has nothing to be compared "
    "with. Tell all the controls of a block together, as in tell(['a', 'b'], [0.3, 0.5])"
)


def run_for(engine: Engine, max_samples: int | None) -> LiveRun:
    """Return a new run, of the kind that the engine needs."""
    return (BlockedRun if engine.stopper.blocked else LiveRun)(engine, max_samples)


class BlockWatcher(Watcher):
    """Blocks remove drift and need no known variance, so it only looks for data told twice."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        names = engine.models.names
        self.checks = ModelChecks(names, [None] * len(names), kinds=["running_totals"])
        self._digests: list[str] = []

    def look(self, samples: int, sums: Arrays, memory: Arrays, *, now: bool = False) -> None:
        super().look(samples, sums, memory, now=now)
        if memory["pairs"].size > 2**12:
            # A point holds on to its tables until its statistic has been worked out.
            self.recorder.to_list()

    def note_names(self, names: Callable[[slice], list[str]]) -> None:
        """Refuse a table's blocks if one is known to have been told already."""
        if known := set(self._digests):
            for name in (name for name in names(slice(None)) if _digest(name) in known):
                raise ObservationError(
                    f"the block {name!r:.80} was told before, so its rows would count twice. Give "
                    "each block once, with all its rows. If these are different blocks, name them "
                    "by two columns"
                )
        ends = [*names(slice(_NAMES_KEPT)), *names(slice(-_NAMES_KEPT, None))]
        digests = list(dict.fromkeys([*self._digests, *map(_digest, ends)]))
        del digests[_NAMES_KEPT:-_NAMES_KEPT]
        self._digests = digests

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"blocks": " ".join(self._digests)}

    def restore(self, document: dict[str, Any], counts: Any) -> None:
        super().restore(document, counts)
        self._digests = document["blocks"].split()


def _digest(name: str) -> str:
    return hashlib.blake2b(name.encode(errors="surrogatepass"), digest_size=8).hexdigest()


class BlockedRun(LiveRun):
    """Each block adds to the stopping rule's sums of pairs, as well as to the controls' own."""

    def __init__(self, engine: Engine, max_samples: int | None) -> None:
        super().__init__(engine, max_samples)
        assert isinstance(engine.stopper, BlockedStopper)
        self.stopper, self.watcher = engine.stopper, BlockWatcher(engine)

    @property
    def data(self) -> Summary:
        return self.stopper.within_blocks(super().data, self.memory)

    def active(self) -> Mask:
        return self.memory["active"][:, 0]

    def fixed_shares(self, allowed: Mask | None = None) -> Floats:
        """Return equal shares, since no later block can make up for an earlier one."""
        chosen = self.active()
        if allowed is not None:
            chosen = chosen & allowed if (chosen & allowed).any() else allowed
        return chosen / chosen.sum()

    def ask(self, wanted: int, allowed: Mask | None) -> list[int]:
        """Give the controls their turns, beginning with those that have the fewest pending."""
        rows = np.flatnonzero(self.fixed_shares(allowed))
        chosen = np.resize(rows[np.take(self.pending, rows).argsort(kind="stable")], wanted)
        self.pending = (self.pending + np.bincount(chosen, minlength=len(self.pending))).tolist()
        return chosen.tolist()

    def tell_quickly(self, row: int, value: float) -> bool:
        raise ObservationError(_ONE_CONTROL)

    def tell_rows(self, chunks: Iterable[Rows]) -> None:
        """Record rows as one batch. Rows that have no blocks are a single one."""
        if not (chunks := [rows for rows in chunks if rows.counts.any()]):
            return
        rows, statistics = self._completed(joined(chunks)), self.engine.models.statistics
        with np.errstate(over="ignore", invalid="ignore"):
            own = merged(rows, numbered(rows.controls))[0]
            if rows.blocks is None and len(own.controls) < 2:
                raise ObservationError(_ONE_CONTROL)
            self._add_pairs(own if rows.blocks is None else rows)
            # A control's own third moment is never used, since only that of a difference matters.
            added = [own.counts, own.totals, 0.0, own.scatters, 0.0][: len(statistics.names)]
            tallies = np.array(statistics.merged([*self._present()[own.controls].T], added))
        self._record(dict(zip(own.controls.tolist(), tallies.T.tolist(), strict=True)))
        if (rows.counts > 1).any():
            self.watcher.add(rows.some(rows.counts > 1))
            self.watcher.end_batch()
        self.watcher.look(self.samples, self.sums, self.memory, now=True)

    def _add_pairs(self, rows: Rows) -> None:
        """Add rows, of which a control has at most one in each block, to the sums of pairs."""
        blocks = 0 * rows.controls if rows.blocks is None else rows.blocks - rows.blocks[0]
        size, memory = self.engine.models.size, dict(self.memory)
        step = 1 + _AT_ONCE // size**2
        cubes = 0 * rows.counts if rows.cubes is None else np.nan_to_num(rows.cubes)
        columns = np.array([rows.counts, rows.totals, rows.scatters, cubes])
        columns[1:] /= rows.counts
        for first in range(0, blocks[-1] + 1, step):
            part = slice(*blocks.searchsorted([first, first + step]))
            table = np.zeros((4, size, min(step, blocks[-1] + 1 - first), 1))
            table[:, rows.controls[part], blocks[part] - first, 0] = columns[:, part]
            sums, total = pair_sums(BlockData(*table)), partial(np.sum, keepdims=True)
            for name, array in self.stopper.extended(memory, sums, total).items():
                memory[name] = array[:, :, :, 0]
        if not abs(self.stopper.all_blocks(memory)).max() < 1e300:
            raise ObservationError(
                "the sums of squares would be too large to compute with; measure in larger units"
            )
        self.memory = memory

    def _completed(self, rows: Rows) -> Rows:
        """Check the spreads of totals, and take an unknown one to be the widest within bounds."""
        rows = rows if rows.counts.all() else rows.some(rows.counts > 0)
        if not rows.scatters.any():
            return rows._replace(cubes=rows.scatters)
        models, scatters = self.engine.models, rows.scatters.copy()
        for row, group in grouped(rows):
            counts, totals, known = self.reader.completed(row, rows.some(group))[1:4]
            if (unknown := np.isnan(known)).any() and not self.stopper.bounded:
                raise ObservationError(
                    f"control {models.names[row]!r}: in a blocked test, totals need their spread "
                    "unless the observations have bounds. Give squares, the sum of T(y)**2, or sd, "
                    "the sample standard deviation of T(y)"
                )
            scatters[group] = known
            if unknown.any():
                low, high = counts * models.mean_low[row], counts * models.mean_high[row]
                widest = np.maximum((totals - low) * (high - totals) / counts, 0)
                scatters[group] = np.where(unknown, widest, known)
        return rows._replace(scatters=scatters)
