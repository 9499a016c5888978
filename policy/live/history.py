"""A record of a live test's course, of bounded size."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from policy.arguments import Arrays, Floats, real_array
from policy.engine.steps import Engine


class History(NamedTuple):
    """Points in the course of a test, the last of which is the present.

    While there are few, each batch has one. Later they are thinned to about a hundred.
    """

    samples: NDArray[np.int64]
    #: Of shape ``(points, controls)``.
    counts: NDArray[np.int64]
    statistic: Floats
    threshold: Floats


class Recorder:
    """Keeps sums, and works out their statistic only when it is asked for.

    Its list of points is replaced and never changed, so a shallow copy is independent.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._most = int(np.clip(2**17 // engine.models.size, 12, 160))
        #: Each point's counts, and its statistic or what that follows from.
        self._points: list[tuple[Floats, Any]] = []
        #: The thresholds at those points by their sample sizes, if they depend on the data.
        self._thresholds: dict[int, float] = {}

    @property
    def last(self) -> int:
        """The sample size of the latest point."""
        return int(self._points[-1][0].sum()) if self._points else 0

    def add(self, sums: Arrays, memory: Arrays) -> None:
        """Add a point. If there are too many, the one that is closest to its neighbours goes."""
        points = [*self._points, (sums["counts"][:, 0], (sums, memory))]
        if len(points) > self._most:
            sizes = np.sqrt(np.array([counts for counts, _ in points]).sum(axis=1))
            del points[1 + int((sizes[2:] - sizes[:-2]).argmin())]
        self._points = points
        if self._engine.stopper.stepwise:
            known = self._thresholds | {self.last: memory["threshold"][0]}
            self._thresholds = {n: known[n] for n in (int(counts.sum()) for counts, _ in points)}

    def history(self, sums: Arrays, memory: Arrays) -> History:
        """Return the points so far, and the present."""
        now = sums["counts"][:, 0]
        present = [(now, (sums, memory))] * bool(now.sum() > self.last)
        points = self._worked_out(self._points + present)
        self._points = points[: len(self._points)]
        counts = np.array([c for c, _ in points], dtype=np.int64).reshape(-1, len(now))
        samples, statistic = counts.sum(axis=1), np.array([value for _, value in points])
        if self._engine.stopper.stepwise:
            thresholds = [self._thresholds.get(n, memory["threshold"][0]) for n in samples.tolist()]
            return History(samples, counts, statistic, np.array(thresholds))
        return History(samples, counts, statistic, self._engine.stopper.threshold(1.0 * samples))

    def _worked_out(self, points: list[tuple[Floats, Any]]) -> list[tuple[Floats, Any]]:
        open_ = [value for _, value in points if isinstance(value, tuple)]
        if not open_:
            return points
        kept = self._engine.models.statistics.names, self._engine.stopper.start(1)
        sums, memory = (
            {name: np.concatenate([one[name] for one in each], axis=-1) for name in names}
            for each, names in zip(zip(*open_, strict=True), kept, strict=True)
        )
        found = iter(
            self._engine.stopper.statistic(self._engine.models.summarise(sums), memory).tolist()
        )
        return [(c, next(found) if isinstance(value, tuple) else value) for c, value in points]

    def to_list(self) -> list[list[float]]:
        """Return each point's statistic and counts, for a file."""
        self._points = self._worked_out(self._points)
        return [
            [float(f"{min(value, 1e300):.8g}"), *counts.astype(np.int64).tolist()]
            for counts, value in self._points
        ]

    def restore(self, saved: Any, counts: Floats) -> None:
        """Take up the points of a file, which must lead to its counts."""
        if not isinstance(saved, list):
            raise TypeError("history must be a list")
        table = real_array(saved, "history") if saved else np.zeros((0, 1 + len(counts)))
        if table.shape[1:] != (1 + len(counts),) or len(table) > self._most:
            raise ValueError("history must have a few rows of a statistic and the counts")
        if (np.diff(table[:, 1:], axis=0, prepend=0, append=counts.T) < 0).any():
            raise ValueError("the counts in history do not lead to the present ones")
        self._points = [(row[1:], float(row[0])) for row in table]
