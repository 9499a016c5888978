# cython: language_level=3
"""One run, stepped from outside. A call happens whole or not at all, whatever interrupts it."""

from math import inf
from typing import Any

import numpy as np

from policy.errors import ObservationError
from policy.live.input import Reader
from policy.live.watcher import Watcher
from policy.models.rows import MOST_SAMPLES, grouped
from policy.monitoring.split import in_shares
from policy.run.progress import Progress
from policy.run.resolution import require_resolved
from policy.run.step import Run
from policy.stopping.base import DECIDED
from policy.stopping.setting import Setting

#: Sums beyond these are too large to compute with.
_LARGEST_TOTAL: float = 1e150
_LARGEST_SCATTER: float = 1e300
_MOST_SAMPLES: float = MOST_SAMPLES


class LiveRun:
    """A run with what looks on. Each change takes a checkpoint first, to which a failure returns."""

    run: Run
    reader: Any
    #: The watcher is replaced and never changed, apart from what waits in it to be checked.
    watcher: Any
    _waiting: list[Any]
    _due: float
    _drifting: bool

    def __init__(self, setting: Setting, max_samples: Any) -> None:
        self.run, self.reader = Run(setting, max_samples or inf), Reader(setting.question.models)
        self.adopt(Watcher(setting.question.models))

    def adopt(self, watcher: Any) -> None:
        """Take up a watcher."""
        self.watcher, self._waiting, self._due = watcher, watcher.waiting, watcher.due
        self._drifting = watcher.checks.drifting

    def _undo(self, progress: Progress, watcher: Any, waiting: int) -> None:
        self.run.resume(progress)
        del watcher.waiting[waiting:]
        self.adopt(watcher)

    def change(self, action: Any, arguments: Any) -> Any:
        """Call something that may change the run and the watcher in any way."""
        progress = self.run.progress(range(self.run.sample.size))
        watcher, waiting = self.watcher, len(self._waiting)
        try:
            self.adopt(watcher.copy())
            result = action(*arguments)
            self.adopt(self.watcher)
            return result
        except BaseException:
            self._undo(progress, watcher, waiting)
            raise

    def warnings(self) -> list[str]:
        """Return what the checks have found, and the premises that a decision's data break."""
        caveats = self.run.setting.question.caveats if self.run.status == DECIDED else None
        means = [tally.mean for tally in self.run.sample.tallies]
        return self.watcher.checks.warnings + (caveats(means) if caveats else [])

    def active(self) -> list[bool]:
        """Mark the controls that are still worth measuring."""
        run = self.run
        found = run.rule.planner.open_controls(run.rule.claims(run.evaluator.established, False))
        # Until every control has been observed, the leading answer means nothing.
        return [found[row] or not tally.count for row, tally in enumerate(run.sample.tallies)]

    def fixed_shares(self) -> Any:
        """Return the shares that take the place of the tracking's, or ``None``.

        Once means are seen to drift, letting one control catch up would bias its comparisons. In
        the shares that they have had so far, all controls take the same part of what is to come.
        """
        if not self._drifting or self.run.setting.question.count_ratios(None) is None:
            return None
        counts = np.array([tally.count for tally in self.run.sample.tallies])
        shares = counts * self.active() * np.logical_not(self.run.tracker.paused)
        return shares / shares.sum() if counts.all() and shares.any() else None

    def ask_one(self) -> int:
        """Return the index of the next control."""
        if self._drifting:
            return self.change(self.ask, (1, self.run.tracker.paused))[0]
        progress = self.run.progress(())
        try:
            return self.run.choose()
        except BaseException:
            self.run.resume(progress)
            raise

    def ask(self, wanted: int, paused: list[int]) -> list[int]:
        """Return the indices of the next controls, among those that are not paused."""
        tracker = self.run.tracker
        tracker.paused = paused
        shares = self.fixed_shares()
        if shares is None:
            rows = [self.run.choose() for _ in range(wanted)]
        else:
            rows = in_shares(shares, int(tracker.total), wanted)
            for row in rows:
                tracker.plan(row, 1.0)
        tracker.paused = [0] * tracker.size
        return rows

    def pending(self) -> list[int]:
        """Return how many measurements of each control were asked for and not yet told."""
        planned = self.run.tracker.planned
        return [
            int(planned[row] - tally.count) for row, tally in enumerate(self.run.sample.tallies)
        ]

    def cancel(self, row: int, count: Any) -> None:
        """Withdraw pending measurements."""
        pending = self.pending()[row]
        if count > pending:
            name = self.reader.controls[row]
            raise ObservationError(
                f"cannot cancel {count} of control {name!r}: {pending} are pending"
            )
        self.run.tracker.plan(row, -count)

    def tell_one(self, row: int, y: float) -> bool:
        """Record one observation that has no further quantities. Say whether the watcher looked."""
        run = self.run
        try:
            value = run.sample.models[row].statistic(y)
        except ValueError as error:
            raise ObservationError(f"control {self.reader.controls[row]!r}: {error}") from None
        progress, watcher, waiting = run.progress((row,)), self.watcher, len(self._waiting)
        try:
            return self.observe(row, value, None)
        except BaseException:
            self._undo(progress, watcher, waiting)
            raise

    def observe(self, row: int, value: float, further: Any) -> bool:
        """Add one value of T(y) with any further quantities, and test the sums."""
        run, status = self.run, self.run.status
        run.sample.observe(row, value, further)
        self.require_computable(row)
        run.review(row)
        self._waiting.append((row, value))
        if run.status == status and run.sample.samples < self._due:
            return False
        self.adopt(self.watcher.copy())
        self.look(run.status != status, status)
        return True

    def look(self, now: bool, status: int) -> None:
        """Let the watcher see the run, which had a status before this step."""
        if not status:
            require_resolved(self.run)
        self.watcher.look(self.run, now)
        self.adopt(self.watcher)

    def require_computable(self, row: int) -> None:
        """Refuse sums that are too large."""
        sample = self.run.sample
        tally = sample.tallies[row]
        if not (abs(tally.total) < _LARGEST_TOTAL and tally.scatter <= _LARGEST_SCATTER):
            raise ObservationError(
                f"control {self.reader.controls[row]!r}: the total of T(y), or of its squares, "
                "would be too large to compute with; measure in larger units"
            )
        if sample.samples >= _MOST_SAMPLES:
            count = sum([int(each.count) for each in sample.tallies])
            if count > MOST_SAMPLES:
                raise ObservationError(f"a test can count up to 2**53 observations, not {count}")

    def tell_rows(self, chunks: Any) -> None:
        """Record checked rows as one batch."""
        run, changed = self.run, {}
        status, before = run.status, run.sample.samples
        self.watcher.check_waiting()
        for rows in chunks:
            scatters = rows.scatters.copy()
            for row, group in grouped(rows):
                own = self.reader.completed(row, rows.some(group))
                scatters[group], changed[row] = own.scatters, None
                run.sample.add(row, own.sums(run.sample.models[row].further))
                self.require_computable(row)
            self.watcher.add(rows._replace(scatters=scatters))
        if changed:
            run.review_batch(changed, run.sample.samples > before + 1)
            self.watcher.end_batch()
            self.look(True, status)
