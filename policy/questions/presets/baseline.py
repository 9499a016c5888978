"""Which controls beat a baseline by a margin."""

from functools import partial
from itertools import repeat

from policy.arguments import Control, Floats
from policy.errors import ProblemError
from policy.geometry.comparable import require_comparable
from policy.models.controls import Controls, Families, Models
from policy.questions.formulas.literals import Linear
from policy.questions.presets.options import preset_problem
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
    return preset_problem("versus_baseline", _question, **locals())


def _question(
    models: Models, baseline: Control, margin: float, relative: bool, tolerance: float, lowest: bool
) -> Question:
    """Each control is on one side of a line, which is a linear function of the baseline's mean."""
    if baseline not in models.names:
        raise ProblemError(
            f"the baseline {baseline!r:.80} is not among the controls {models.names!r:.200}"
        )
    if models.size < 2:
        raise ProblemError("versus_baseline needs a control beside the baseline")
    require_comparable(models)
    base, middle, lines = models.names.index(baseline), -margin if lowest else margin, []
    low, high = models.stated[base].mean_range
    for edge in middle - tolerance, middle + tolerance:
        slope, offset = (1 + edge, 0.0) if relative else (1.0, edge)
        if relative and margin and 1 + margin == 1:
            raise ProblemError(f"a relative margin of {margin:g} is too small for a float to hold")
        if relative and min(high, slope) <= 0:
            raise ProblemError(
                "a relative margin, with its tolerance, must leave the line above 0, and the "
                "baseline's mean must be positive. The margin is a fraction: 0.02 is 2%"
            )
        if slope * high + offset <= low or slope * low + offset >= high:
            raise ProblemError(
                f"the margin {margin:g}, with its tolerance, is too wide for means that "
                f"range over ({low:g}, {high:g}), so the answer is known without measuring"
            )
        others = (row for row in range(models.size) if row != base)
        lines.append([Linear((row, base), (1.0, -slope), offset) for row in others])
    if not (margin or tolerance):
        models.require_distinct([base])
    caveats = partial(_not_positive, base) if relative and low < 0 else None
    return sides(models, lines, repeat(lowest), tolerance > 0, caveats=caveats)


def _not_positive(base: int, means: Floats) -> list[str]:
    if means[base] > 0:
        return []
    return [
        f"The baseline's mean is {means[base]:g}, but a relative margin needs it to be "
        "positive. Give the margin in the measurements' own units."
    ]
