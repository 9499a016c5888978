"""Intervals within a structure: what is left once the stopping rule has refuted half-spaces.

The rule's evidence is one e-process at each state, so all these intervals hold together.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.optimize import linprog

from policy.arguments import Control, Floats
from policy.questions.formulas.literals import Linear
from policy.questions.structure.sample import Within
from policy.stopping.intervals import nearest_refuted
from policy.stopping.shared_prior import Expansion

#: No half-space is tried that is further than this many times the first guess.
_FARTHEST = 1e9
_PRECISION = 3e-4


def mean_ranges(rule: Any) -> Floats:
    """Return the intervals for the means of all controls, measured or not."""
    models = rule.sample.controls
    structure, space = models.structure, models.space
    if structure and (structure.free < models.size or models.unknowns):
        natural = _ranges(rule, range(models.size))
    else:
        means = np.array([*map(rule.interval, range(models.size))])
        if not structure:
            return means
        natural = _narrowed(structure, space.natural(means))
    inside = (natural > space.natural_low) & (natural < space.natural_high)
    means = space.mean(np.where(inside, natural, space.interior))
    return np.where(inside, means, np.hstack([space.mean_low, space.mean_high]))


def unknown_ranges(rule: Any) -> dict[Control, tuple[float, float, float]]:
    """Return each unknown's estimate and interval. Only a proof gives intervals."""
    sample, names = rule.sample, rule.sample.controls.unknowns
    if not names:
        return {}
    structure, size = sample.structure, sample.size
    sample.refit()
    estimates = structure.origin + structure.basis @ sample.estimate.point.values
    measured = structure.slopes[[tally.count > 0 for tally in sample.tallies]]
    unseen = structure.basis - structure.basis @ np.linalg.pinv(measured, 1e-10) @ measured
    # An unknown has an estimate only if the controls that were measured determine it.
    estimates[abs(unseen).max(axis=1) > 1e-8 * abs(structure.basis).max(axis=1)] = np.nan
    table: dict[Control, Any] = dict.fromkeys(names, (np.nan, -np.inf, np.inf))
    for place, name in enumerate(names, size):
        if structure.determined(np.arange(len(estimates)) == place):
            ends = _ranges(rule, [place])[0].tolist() if rule.proved else [np.nan] * 2
            table[name] = float(estimates[place]), *ends
    return table


def _narrowed(structure: Any, box: Floats) -> Floats:
    """Narrow intervals of natural parameters by the known inequalities, if those leave any state.

    Where nothing else is known, this is tighter than what bets on all the controls refute.
    """
    # The programs are posed in units of each interval, so that the measurements' do not matter.
    finite = np.where(np.isfinite(box), box, np.nan)
    centre, widths = np.nan_to_num(np.fmin(*finite.T)), np.diff(finite)
    units = np.nan_to_num(widths, nan=np.nan_to_num(np.fmax.reduce(widths)[0], nan=1))
    least = np.full(box.shape, np.inf)
    for table in structure.polyhedra(())[0]:
        slopes = table[:, :-1] @ structure.projector
        rows = np.column_stack(
            [slopes * units.T, table[:, -1] + slopes @ (structure.offset - centre)]
        )
        rows /= abs(rows[:, :-1]).max(axis=1, keepdims=True) + 1e-300
        for row, side in np.ndindex(box.shape):
            goal = (1 - 2 * side) * np.eye(len(box))[row]
            result = linprog(
                goal, rows[:, :-1], rows[:, -1], bounds=(box - centre[:, None]) / units
            )
            value = {0: result.fun, 2: np.inf}.get(result.status, -np.inf)
            least[row, side] = min(least[row, side], value)
    return box if (least == np.inf).any() else centre[:, None] + units * least * [1, -1]


def _ranges(rule: Any, places: Iterable[int]) -> Floats:
    """Return an interval for each of some variables."""
    sample, structure = rule.sample, rule.sample.structure
    around = Expansion(sample, sample.smoothed)
    threshold = max(rule.threshold(sample.samples), 1e-300)
    starts = structure.origin + structure.basis @ sample.estimate.point.values
    # Without data in some direction, an inequality that is given may still bound it.
    values = around.values.clip(max(around.values[-1], 1e-12) / 100)
    guesses = np.sqrt((structure.basis @ around.axes) ** 2 @ (5 * threshold / values))

    def limit(place: int, sign: float) -> float:
        def surplus(bound: float) -> float:
            beyond = Within(sample, (Linear((place,), (-sign,), -sign * bound, False, False),))
            evidence = rule.evidence(beyond, threshold / 2, threshold)
            # A rule may report no more than its threshold, which would look like an exact root.
            return float(evidence - threshold or 1.0)

        end = starts[place] + sign * _FARTHEST * guesses[place]
        bound = nearest_refuted(surplus, starts[place], guesses[place], end, _PRECISION)
        return sign * np.inf if bound == end != starts[place] else bound

    return np.array([(limit(place, -1.0), limit(place, 1.0)) for place in places])
