"""A record of a live test's course, of bounded size."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from policy.arguments import Floats, real_array
from policy.run.step import Run

_MOST_POINTS, _FEWEST_POINTS, _MOST_NUMBERS = 160, 12, 2**17


class History(NamedTuple):
    """Points in the course of a test, the last of which is the present.

    While there are few, each batch has one. Later they are thinned to about a hundred.
    """

    samples: NDArray[np.int64]
    #: Of shape ``(points, controls)``.
    counts: NDArray[np.int64]
    statistic: Floats
    threshold: Floats


class Point:
    """A run's progress, until that is asked for its counts, its statistic and its threshold."""

    def __init__(self, samples: float, progress: Any, row: list[float] | None = None) -> None:
        self.samples, self._progress, self._row = samples, progress, row

    def row(self, twin: Run) -> list[float]:
        """Return the threshold, the statistic and the counts, with the help of a spare run."""
        if self._progress is not None:
            twin.resume(self._progress)
            counts = [tally.count for tally in twin.sample.tallies]
            statistic = twin.rule.statistic(twin.evaluator.established)
            self._row = [twin.rule.threshold(self.samples), statistic, *counts]
            self._progress = None
        assert self._row is not None
        return self._row


def extended(points: list[Point], run: Run) -> list[Point]:
    """Add the present. If there are too many, the point that is closest to its neighbours goes."""
    size = run.sample.size
    points = [*points, Point(run.sample.samples, run.progress(range(size)))]
    if len(points) > _most_points(size):
        roots = np.sqrt([point.samples for point in points])
        del points[1 + int((roots[2:] - roots[:-2]).argmin())]
    return points


def _most_points(size: int) -> int:
    return max(min(_MOST_NUMBERS // size, _MOST_POINTS), _FEWEST_POINTS)


def history_of(points: list[Point], run: Run) -> History:
    """Return some points of a run as arrays."""
    twin = Run(run.setting)
    table = np.reshape([point.row(twin) for point in points], (-1, 2 + run.sample.size))
    counts = table[:, 2:].astype(np.int64)
    return History(counts.sum(axis=1), counts, table[:, 1], table[:, 0])


def saved_points(points: list[Point], run: Run) -> list[list[float]]:
    """Return each point's statistic and counts, for a file."""
    _, counts, statistics, _ = history_of(points, run)
    rounded = (float(f"{min(statistic, 1e300):.8g}") for statistic in statistics)
    return [[statistic, *own] for statistic, own in zip(rounded, counts.tolist(), strict=True)]


def restored_points(saved: Any, run: Run) -> list[Point]:
    """Return the points of a file, which must lead to a run's counts."""
    if not isinstance(saved, list):
        raise TypeError("history must be a list")
    counts = [[tally.count for tally in run.sample.tallies]]
    table = real_array(saved, "history") if saved else np.zeros((0, 1 + run.sample.size))
    if table.shape[1:] != (1 + run.sample.size,) or len(table) > _most_points(run.sample.size):
        raise ValueError("history must have a few rows of a statistic and the counts")
    if (np.diff(table[:, 1:], axis=0, prepend=0, append=counts) < 0).any():
        raise ValueError("the counts in history do not lead to the present ones")
    rows = zip(table[:, 1:].sum(axis=1).tolist(), table.tolist(), strict=True)
    return [Point(samples, None, [run.rule.threshold(samples), *row]) for samples, row in rows]
