"""Sums that need not be judged: a region around a live test, and stretches of a simulated one.

For counts M > N and means x and x', the greatest value over all members w of a family of
N KL(x', w) - M KL(x, w) is b = N KL(x', m) - M KL(x, m), at m = (M x - N x') / (M - N). So with up
to N observations and the mean x', no constraint's loss exceeds its loss at M and x by more than
the sum of b over its controls. That holds for every family, problem and constraint at once.
"""

from typing import NamedTuple

import numpy as np

from expfam import FamilyError
from policy.arguments import Arrays, Floats, Mask, mapped, of_runs
from policy.models.space import Space
from policy.models.statistics import Summary
from policy.stopping.base import Stopper

#: So many consecutive steps of a simulation are dismissed together.
STRETCH = 32
#: The trial values of M over the present count, less 1.
_INFLATION = np.geomspace(0.002, 8, 15)
_GROWTH = 1 + _INFLATION / 5
_SPARE = 1 + _INFLATION - _GROWTH
#: For Gaussians, b over the squared move in standard errors.
_PRICE = _GROWTH * (1 + _GROWTH / _SPARE) / 2
#: The trial moves, as fractions of what a Gaussian could afford.
_MOVES = np.array([0.1, 0.45, 0.7, 0.85, 0.93, 0.98, 1.1]) * np.array([[-1.0], [1.0]])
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


def quiet_steps(stopper: Stopper, data: Summary, memory: Arrays, first: int, steps: int) -> Mask:
    """Mark steps ``(steps, runs)`` of a block at which nothing can change, by whole stretches."""
    size, stretches = len(data.counts), steps // STRETCH
    quiet = np.zeros((steps, data.counts.shape[1] // steps), dtype=bool)
    question = stopper.question
    if question.models.structure or not (question.models.exact and stretches and stopper.screens):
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
    slack = stopper.slack(wide, first, steps, mapped(lambda a: np.tile(a, stretches), memory))
    if not (slack > 0).any():
        return quiet
    try:
        excess = counts * _excess(question.models.space, middle, ends, inflation).max(axis=0)
    except FamilyError:
        return quiet
    needed = np.minimum(question.involves * excess.max(axis=0), excess.sum(axis=0))
    found = (needed < 0.999 * slack).reshape(stretches, -1)
    quiet[: stretches * STRETCH] = found.repeat(STRETCH, axis=0)
    return quiet


def quiet_region(
    stopper: Stopper, data: Summary, memory: Arrays, samples: int
) -> QuietRegion | None:
    """Return a region around one run's sums, if there is one."""
    question = stopper.question
    if question.models.structure is not None:
        # A structure ties the losses to the fit, so only the steps before the next look are quiet.
        look, ends = int(question.models.next_look(samples)), [1e100] * len(data.counts)
        quiet = look > samples and not stopper.stepwise
        return QuietRegion([-end for end in ends], ends, ends, look - 1) if quiet else None
    if not (question.models.exact and data.counts.all()):
        return None
    space, steps = question.models.space, min(16 + samples // 2, 2048)
    wide = data.some(_ONE_RUN)
    wide = wide._replace(information=wide.counts * (1 + _INFLATION))
    slack = stopper.slack(wide, samples, steps + 1, of_runs(memory, _ONE_RUN))
    slack = slack * (0.999 / question.involves)
    best = np.minimum(slack / _PRICE, _GROWTH - 1).argmax()
    if not slack[best] > 0:
        return None
    counts, means, growth = data.counts, data.means, _GROWTH[best]
    try:
        errors = np.sqrt(space.variance_from_mean(means) / counts * (slack[best] / _PRICE[best]))
        moved = np.clip(means + errors * _MOVES.ravel(), space.mean_low, space.mean_high)
        safe = counts * growth * _excess(space, means, moved, _SPARE[best] / growth) <= slack[best]
    except FamilyError:
        return None
    reached = np.where(safe, moved, means)
    low, high, most = reached.min(axis=1), reached.max(axis=1), growth * counts[:, 0]
    return QuietRegion(low.tolist(), high.tolist(), most.tolist(), samples + steps)
