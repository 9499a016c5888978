"""What looks on while a test runs, and changes no decision: the model's checks and the history."""

from typing import Any, Self

import numpy as np

from policy.arguments import real_array
from policy.live.history import History, Point, extended, history_of, restored_points, saved_points
from policy.models.controls import Models
from policy.models.rows import Rows
from policy.monitoring import ModelChecks
from policy.monitoring.fit import misfit_warning
from policy.run.step import Run

#: The history gets a point whenever the sample has grown by one part in so many.
_POINTS_PER_GROWTH = 12


class Watcher:
    """Single observations wait in a list, since a check costs far more than a step."""

    def __init__(self, models: Models) -> None:
        families = (model.own_family for model in models.each)
        self.checks = ModelChecks(models.names, [f and f.variance_from_mean for f in families])
        self.points: list[Point] = []
        #: The control's index and T(y) of each observation that waits. Copies share this list.
        self.waiting: list[tuple[int, float]] = []
        #: The sample size at which :meth:`look` is next due, and that of the next point.
        self.due = self._next_point = 1.0
        self._shares_checks = False

    def copy(self) -> Self:
        """Return a watcher whose methods do not change this one."""
        twin = object.__new__(type(self))
        twin.__dict__ = self.__dict__ | {"_shares_checks": True}
        return twin

    def _own_checks(self) -> ModelChecks:
        if self._shares_checks:
            self.checks, self._shares_checks = self.checks.copy(), False
        return self.checks

    def look(self, run: Run, now: bool) -> None:
        """Add to the history and check what waits, if either is due or it must be ``now``."""
        samples = run.sample.samples
        if now or samples >= self._next_point:
            self.points = extended(self.points, run)
            if sentence := misfit_warning(run.sample):
                self._own_checks().note("fit", sentence)
        if now or len(self.waiting) >= self.checks.due:
            self.check_waiting()
        self.schedule(samples)

    def catch_up(self, samples: float) -> None:
        """Check what waits, out of turn."""
        self.check_waiting()
        self.schedule(samples)

    def check_waiting(self) -> None:
        """Give the waiting observations to the checks, as a batch of their own."""
        if self.waiting:
            rows, values = zip(*self.waiting, strict=True)
            self.add(Rows.single(np.array(rows), np.array(values)))
            self.end_batch()
            self.waiting = []

    def add(self, rows: Rows) -> None:
        """Give the checks the next rows of a batch."""
        self._own_checks().add(rows)

    def end_batch(self) -> None:
        """Check all the rows so far."""
        self._own_checks().end_batch()

    def schedule(self, samples: float) -> None:
        """Set the time of the next look."""
        last = self.points[-1].samples if self.points else 0
        self._next_point = last + 1 + last // _POINTS_PER_GROWTH
        self.due = min(samples + self.checks.due - len(self.waiting), self._next_point)

    def history(self, run: Run) -> History:
        """Return the points so far, and the present."""
        last = self.points[-1].samples if self.points else 0
        present = extended([], run) if run.sample.samples > last else []
        return history_of(self.points + present, run)

    def to_dict(self, run: Run) -> dict[str, Any]:
        """Return the fields of a saved file."""
        rows, values = zip(*self.waiting, strict=True) if self.waiting else ((), ())
        return {
            "checks": self.checks.to_dict(),
            "unchecked": {"controls": rows, "values": values},
            "history": saved_points(self.points, run),
        }

    def restore(self, document: dict[str, Any], run: Run) -> None:
        """Take up those fields, which must lead to a run's counts."""
        unchecked = document["unchecked"]
        self.checks.restore(document["checks"])
        self.points = restored_points(document["history"], run)
        rows, values = (real_array(unchecked[key], "unchecked") for key in ("controls", "values"))
        known = np.isin(rows, np.arange(run.sample.size)).all() and np.isfinite(values).all()
        if not (rows.ndim == 1 and rows.shape == values.shape and known):
            raise ValueError(
                "unchecked must list a control's index and a value for each observation"
            )
        self.waiting = list(zip(rows.astype(int).tolist(), values.tolist(), strict=True))
        self.schedule(run.sample.samples)
