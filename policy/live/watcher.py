"""What looks on while a test runs, and changes no decision: the model's checks and the history."""

import copy
from typing import Any

import numpy as np

from policy.arguments import Arrays, Floats, real_array
from policy.engine.steps import Engine
from policy.live.history import Recorder
from policy.models.rows import Rows
from policy.monitoring import ModelChecks
from policy.monitoring.fit import misfit_warning

#: No more single observations than this wait to be checked.
_MOST_WAITING = 2048


class Watcher:
    """Single observations wait in a list, since a check costs far more than a step."""

    def __init__(self, engine: Engine) -> None:
        models = self._models = engine.models
        self.checks = ModelChecks(models.names, [model.allowed_variance for model in models.each])
        self.recorder = Recorder(engine)
        #: The control's index and T(y) of each observation that waits.
        self.waiting: list[tuple[int, float]] = []
        #: The sample size at which :meth:`look` is next due.
        self.due = 1
        self._shares_checks = False

    def copy(self) -> "Watcher":
        """Return a watcher that can change without changing this one."""
        twin = copy.copy(self)
        twin.waiting, twin.recorder = self.waiting.copy(), copy.copy(self.recorder)
        twin._shares_checks = True
        return twin

    def _own_checks(self) -> ModelChecks:
        if self._shares_checks:
            self.checks, self._shares_checks = self.checks.copy(), False
        return self.checks

    def look(self, samples: int, sums: Arrays, memory: Arrays, *, now: bool = False) -> None:
        """Add to the history and check what waits, if either is due or it must be ``now``."""
        last = self.recorder.last
        if now or samples > last + last // 12:
            self.recorder.add(sums, memory)
            if sentence := misfit_warning(self._models, sums):
                self._own_checks().note("fit", sentence)
        if now or len(self.waiting) >= min(self.checks.due, _MOST_WAITING):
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

    def schedule(self, samples: int) -> None:
        """Set the time of the next look."""
        room, last = min(self.checks.due, _MOST_WAITING) - len(self.waiting), self.recorder.last
        self.due = min(samples + room, last + 1 + last // 12)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields of a saved file."""
        rows, values = zip(*self.waiting, strict=True) if self.waiting else ((), ())
        return {
            "checks": self.checks.to_dict(),
            "unchecked": {"controls": rows, "values": values},
            "history": self.recorder.to_list(),
        }

    def restore(self, document: dict[str, Any], counts: Floats) -> None:
        """Take up those fields, which must lead to these counts."""
        unchecked = document["unchecked"]
        self.checks.restore(document["checks"])
        self.recorder.restore(document["history"], counts)
        rows, values = (real_array(unchecked[key], "unchecked") for key in ("controls", "values"))
        known = np.isin(rows, np.arange(len(counts))).all() and np.isfinite(values).all()
        if not (rows.ndim == 1 and rows.shape == values.shape and known):
            raise ValueError(
                "unchecked must list a control's index and a value for each observation"
            )
        self.waiting = list(zip(rows.astype(int).tolist(), values.tolist(), strict=True))
        self.schedule(int(counts.sum()))
