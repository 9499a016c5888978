# cython: language_level=3
"""One run, stepped from outside. A call happens whole or not at all, whatever interrupts it."""

from math import inf, isnan, nan
from threading import RLock
from typing import Any

import numpy as np

from policy.errors import ObservationError
from policy.live.history import extended, present
from policy.live.input import Reader
from policy.live.watcher import Watcher
from policy.models.rows import EXPOSURES, MOST_SAMPLES, grouped
from policy.monitoring.split import in_shares
from policy.numerics.scalars import clip
from policy.run.progress import Progress
from policy.run.resolution import require_resolved
from policy.run.step import Run
from policy.stopping.base import DECIDED
from policy.stopping.betting.estimates import Comparison, compare
from policy.stopping.betting.options import Betting
from policy.stopping.setting import Setting

#: Sums beyond these are too large to compute with.
_LARGEST_TOTAL: float = 1e150
_LARGEST_SCATTER: float = 1e300
_MOST_SAMPLES: float = MOST_SAMPLES
#: A *plain* observation has a name and a number of these types, and needs no arrays to be read.
_NAMES = frozenset({str, int, np.str_, np.int64})
_NUMBERS = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.bool_})
_LARGEST_PLAIN: float = 1e50
#: Single observations are checked after so many, then at four times as many, and so on.
_FEWEST_WAITING: float = 256.0
_MOST_WAITING: float = 2048.0
#: The history gets a point whenever the sample has grown by this share of itself and the controls.
_POINT_GROWTH: float = 0.125


