"""The engine with one run, stepped from outside.

Most steps take a few scalar operations: the controls are planned ahead, and the sums are judged
only when they leave a region in which nothing can change. Neither alters any outcome.
"""

import math
from typing import Literal

import numpy as np

from policy.arguments import Floats, Mask
from policy.engine import Engine, State
from policy.errors import ObservationError
from policy.models.base import Summary, Sums
from policy.models.rows import MOST_SAMPLES, Tally
from policy.problems.geometry import Answer
from policy.stopping.quiet_region import QuietRegion, quiet_region
from policy.tracking.weights import OwnTracking

Status = Literal["running", "decided", "no_fit", "exhausted"]
_ONE_STEP = np.ones((1, 1), dtype=bool)
_ONE_RUN = np.zeros(1, dtype=np.intp)


class LiveRun:
    """One run's state. A call that raises leaves it as it was."""

    def __init__(self, engine: Engine, max_samples: int | None) -> None:
        self.engine, self.max_samples = engine, max_samples
        self.status: Status = "running"
        self.decision: Answer = None
        # A user's rule may keep state, so it is asked for no step that may not be taken.
        self._most_ahead = 1 if isinstance(engine.tracker, OwnTracking) else 512
        self.resume(engine.start(1), [0] * engine.geometry.space.size)

    def resume(self, state: State, pending: list[int]) -> None:
        """Take up a state."""
        counts, totals, scatters = state.sums
        scatters = np.zeros(counts.shape) if scatters is None else scatters
        self._table = np.hstack([counts, totals, state.remainders, scatters])
        self.tallies = [Tally(*row) for row in self._table.tolist()]
        self.samples, self.pending = state.samples, pending
        self._targets, self.memory = state.targets, state.memory
        #: Controls planned ahead, how many of them were given out, and the state they began at.
        self._queue: list[int] = []
        self._taken, self._ahead = 0, 4
        self._origin = state, counts
        self._region: QuietRegion | None = None
        self._wait = self._failures = 0
        #: When the precision of the means is next checked, unless the evidence changes first.
        self._check_at = 0.0

    def _sums(self, table: Floats) -> Sums:
        counts, totals, _, scatters = table.T[..., None].copy()
        models = self.engine.models
        return Sums(counts, totals, np.where(models.free, scatters, 0) if models.any_free else None)

    @property
    def sums(self) -> Sums:
        """The present sums, as columns."""
        return self._sums(self._table)

    @property
    def data(self) -> Summary:
        """Their summary."""
        return self.engine.models.summarise(self.sums)

    def state(self) -> State:
        """Return the engine's state, as if nothing had been planned ahead."""
        self._drop_queue()
        return State(self.sums, self._table[:, 2:3].copy(), self._targets, self.memory)

    def planned(self) -> Floats:
        """Return the counts with the pending measurements."""
        return self._table[:, :1] + np.array(self.pending, dtype=float)[:, None]

    def _drop_queue(self) -> None:
        if self._taken < len(self._queue):
            self._targets = self.engine.plan(*self._origin, self._taken)[1].targets
            self._ahead = 1
        self._queue, self._taken = [], 0

    def ask_one(self) -> int:
        """Return the next control's index."""
        if self._taken == len(self._queue):
            state, planned = self.state(), self.planned()
            state = self.engine.refreshed(state, planned)
            room = state.targets.refresh_at - int(planned.sum())
            steps = max(min(room, self._ahead, self._most_ahead, 2**16 // len(planned)), 1)
            controls, after = self.engine.plan(state, planned, steps)
            self._origin, self._targets = (state, planned), after.targets
            self._queue, self._ahead = controls[:, 0].tolist(), min(4 * self._ahead, 512)
        row = self._queue[self._taken]
        self._taken += 1
        self.pending[row] += 1
        return row

    def ask(self, wanted: int, allowed: Mask | None) -> list[int]:
        """Return the indices of the next controls, among those ``allowed``."""
        engine, state, planned = self.engine, self.state(), self.planned()
        rows: list[int] = []
        while len(rows) < wanted:
            state = engine.refreshed(state, planned)
            steps = min(wanted - len(rows), 512, 1 + 2**20 // len(planned))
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
        self._drop_queue()
        self.pending[row] -= count

    def tell_one(self, row: int, value: float) -> None:
        """Add one value of T(y), and judge the sums."""
        tally, region = self.tallies[row].add(value), self._region
        size = tally[0]
        if (
            region is None
            or self.samples >= region.samples
            or size > region.counts[row]
            or not region.low[row] <= tally[1] / size <= region.high[row]
        ):
            self.record({row: tally})
            return
        if self.pending[row]:
            self.pending[row] -= 1
        else:
            self._drop_queue()
        self.tallies[row] = self._table[row] = tally
        self.samples += 1

    def record(self, tallies: dict[int, Tally]) -> None:
        """Replace some controls' sums with greater ones, and judge them as one batch."""
        table, added = self._table.copy(), {}
        for row, tally in tallies.items():
            table[row], added[row] = tally, int(tally.size - self.tallies[row].size)
            if not abs(tally.total) < 1e150 or tally.scatter > 1e300:
                raise ObservationError(
                    f"control {self.engine.geometry.controls[row]!r}: the total of T(y) would be "
                    f"{tally.total:g}, too large to compute with; measure in larger units"
                )
        samples = self.samples + sum(added.values())
        if samples > MOST_SAMPLES:
            raise ObservationError(f"a test can count up to 2**53 observations, not {samples}")
        if self.status == "running":
            self._judge(self._sums(table), samples)
        if self.status != "running":
            ends = ([end] * len(table) for end in (-1e100, 1e100, math.inf))
            self._region = QuietRegion(*ends, MOST_SAMPLES)  # type: ignore[call-arg,arg-type]
        for row, count in added.items():
            if count > self.pending[row]:
                self._drop_queue()
            self.pending[row] = max(self.pending[row] - count, 0)
            self.tallies[row] = tallies[row]
        self._table, self.samples = table, samples

    def _judge(self, sums: Sums, samples: int) -> None:
        engine, batch = self.engine, samples > self.samples + 1
        data = engine.models.summarise(sums)
        region = None if batch else self._quiet_region(data, samples)
        memory, changed = self.memory.some(_ONE_RUN), None
        while region is None and not (changed and changed.ended[0]):
            found = engine.stopper.first_changes(data, samples, _ONE_STEP, memory, batch=batch)
            if not len(found.runs):
                break
            changed = found
        if changed or batch or samples >= self._check_at:
            engine.require_resolved(data, self.memory.established)
            self._check_at = 1.5 * samples
        self.memory, self._region = memory, region
        if changed and engine.reacts:
            self._targets = engine.reacted(self.state()._replace(sums=sums)).targets
        if changed and changed.ended[0]:
            self.decision = changed.answers[0]
            self.status = "no_fit" if self.decision is None else "decided"
        elif samples >= (self.max_samples or math.inf):
            self.status = "exhausted"

    def _quiet_region(self, data: Summary, samples: int) -> QuietRegion | None:
        """Look for a region, less and less often while none is found."""
        if self._wait:
            self._wait -= 1
            return None
        region = quiet_region(self.engine.geometry, self.engine.stopper, data, self.memory, samples)
        self._failures = 0 if region else self._failures + 1
        self._wait = min(self._failures // 2, 8)
        if region is not None and self.max_samples is not None:
            region = region._replace(samples=min(region.samples, self.max_samples - 1))
        return region
