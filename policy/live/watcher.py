"""What looks on while a test runs, and changes no decision: the model's checks and the history."""

import warnings
from typing import Any

import numpy as np

from policy.arguments import real_array
from policy.errors import ModelWarning
from policy.live.history import Recorder
from policy.live.run import LiveRun
from policy.models.rows import Rows
from policy.monitoring import ModelChecks

#: No more single observations than this wait to be checked.
_MOST_WAITING = 2048


class Watcher:
    """Single observations wait in a list, since a check costs far more than a step."""

    def __init__(self, run: LiveRun) -> None:
        self._run, models = run, run.engine.models
        variances = [
            None if free else model.variance_from_mean
            for model, free in zip(models.each, models.free, strict=True)
        ]
        self.checks = ModelChecks(run.engine.geometry.controls, variances)
        self.recorder = Recorder(run.engine)
        self.rows: list[int] = []
        self.values: list[float] = []
        self._caveats: list[str] = []
        #: The sample size at which :meth:`look` is next due.
        self.due = 1

    def look(self, *, ended: bool = False) -> None:
        """Add to the history and check what waits, if either is due."""
        run, last = self._run, self.recorder.last
        if ended or run.samples > last + last // 12:
            self.recorder.add(run.sums, run.memory.established)
        enough = ended or len(self.rows) >= min(self.checks.due, _MOST_WAITING)
        self.announce(self.check_waiting() if enough else [])

    def after_batch(self, checks: ModelChecks, fresh: list[str]) -> None:
        """Adopt a copy of the checks that has seen a batch, and all that waited before it."""
        self.checks, self.rows, self.values = checks, [], []
        self.recorder.add(self._run.sums, self._run.memory.established)
        self.announce(fresh)

    def check_waiting(self, checks: ModelChecks | None = None) -> list[str]:
        """Give the waiting observations to the checks, or to a copy. Return any new warnings."""
        if not self.rows:
            return []
        target = self.checks if checks is None else checks
        target.add(Rows.single(np.array(self.rows), np.array(self.values)))
        if checks is None:
            self.rows, self.values = [], []
        return target.end_batch()

    def announce(self, fresh: list[str]) -> None:
        """Raise new warnings, and set the time of the next look."""
        run, last = self._run, self.recorder.last
        self._schedule(last)
        if run.status == "decided" and not self._caveats:
            self._caveats = run.engine.geometry.caveats(run.data.means)
            fresh = fresh + self._caveats
        for sentence in fresh:
            warnings.warn(sentence, ModelWarning, stacklevel=4)

    def _schedule(self, last: int) -> None:
        waiting = min(self.checks.due, _MOST_WAITING) - len(self.rows)
        self.due = min(self._run.samples + waiting, last + 1 + last // 12)

    @property
    def warnings(self) -> list[str]:
        """Every warning so far, after a check of what waits."""
        self.announce(self.check_waiting())
        return [*self.checks.warnings, *self._caveats]

    def to_dict(self) -> dict[str, Any]:
        """Return the fields of a saved file."""
        unchecked = {"controls": self.rows, "values": self.values}
        return {
            "checks": self.checks.to_dict(),
            "unchecked": unchecked,
            "history": self.recorder.to_list(),
        }

    def restore(self, document: dict[str, Any]) -> None:
        """Take up those fields."""
        run, unchecked = self._run, document["unchecked"]
        self.checks.restore(document["checks"])
        self.recorder.restore(document["history"], run.sums.counts)
        rows, values = (real_array(unchecked[key], "unchecked") for key in ("controls", "values"))
        known = np.isin(rows, np.arange(len(run.tallies))).all() and np.isfinite(values).all()
        if not (rows.ndim == 1 and rows.shape == values.shape and known):
            raise ValueError(
                "unchecked must list a control's index and a value for each observation"
            )
        self.rows, self.values = rows.astype(int).tolist(), values.tolist()
        if run.status == "decided":
            self._caveats = run.engine.geometry.caveats(run.data.means)
        self._schedule(self.recorder.last)