class LiveRun:
    """A run with what looks on. Each change takes a checkpoint, to which a failure returns."""

    run: Run
    reader: Any
    #: Held by whoever reads or changes the run. The two calls of a single step take it themselves.
    lock: Any
    #: A single step takes no copy of it, and so only adds to its history and to what waits in it.
    watcher: Any
    _waiting: list[Any]
    _last_point: float
    _drifting: bool
    #: The index of each control whose observations may be plain.
    _plain: dict[Any, int]

    def __init__(self, setting: Setting, max_samples: Any, watcher: Any = Watcher) -> None:
        models = setting.question.models
        self.run, self.reader = Run(setting, max_samples or inf), Reader(models)
        self.lock = RLock()
        self._plain = {} if EXPOSURES in models.further else self.reader.rows
        self.adopt(watcher(models))

    def adopt(self, watcher: Any) -> None:
        """Take up a watcher."""
        self.watcher, self._waiting = watcher, watcher.waiting
        self._drifting, self._last_point = watcher.drifting, max(watcher.points, default=0)

    def checkpoint(self) -> Any:
        """Return the arguments with which :meth:`return_to` comes back to the present."""
        return present(self.run), self.watcher.copy(), len(self._waiting)

    def return_to(self, progress: Progress, watcher: Any, waiting: int) -> None:
        """Go to a checkpoint, at which so many observations waited in a watcher."""
        self.run.resume(progress)
        del watcher.waiting[waiting:]
        if max(watcher.points, default=0) > self.run.sample.samples:
            watcher.points.popitem()
        self.adopt(watcher)

    def change(self, action: Any, arguments: Any) -> Any:
        """Call something that may change the run and the watcher in any way."""
        checkpoint = self.checkpoint()
        try:
            result = action(*arguments)
            self.adopt(self.watcher)
            return result
        except BaseException:
            self.return_to(*checkpoint)
            raise

    def warnings(self) -> list[str]:
        """Return what the checks have found, and the premises that a decision's data break."""
        caveats = self.run.setting.question.caveats if self.run.status == DECIDED else None
        broken = caveats(self.run.sample.shown_means()) if caveats else []
        return self.watcher.checks.warnings + broken

    def waiting(self) -> list[str]:
        """Say what the run waits for, other than more data."""
        return self.run.rule.waiting()

    def compare(self, first: int, second: int, pairs: Any) -> Comparison:
        """Compare two controls by bets, whatever the stopping rule is."""
        rule: Any = self.run.rule
        rule = rule if hasattr(rule, "bettor") else Betting().bind(rule.setting, rule.sample)
        return compare(rule.bettor, first, second, pairs)

    def saved(self) -> dict[str, Any]:
        """Return the fields of a file that hold what the rule and the watcher keep."""
        established = self.run.rule.saved(self.run.evaluator.established)
        return {"established": established, "monitoring": self.watcher.to_dict(self.run)}

    def restore(self, document: Any) -> None:
        """Take up those fields, once the run has its sums. Format 1 had no watcher."""
        self.run.evaluator.established = self.run.rule.restored(document["established"])
        if document["version"] > 1:
            self.watcher.restore(document["monitoring"], self.run)
        self.adopt(self.watcher)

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
        run, tracker = self.run, self.run.tracker
        with self.lock:
            if self._drifting:
                return self.change(self.ask, (1, tracker.paused))[0]
            # Unless it aims again or keeps a memory, a tracker changes only what is planned.
            simple = tracker.clock() < tracker.refresh_at and tracker.memory is None
            progress = None if simple else run.progress(())
            try:
                return run.choose()
            except BaseException:
                run.resume(progress or run.progress(()))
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

    def plain_statistic(self, control: Any, y: Any) -> float:
        """Return T(y) for a plain observation, and NaN for any that the reader must look into."""
        if type(control) in _NAMES and type(y) in _NUMBERS and control in self._plain:
            try:
                value = self.run.sample.models[self._plain[control]].statistic(y)
            except (ValueError, OverflowError):
                return nan
            return value if abs(value) < _LARGEST_PLAIN else nan
        return nan

    def tell_plain(self, control: Any, y: Any) -> Any:
        """Record an observation and say whether the watcher looked, or if not plain, give None."""
        value, run, further = self.plain_statistic(control, y), self.run, None
        if isnan(value):
            return None
        row: int = self._plain[control]
        tally = run.sample.tallies[row]
        if tally.further:
            others = run.sample.models[row].other_statistics(np.array([y], dtype=float))
            further = [column.item() for column in others.values()]
        with self.lock:
            progress, sums = run.progress(()), tally.sums()
            watcher, waiting = self.watcher, len(self._waiting)
            try:
                run.sample.observe(row, value, further)
                self.require_computable(row)
                run.review(row)
                self._waiting.append((row, 1.0, value, 0.0))
                return self.look(progress.status, False)
            except BaseException:
                progress.sums = [(row, sums)]
                self.return_to(progress, watcher, waiting)
                raise

    def look(self, status: int, batch: bool) -> bool:
        """Show the run to the watcher, if that is due after a step that began at a status."""
        run, samples = self.run, self.run.sample.samples
        patience = clip(0.75 * samples, _FEWEST_WAITING, _MOST_WAITING)
        due: bool = batch or run.status != status or len(self._waiting) >= patience
        if due:
            if not status:
                require_resolved(run)
            watcher = self.watcher.copy()
            watcher.catch_up(run)
            extended(watcher.points, run)
            self.adopt(watcher)
        elif samples >= self._last_point + _POINT_GROWTH * (self._last_point + run.sample.size):
            self._last_point, self.watcher.points[samples] = samples, present(run)
        return due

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
        run, status, before = self.run, self.run.status, self.run.sample.samples
        changed: dict[int, None] = {}
        self.watcher.catch_up(run)
        for rows in chunks:
            scatters = rows.scatters.copy()
            for row, group in grouped(rows):
                own = self.reader.completed(row, rows.some(group))
                scatters[group], changed[row] = own.scatters, None
                run.sample.add(row, own.sums(run.sample.models[row].further))
                self.require_computable(row)
            self.watcher.checks.add(rows._replace(scatters=scatters))
        if changed:
            run.review_batch(changed, run.sample.samples > before + 1)
            self.watcher.checks.end_batch()
            self.look(status, True)
