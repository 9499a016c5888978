"""Sums that a live test can reach without any need to be judged.

For counts M > N and means x and x', the greatest value over all members w of a family of
N KL(x', w) - M KL(x, w) is b = N KL(x', m) - M KL(x, m), at m = (M x - N x') / (M - N). So with up
to N observations and the mean x', no constraint's loss exceeds its loss at M and x by more than
the sum of b over its controls. That holds for every family, problem and constraint at once.
"""

from typing import NamedTuple

import numpy as np

from expfam import FamilyError
from policy.models.base import Summary
from policy.problems.geometry import Geometry
from policy.stopping.base import Memory, Stopper

#: The trial values of M over the present count, less 1.
_INFLATION = np.array([0.006, 0.015, 0.04, 0.1, 0.25, 0.6, 1.5, 4.0])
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
        worst = means + (means - moved) * (growth / _SPARE[best])
        inside = (worst > space.mean_low) & (worst < space.mean_high)
        both = np.array([moved, means + 0 * moved])
        there, here = space.divergence_of_means(both, np.where(inside, worst, moved))
    except FamilyError:
        return None
    with np.errstate(invalid="ignore"):
        safe = inside & (counts * (growth * there - (1 + _INFLATION[best]) * here) <= room[best])
    reached = np.where(safe, moved, means)
    low, high, most = reached.min(axis=1), reached.max(axis=1), growth * counts[:, 0]
    return QuietRegion(low.tolist(), high.tolist(), most.tolist(), samples + steps)
