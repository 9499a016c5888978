"""Intervals within a structure: what is left once the stopping rule has refuted half-spaces.

The rule's evidence is one e-process at each state, so all these intervals hold together.
"""

import numpy as np
from scipy.optimize import linprog

from policy.arguments import Control, Floats, Mask
from policy.constraints.within import Regions
from policy.models.statistics import Summary
from policy.projection.quadratic import Polyhedra
from policy.projection.structure import Structure
from policy.questions.evaluator import ConstraintData
from policy.stopping.base import Effort, Stopper
from policy.stopping.curvature import spectrum

_MOST_WIDENINGS, _HALVINGS = 12, 8


def mean_ranges(stopper: Stopper, data: Summary) -> Floats:
    """Return one run's intervals for the means of all controls, measured or not."""
    models = stopper.question.models
    space, structure = models.space, models.structure
    if structure.free == models.size and not models.unknowns:
        natural = _narrowed(structure, space.natural(stopper.intervals(data)))
    else:
        natural = structure.offset + _ranges(stopper, data, structure.basis)
    inside = (natural > space.natural_low) & (natural < space.natural_high)
    means = space.mean(np.where(inside, natural, structure.estimator.interior))
    return np.where(inside, means, np.hstack([space.mean_low, space.mean_high]))


def unknown_ranges(stopper: Stopper, data: Summary) -> dict[Control, tuple[float, float, float]]:
    """Return each unknown's estimate and interval in one run. Only a proof gives intervals."""
    models = stopper.question.models
    if not models.unknowns:
        return {}
    coordinates, size = models.coordinates, models.size  # type: ignore[attr-defined]
    origin, slopes = coordinates.origin[size:, None], coordinates.basis[size:]
    fit = models.structure.fit(data.information, data.means)
    table = np.full((len(slopes), 3), np.nan)
    table[:, 1:] = _ranges(stopper, data, slopes) if stopper.proved else np.nan
    # An unknown has an estimate only if the controls that were measured determine it.
    measured = models.structure.basis[data.counts[:, 0] > 0]
    unseen = np.linalg.norm(slopes - slopes @ np.linalg.pinv(measured, 1e-10) @ measured, axis=1)
    known = unseen <= 1e-8 * np.linalg.norm(slopes, axis=1)
    table[known, 0] = (slopes @ fit.estimate[0])[known]
    hidden = ~coordinates.determined(np.eye(len(slopes), size + len(slopes), size))
    table[hidden] = np.nan, -np.inf, np.inf
    return {
        name: tuple(row)
        for name, row in zip(models.unknowns, (origin + table).tolist(), strict=True)
    }


def _narrowed(structure: Structure, box: Floats) -> Floats:
    """Narrow intervals of natural parameters by the known inequalities, if those leave any state.

    Where nothing else is known, this is tighter than what bets on all the controls refute.
    """
    size, inverse = len(box), np.linalg.inv(structure.basis)
    finite = np.where(np.isfinite(box), box, np.nan)
    # The programs are posed in units of each interval, so that the measurements' do not matter.
    centre = np.nan_to_num(np.fmin(*finite.T))
    unit = np.nan_to_num(
        np.diff(finite)[:, 0], nan=np.nan_to_num(np.fmax.reduce(np.diff(finite))[0], nan=1)
    )
    found = np.full((2, size), np.inf)
    for rows, bounds in zip(*structure.known, strict=True):
        slopes = rows @ inverse
        limits = bounds - slopes @ (centre - structure.offset[:, 0])
        own = Polyhedra((slopes * unit)[None], limits[None]).normalised()
        for side, row in np.ndindex(2, size):
            goal = (1 - 2 * side) * (np.arange(size) == row)
            least = linprog(
                goal, own.rows[0], own.bounds[0], bounds=(box - centre[:, None]) / unit[:, None]
            )
            value = {0: least.fun, 2: np.inf}.get(least.status, -np.inf)
            found[side, row] = min(found[side, row], value)
    ends = centre[:, None] + unit[:, None] * found.T * [1, -1]
    return box if np.isposinf(found).any() else ends


def _ranges(stopper: Stopper, data: Summary, slopes: Floats) -> Floats:
    """Return an interval for each of some linear functions of the free coordinates."""
    structure = stopper.question.models.structure
    fit, score = structure.fit(data.information, data.means), stopper.score(data, Effort.EXACT)  # type: ignore[attr-defined]
    threshold = max(stopper.threshold(data.counts.sum(axis=0))[0], 1e-300)
    rows = np.vstack([slopes, -slopes])
    start = rows @ fit.estimate[0]

    def refuted(which: Mask, distances: Floats) -> Mask:
        sets = Polyhedra(rows[which, None], (start - distances)[which, None]).normalised()
        regions, found = Regions(structure, sets), np.zeros(len(rows), dtype=bool)
        if which.any():
            losses = regions.losses(data, [], True).lower
            found[which] = score(ConstraintData(regions, data, [], losses))[:, 0] >= threshold
        return found

    curvatures = data.information * structure.space.variance(structure.natural(fit.centre))
    values, axes = spectrum(structure.hessian(curvatures))
    errors = np.sqrt(((rows @ axes[0]) ** 2 / values[0]).sum(axis=1))
    # Without data in some direction, an inequality that is given may still bound it.
    widest = 10 * np.linalg.norm(rows, axis=1) / np.sqrt(values[0, -1].clip(1e-12))
    near, far = np.zeros(len(rows)), 1.6 * np.sqrt(2 * threshold) * np.minimum(errors, widest)
    endless = np.count_nonzero(rows, axis=1) > 0
    for widening in range(_MOST_WIDENINGS):
        endless &= ~refuted(endless, far)
        near, far = np.where(endless, far, near), np.where(endless, far * (2 + widening), far)
    for _ in range(_HALVINGS):
        hit = refuted(~endless & (far > 0), middle := (near + far) / 2)
        near, far = np.where(hit, near, middle), np.where(hit, middle, far)
    low, high = np.where(endless, -np.inf, start - far).reshape(2, -1)
    return np.column_stack([low, -high])
