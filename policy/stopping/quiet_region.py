"""Sums that need not be judged: a region around a live test, and stretches of a simulated one.

For counts M > N and means x and x', the greatest value over all members w of a family of
N KL(x', w) - M KL(x, w) is b = N KL(x', m) - M KL(x, m), at m = (M x - N x') / (M - N). So with up
to N observations and the mean x', no constraint's loss exceeds its loss at M and x by more than
the sum of b over its controls. That holds for every family, problem and constraint at once.
"""

from typing import NamedTuple

import numpy as np

from expfam import FamilyError
from policy.arguments import Floats, Mask
from policy.models.base import Summary
from policy.models.exponential_family import Space
from policy.problems.geometry import Geometry
from policy.stopping.base import Memory, Stopper

#: So many consecutive steps of a simulation are dismissed together.
STRETCH = 32
#: The trial values of M over the present count, less 1.
_INFLATION = np.array([0.002, 0.006, 0.015, 0.04, 0.1, 0.25, 0.6, 1.5, 4.0])
_GROWTH = 1 + _INFLATION / 3
_SPARE = 1 + _INFLATION - _GROWTH
#: For Gaussians, b over the squared move in standard errors.
_PRICE = _GROWTH * (1 + _GROWTH / _SPARE) / 2
#: The trial moves, as fractions of what a Gaussian could afford.
_MOVES = np.array([0.1, 0.45, 0.75, 0.93]) * np.array([[-1.0], [1.0]])
_ONE_RUN = np.zeros(len(_INFLATION), dtype=np.intp)


class QuietRegion(NamedTuple):
    """Nothing changes while every mean is within its bounds and no count is above its own."""

    low: list[float]
    high: list[float]
    counts: list[float]
    samples: int


def _excess(space: Space, means: Floats, moved: Floats, inflation: Floats | float) -> Floats:
    """Return b over N, where M is N times 1 + ``inflation``."""
    worst = means + (means - moved) / inflation
    inside = (worst > space.mean_low) & (worst < space.mean_high)
    both = np.array([moved, np.where(inside, means, moved)])
    there, here = space.divergence_of_means(both, np.where(inside, worst, moved))
    with np.errstate(invalid="ignore"):
        return np.where(inside | (moved == means), there - (1 + inflation) * here, np.inf)


def quiet_steps(
    geometry: Geometry, stopper: Stopper, data: Summary, memory: Memory, first: int, steps: int
) -> Mask:
    """Mark steps ``(steps, runs)`` of a block at which nothing can change, by whole stretches."""
    size, stretches = len(data.counts), steps // STRETCH
    quiet = np.zeros((steps, data.counts.shape[1] // steps), dtype=bool)
    # With memory, the bound compares all pairs of controls, which is too dear for many of them.
    if data.scatters is not None or not stretches or (stopper.remembers and size > 16):
        return quiet
    paths, means = (
        part.reshape(size, steps, -1)[:, : stretches * STRETCH].reshape(
            size, stretches, STRETCH, -1
        )
        for part in data[:2]
    )
    fewest, counts = (paths[:, :, step].reshape(size, -1) for step in (0, -1))
    if not (fewest.all() and counts.all()):
        return quiet
    ends = np.array([means.min(axis=2), means.max(axis=2)]).reshape(2, size, -1)
    middle, inflation = ends.mean(axis=0), np.sqrt(0.3 * STRETCH / counts.sum(axis=0))
    wide = Summary(fewest, middle, counts * (1 + inflation))
    room = stopper.headroom(wide, first, steps, memory.tiled(stretches))
    try:
        excess = counts * _excess(geometry.space, middle, ends, inflation).max(axis=0)
    except FamilyError:
        return quiet
    needed = np.minimum(geometry.involves * excess.max(axis=0), excess.sum(axis=0))
    found = (needed < 0.999 * room).reshape(stretches, -1)
    quiet[: stretches * STRETCH] = found.repeat(STRETCH, axis=0)
    return quiet


def quiet_region(
    geometry: Geometry, stopper: Stopper, data: Summary, memory: Memory, samples: int
) -> QuietRegion | None:
    """Return a region around one run's sums, if there is one."""
    if data.scatters is not None or not data.counts.all():
        return None
    space, steps = geometry.space, min(16 + samples // 2, 2048)
    wide = data.some(_ONE_RUN)
    wide = wide._replace(weights=wide.counts * (1 + _INFLATION))
    room = stopper.headroom(wide, samples, steps + 1, memory.some(_ONE_RUN))
    room = room * (0.999 / geometry.involves)
    best = np.minimum(room / _PRICE, _GROWTH - 1).argmax()
    if not room[best] > 0:
        return None
    counts, means, growth = data.counts, data.means, _GROWTH[best]
    try:
        errors = np.sqrt(space.variance_from_mean(means) / counts * (room[best] / _PRICE[best]))
        moved = np.clip(means + errors * _MOVES.ravel(), space.mean_low, space.mean_high)
        safe = counts * growth * _excess(space, means, moved, _SPARE[best] / growth) <= room[best]
    except FamilyError:
        return None
    reached = np.where(safe, moved, means)
    low, high, most = reached.min(axis=1), reached.max(axis=1), growth * counts[:, 0]
    return QuietRegion(low.tolist(), high.tolist(), most.tolist(), samples + steps)
