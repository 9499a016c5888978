"""What looks on while a test runs, and changes no decision: the model's checks and the history."""

from typing import Any

import numpy as np

from policy.arguments import real_array
from policy.live.history import History, Points, extended, restored_points, worked_out
from policy.models.controls import Models
from policy.monitoring import ModelChecks
from policy.monitoring.copies import Copied
from policy.monitoring.fit import misfit_warning
from policy.run.step import Run


class Watcher(Copied):
    """Single observations wait in a list, since a check costs far more than a step."""

    def __init__(self, models: Models) -> None:
        self.checks = ModelChecks(models.names, [each.own_family and each for each in models.each])
        self.points: Points = {}
        #: The observations that wait, as rows: a control's index, 1, T(y), and no scatter.
        self.waiting: list[tuple[int, float, float, float]] = []

    @property
    def drifting(self) -> bool:
        """Whether the means are taken to drift."""
        return "drift" in self.checks.findings

    def catch_up(self, run: Run) -> None:
        """Give the waiting observations to the checks as a batch of their own, and test the fit."""
        if self.waiting:
            self.checks.add_plain(self.waiting)
            self.checks.end_batch()
            self.waiting = []
        self.checks.note("fit", misfit_warning(run.sample))

    def history(self, run: Run) -> History:
        """Return the points so far, and the present."""
        worked_out(self.points, run)
        table = worked_out(extended(self.points.copy(), run), run)
        counts = table[:, 2:].astype(np.int64)
        return History(counts.sum(axis=1), counts, table[:, 1], table[:, 0])

    def to_dict(self, run: Run) -> dict[str, Any]:
        """Return the fields of a saved file."""
        controls, _, values, _ = np.reshape(self.waiting, (-1, 4)).T.tolist()
        return {
            "checks": self.checks.to_dict(),
            "unchecked": {"controls": controls, "values": values},
            "history": worked_out(self.points, run)[:, 1:].clip(max=1e300).tolist(),
        }

    def restore(self, document: dict[str, Any], run: Run) -> None:
        """Take up those fields, which must lead to a run's counts."""
        self.checks.restore(document["checks"])
        self.points, unchecked = restored_points(document["history"], run), document["unchecked"]
        controls, values = real_array([unchecked["controls"], unchecked["values"]], "unchecked")
        if not (np.isin(controls, range(run.sample.size)) & np.isfinite(values)).all():
            raise ValueError("unchecked must list a control's index and a value for each row")
        self.waiting = [(int(u), 1.0, float(y), 0.0) for u, y in zip(controls, values, strict=True)]
