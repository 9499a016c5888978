"""Which controls beat a baseline by a margin."""

from functools import partial
from numbers import Integral
from operator import methodcaller

import numpy as np

from policy.arguments import Control, Floats, real_number
from policy.errors import ProblemError
from policy.geometry.comparable import require_comparable
from policy.models.controls import Controls, Families, Models, models_of
from policy.questions.presets.options import flag, preset_problem, tolerance_of
from policy.questions.presets.sides import sides
from policy.questions.problem import Problem
from policy.questions.question import Question
from policy.questions.structure.knowledge import Features, Given, Unknowns


def versus_baseline(
    families: Families,
    controls: Controls,
    baseline: Control,
    margin: float = 0.0,
    relative: bool = False,
    tolerance: float = 0.0,
    lowest: bool = False,
    *,
    given: Given = None,
    unknowns: Unknowns = None,
    features: Features = None,
) -> Problem:
    """Ask which controls have a mean more than ``margin`` above the baseline's.

    The answer is a frozenset, which never holds the baseline.

    Parameters
    ----------
    families, controls
        As for :func:`best_arm`. The baseline is one of the controls, and is measured too.
    baseline : str or int
    margin : float
        A negative one asks for non-inferiority.
    relative : bool
        The margin and the tolerance are fractions of the baseline's mean, which must be positive.
    tolerance : float
        Within this of the margin, either answer is right.
    lowest : bool
        Ask which means are more than ``margin`` below the baseline's instead.
    given, unknowns, features
        What is known beforehand, as for :class:`Problem`.

    Examples
    --------
    >>> from expfam import bernoulli
    >>> no_worse = versus_baseline(bernoulli(), ["old", "new"], "old", margin=-0.02)
    >>> no_worse.lower_bound(mean=[0.10, 0.09]).answer
    frozenset({'new'})
    """
    models = models_of(families, controls)
    names = models.names
    named = isinstance(baseline, str | Integral) and not isinstance(baseline, bool)
    if not named or baseline not in names:
        raise ProblemError(
            f"the baseline {baseline!r:.80} is not among the controls {names!r:.200}"
        )
    if len(names) < 2:
        raise ProblemError("versus_baseline needs a control beside the baseline")
    options = {
        "baseline": names[names.index(baseline)],
        "margin": real_number(margin, "margin"),
        "relative": flag(relative, "relative"),
        "tolerance": tolerance_of(tolerance),
        "lowest": flag(lowest, "lowest"),
    }
    return preset_problem(
        "versus_baseline", _question, models, (given, unknowns, features), **options
    )


def _question(
    models: Models, baseline: Control, margin: float, relative: bool, tolerance: float, lowest: bool
) -> Question:
    """Each control is on one side of a line, which is a linear function of the baseline's mean."""
    require_comparable(models)
    base = models.names.index(baseline)
    edges = (-margin if lowest else margin) + tolerance * np.array([-1.0, 0.0, 1.0])
    slopes, offsets = (1 + edges, np.zeros(3)) if relative else (np.ones(3), edges)
    low, high = models.stated[base].mean_range
    if relative and (high <= 0 or slopes[0] <= 0):
        raise ProblemError(
            "a relative margin, with its tolerance, must leave the line above 0, and the "
            "baseline's mean must be positive. The margin is a fraction: 0.02 is 2%"
        )
    if not ((slopes * high + offsets > low) & (slopes * low + offsets < high)).all():
        raise ProblemError(
            f"the margin {margin:g}, with its tolerance, is too wide for means that "
            f"range over ({low:g}, {high:g}), so the answer is known without measuring"
        )
    if not (margin or tolerance):
        models.require_distinct([base])
    others = [row for row in range(models.size) if row != base]

    def line(row: int, edge: int, sign: float) -> methodcaller:
        slope, offset = float(slopes[edge]), float(offsets[edge])
        if sign > 0:
            return methodcaller("pair", row, base, -offset / slope, 1 / slope)
        return methodcaller("pair", base, row, offset, slope)

    caveats = partial(_not_positive, base) if relative and low < 0 else None
    return sides(models, others, line, bool(tolerance), [lowest] * len(others), caveats=caveats)


def _not_positive(base: int, means: Floats) -> list[str]:
    if means[base] > 0:
        return []
    return [
        f"The baseline's mean is {means[base]:g}, but a relative margin needs it to be "
        "positive. Give the margin in the measurements' own units."
    ]
