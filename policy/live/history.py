"""A record of a live test's course, of bounded size."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from policy.arguments import Floats, real_array
from policy.run.progress import Progress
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


#: By sample size: a run's progress, until that is replaced by its threshold, statistic and counts.
Points = dict[float, Any]


def present(run: Run) -> Progress:
    """Return a run's state, with the sums of all its controls."""
    return run.progress(range(run.sample.size))


def extended(points: Points, run: Run) -> Points:
    """Add the present. While there are too many, the point closest to its neighbours goes."""
    if samples := run.sample.samples:
        points.setdefault(samples, present(run))
    while len(points) > max(min(_MOST_NUMBERS // run.sample.size, _MOST_POINTS), _FEWEST_POINTS):
        roots = np.sqrt(sizes := [*points])
        del points[sizes[1 + (roots[2:] - roots[:-2]).argmin()]]
    return points


def worked_out(points: Points, run: Run) -> Floats:
    """Return a row for each point, which also takes the place of its progress."""
    twin = Run(run.setting)
    for samples, point in points.items():
        if isinstance(point, Progress):
            twin.resume(point)
            statistic = twin.rule.statistic(twin.evaluator.established)
            counts = [tally.count for tally in twin.sample.tallies]
            points[samples] = [twin.rule.threshold(samples), statistic, *counts]
    return np.reshape([*points.values()], (-1, 2 + run.sample.size))


def restored_points(saved: Any, run: Run) -> Points:
    """Return the points of a file, which must lead to a run's counts."""
    counts = [tally.count for tally in run.sample.tallies]
    table = real_array([*saved, [0, *counts]], "history")
    if table.ndim != 2 or (np.diff(table[:, 1:], axis=0, prepend=0) < 0).any():
        raise ValueError("the counts in history do not lead to the present ones")
    return {(n := sum(row[1:])): [run.rule.threshold(n), *row] for row in table[:-1].tolist()}
