"""Common questions, whose hypotheses are too many to list."""

from policy.arguments import real_number, whole_number
from policy.errors import ProblemError
from policy.problems.anomaly import Anomaly
from policy.problems.problem import Controls, Families, Problem, layout, wrap
from policy.problems.ranking import Ranking
from policy.problems.thresholding import Thresholding


def best_arm(
    families: Families, controls: Controls, tolerance: float = 0.0, *, lowest: bool = False
) -> Problem:
    """Ask which control has the highest mean of T(y). The answer is a control.

    Parameters
    ----------
    families : Family or sequence of Family
        One family for all controls, or Gaussians with different known variances.
    controls : int or sequence of str or int
        How many there are, or their names.
    tolerance : float
        Any control whose mean is within this of the best is a right answer, so ties stop too.
    lowest : bool
        Look for the lowest mean instead.

    Examples
    --------
    >>> from expfam import bernoulli
    >>> bound = best_arm(bernoulli(), 4).lower_bound(mean=[0.5, 0.45, 0.43, 0.4])
    >>> bound.answer, bound.weights.round(2).tolist(), round(bound.samples(alpha=0.1))
    (0, [0.42, 0.39, 0.14, 0.06], 1740)
    """
    space, names = layout(families, controls)
    if space.size < 2:
        raise ProblemError("best_arm needs at least two controls")
    tolerance = real_number(tolerance, "tolerance")
    low, high = space.families[0].mean_range
    if not 0 <= tolerance < high - low:
        raise ProblemError(
            f"tolerance must be at least 0 and less than the width of the range of means "
            f"({low:g}, {high:g}), not {tolerance:g}"
        )
    return wrap(Ranking(space, names, 1, lowest=_flag(lowest), single=True, tolerance=tolerance))


def top_k(families: Families, controls: Controls, k: int, *, lowest: bool = False) -> Problem:
    """Ask which ``k`` controls have the highest means of T(y). The answer is a frozenset.

    The other arguments are those of :func:`best_arm`.

    Examples
    --------
    >>> from expfam import poisson
    >>> problem = top_k(poisson(), ["north", "east", "south", "west"], k=2)
    >>> sorted(problem.lower_bound(mean=[5, 1, 3, 4]).answer)
    ['north', 'west']
    """
    space, names = layout(families, controls)
    k = whole_number(k, "k")
    if k >= space.size:
        raise ProblemError(f"k must be less than the number of controls, {space.size}, not {k}")
    return wrap(Ranking(space, names, k, lowest=_flag(lowest)))


def thresholding(families: Families, controls: Controls, level: float) -> Problem:
    """Ask which controls have a mean of T(y) above ``level``. The answer is a frozenset.

    Any mix of families is allowed.

    Examples
    --------
    >>> from expfam import exponential
    >>> thresholding(exponential(), 3, level=100).lower_bound(mean=[60, 130, 200]).answer
    frozenset({1, 2})
    """
    return wrap(Thresholding(*layout(families, controls), real_number(level, "level")))


def anomaly(family: Families, controls: Controls) -> Problem:
    """Ask which control differs from all the rest, whose common mean is unknown.

    The answer is a control. There must be three or more, all of one family.

    Examples
    --------
    >>> from expfam import poisson
    >>> anomaly(poisson(), 4).lower_bound(mean=[1, 1, 3, 1]).answer
    2
    """
    space, names = layout(family, controls)
    if space.size < 3:
        raise ProblemError(
            f"anomaly needs at least three controls, not {space.size}: "
            "of two that differ, either could be the odd one"
        )
    for name, other in zip(names, space.families, strict=True):
        if other != space.families[0]:
            raise ProblemError(
                f"controls {names[0]!r} and {name!r} have different families, but anomaly asks "
                "which one control's distribution differs, so all need the same family"
            )
    return wrap(Anomaly(space, names))


def _flag(lowest: bool) -> bool:
    if lowest not in (True, False):
        raise TypeError(f"lowest must be True or False, not {lowest!r}")
    return bool(lowest)
