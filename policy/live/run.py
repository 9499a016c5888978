"""The engine with one run, stepped from outside.

Most steps take a few scalar operations: the controls are planned ahead, and the sums are judged
only when they leave a region in which nothing can change. Neither alters any outcome.
"""

import copy
import math
from collections.abc import Iterable
from typing import Literal

import numpy as np

from policy.arguments import Answer, Arrays, Floats, Mask, mapped
from policy.engine.crossing import first_changes
from policy.engine.steps import Engine, State
from policy.errors import ObservationError
from policy.live.input import Reader
from policy.live.watcher import Watcher
from policy.models.rows import MOST_SAMPLES, Rows, grouped
from policy.models.statistics import Summary, Tally
from policy.monitoring.split import in_shares
from policy.stopping.quiet_region import QuietRegion, quiet_region
from policy.tracking.racing import open_controls

Status = Literal["running", "decided", "no_fit", "exhausted"]
_ONE_STEP = np.ones((1, 1), dtype=bool)
_MOST_AHEAD = 512


class LiveRun:
    """One run's state.

    :meth:`ask_quickly` and :meth:`tell_quickly` change it in a single statement. Every other change
    is made to a :meth:`copy`, which takes its place once the call has succeeded. So a call happens
    whole or not at all, whatever interrupts it.
    """

    def __init__(self, engine: Engine, max_samples: int | None) -> None:
        self.engine, self.max_samples = engine, max_samples
        self.reader, self.watcher = Reader(engine.models), Watcher(engine)
        self.status: Status = "running"
        self.decision: Answer = None
        self._statistics = engine.models.statistics
        self._zeros = [0.0] * (len(self._statistics.names) - 2)
        self._most_ahead = getattr(engine.tracker, "most_ahead", _MOST_AHEAD)
        self.resume(engine.start(1), [0] * engine.models.size)

    def resume(self, state: State, pending: list[int]) -> None:
        """Take up a state."""
        #: Each control's sums as a row, and the rows that have changed since.
        self._table = np.hstack([state.sums[name] for name in self._statistics.names])
        self._recent: dict[int, Tally] = {}
        self.samples, self.pending = state.samples, pending
        self._targets, self.memory = state.targets, state.memory
        #: Controls planned ahead, how many of them were given out, and the state they began at.
        self._queue: list[int] = []
        self._taken, self._ahead = 0, 4
        self._origin = state, state.counts
        self._region: QuietRegion | None = None
        self._wait = self._failures = 0
        #: When the precision of the means is next checked, unless the evidence changes first.
        self._check_at = 0.0

    def copy(self) -> "LiveRun":
        """Return a run that can change without changing this one."""
        twin = copy.copy(self)
        twin.pending, twin.watcher = self.pending.copy(), self.watcher.copy()
        twin._table, twin._recent = self._present(), {}
        return twin

    def _present(self) -> Floats:
        table = self._table.copy()
        for row, tally in self._recent.items():
            table[row] = tally
        return table

    @property
    def sums(self) -> Arrays:
        """The present sums, as columns."""
        return dict(zip(self._statistics.names, self._present().T[..., None].copy(), strict=True))

    @property
    def data(self) -> Summary:
        """Their summary."""
        return self.engine.models.summarise(self.sums)

    @property
    def warnings(self) -> list[str]:
        """What the checks have found so far, and the premises that a decision's data break."""
        caveats = self.engine.question.caveats if self.status == "decided" else None
        return self.watcher.checks.warnings + (caveats(self.data.means) if caveats else [])

    def state(self) -> State:
        """Return the engine's state, as if nothing had been planned ahead."""
        targets = self._targets
        if self._taken < len(self._queue):
            targets = self.engine.plan(*self._origin, self._taken)[1].targets
        return State(self.sums, targets, self.memory)

    def planned(self, state: State) -> Floats:
        """Return the counts with the pending measurements."""
        return state.counts + np.array(self.pending, dtype=float)[:, None]

    def _drop_queue(self) -> State:
        state = self.state()
        if self._taken < len(self._queue):
            self._targets, self._ahead = state.targets, 1
        self._queue, self._taken = [], 0
        return state

    def active(self) -> Mask:
        """Mark the controls that are still worth measuring."""
        found = open_controls(self.engine.stopper, self.data, self.memory)[:, 0]
        # Until every control has been observed, the leading answer means nothing.
        return found | (self.sums["counts"][:, 0] == 0) | ~found.any()

    def fixed_shares(self, allowed: Mask | None = None) -> Floats | None:
        """Return the shares that take the place of the tracking's, if any do.

        Once means are seen to drift, letting one control catch up would bias its comparisons. In
        the shares that they have had so far, all controls take the same part of what is to come.
        """
        if not self.watcher.checks.drifting or self.engine.question.count_ratios(None) is None:
            return None
        counts = self.sums["counts"][:, 0]
        shares = counts * self.active() * (True if allowed is None else allowed)
        return shares / shares.sum() if counts.all() and shares.any() else None

    def ask_quickly(self) -> int | None:
        """Return the next control's index, if it was planned ahead."""
        taken, pending = self._taken, self.pending
        if taken == len(self._queue):
            return None
        row = self._queue[taken]
        self._taken, pending[row] = taken + 1, pending[row] + 1
        return row

    def ask_one(self) -> int | None:
        """Plan ahead, and return the next control's index."""
        if self.fixed_shares() is not None:
            return self.ask(1, None)[0]
        state = self._drop_queue()
        planned = self.planned(state)
        state = self.engine.refreshed(state, planned)
        room = state.targets.refresh_at - int(planned.sum())
        steps = max(min(room, self._ahead, self._most_ahead, 2**16 // len(planned)), 1)
        controls, after = self.engine.plan(state, planned, steps)
        self._origin, self._targets = (state, planned), after.targets
        self._queue, self._ahead = controls[:, 0].tolist(), min(4 * self._ahead, _MOST_AHEAD)
        return self.ask_quickly()

    def ask(self, wanted: int, allowed: Mask | None) -> list[int]:
        """Return the indices of the next controls, among those ``allowed``."""
        engine, state = self.engine, self._drop_queue()
        planned, rows = self.planned(state), list[int]()
        if (shares := self.fixed_shares(allowed)) is not None:
            rows = in_shares(shares, int(planned.sum()), wanted)
        while len(rows) < wanted:
            state = engine.refreshed(state, planned, allowed)
            steps = min(wanted - len(rows), _MOST_AHEAD, 1 + 2**20 // len(planned))
            room = state.targets.refresh_at - engine.clock(state, planned)
            if engine.tracker.follows_evidence and room > 0:
                steps = min(steps, room)
            controls, state = engine.plan(state, planned, steps, allowed)
            planned = planned + np.bincount(controls[:, 0], minlength=len(planned))[:, None]
            rows += controls[:, 0].tolist()
        self._targets = state.targets
        for row in rows:
            self.pending[row] += 1
        return rows

    def cancel(self, row: int, count: int) -> None:
        """Withdraw pending measurements."""
        if count > self.pending[row]:
            raise ObservationError(
                f"cannot cancel {count} of control {self.engine.models.names[row]!r}: "
                f"{self.pending[row]} are pending"
            )
        self._drop_queue()
        self.pending[row] -= count

    def _with(self, row: int, added: Tally) -> Tally:
        return self._statistics.merged(self._recent.get(row) or self._table[row].tolist(), added)

    def _is_quiet(self, row: int, tally: Tally) -> bool:
        region = self._region
        return (
            region is not None
            and self.samples < region.samples
            and tally[0] <= region.counts[row]
            and region.low[row] <= tally[1] / tally[0] <= region.high[row]
        )

    def tell_quickly(self, row: int, value: float) -> bool:
        """Add one value of T(y) if nothing can come of it, and say whether that was so."""
        n, pending, waiting = self.samples + 1, self.pending, self.watcher.waiting
        if n >= self.watcher.due or not (pending[row] or self._taken == len(self._queue)):
            return False
        if not self._is_quiet(row, tally := self._with(row, (1.0, value, *self._zeros))):
            return False
        left, end, new = pending[row] and pending[row] - 1, len(waiting), [(row, value)]
        self._recent[row], pending[row], self.samples, waiting[end:] = tally, left, n, new
        return True

    def tell_one(self, row: int, value: float, *others: float) -> None:
        """Add one value of T(y), with the models' other quantities, and judge the sums."""
        added = 1.0, value, *self._zeros[len(others) :], *others
        status, tally = self.status, self._with(row, added)
        self._record({row: tally}, judged=not self._is_quiet(row, tally))
        self.watcher.waiting.append((row, value))
        if self.status != status or self.samples >= self.watcher.due:
            self.watcher.look(self.samples, self.sums, self.memory, now=self.status != status)

    def tell_rows(self, chunks: Iterable[Rows]) -> None:
        """Record checked rows as one batch."""
        tallies, statistics = dict[int, Tally](), self._statistics
        self.watcher.check_waiting()
        for rows in chunks:
            scatters = rows.scatters.copy()
            for row, group in grouped(rows):
                own = self.reader.completed(row, rows.some(group))
                scatters[group], added = own.scatters, statistics.of_rows(own)
                before = tallies.get(row)
                tallies[row] = (
                    statistics.merged(before, added) if before else self._with(row, added)
                )
            if all(abs(tally[1]) < 1e150 for tally in tallies.values()):
                self.watcher.add(rows._replace(scatters=scatters))
        if tallies:
            self._record(tallies)
            self.watcher.end_batch()
            self.watcher.look(self.samples, self.sums, self.memory, now=True)

    def _record(self, tallies: dict[int, Tally], judged: bool = True) -> None:
        """Replace some controls' sums with greater ones, and judge them as one batch."""
        before, table, moments = self.samples, self._present(), self._statistics.moments
        for row, tally in tallies.items():
            if not abs(tally[1]) < 1e150 or (moments > 1 and not tally[3] <= 1e300):
                raise ObservationError(
                    f"control {self.engine.models.names[row]!r}: the total of T(y), or of its "
                    "squares, would be too large to compute with; measure in larger units"
                )
            added = int(tally[0] - table[row, 0])
            if added > self.pending[row] and self._queue:
                self._drop_queue()
            self.pending[row], self.samples = (
                max(self.pending[row] - added, 0),
                self.samples + added,
            )
            table[row] = tally
        if self.samples > MOST_SAMPLES:
            raise ObservationError(f"a test can count up to 2**53 observations, not {self.samples}")
        self._table, self._recent = table, {}
        batch, last = self.samples > before + 1, self.samples >= (self.max_samples or math.inf)
        if self.status == "running" and judged and (batch or self.engine.judges(self.samples)):
            self._judge(batch)
        if self.status == "running" and last:
            self.status = "exhausted"
        if self.status != "running":
            low, high, counts = ([end] * len(table) for end in (-1e100, 1e100, math.inf))
            self._region = QuietRegion(low, high, counts, MOST_SAMPLES)

    def _judge(self, batch: bool) -> None:
        engine, data, samples, before = self.engine, self.data, self.samples, self.memory
        self._region, changed = None if batch else self._quiet_region(data), None
        if self._region is None:
            self.memory = mapped(np.copy, before)
            changed = first_changes(engine.stopper, data, samples, _ONE_STEP, self.memory, batch)
        if changed or batch or samples >= self._check_at:
            engine.require_resolved(data, before)
            self._check_at = 1.5 * samples
        if changed and engine.reacts:
            self._targets = engine.after_claim(self._drop_queue())
        if changed and changed.ended[0]:
            self.decision = changed.answers[0]
            self.status = "no_fit" if self.decision is None else "decided"

    def _quiet_region(self, data: Summary) -> QuietRegion | None:
        """Look for a region, less and less often while none is found."""
        if self._wait:
            self._wait -= 1
            return None
        region = quiet_region(self.engine.stopper, data, self.memory, self.samples)
        self._failures = 0 if region else self._failures + 1
        self._wait = min(self._failures // 2, 8)
        if region is not None and self.max_samples is not None:
            region = region._replace(samples=min(region.samples, self.max_samples - 1))
        return region
