"""Which controls have the highest or lowest means."""

import math
from functools import partial

import numpy as np

from policy.arguments import whole_number
from policy.errors import ProblemError
from policy.geometry.comparable import require_comparable
from policy.models.controls import Controls, Families, Models, models_of
from policy.questions.answers import Subset
from policy.questions.presets.options import by_parameter, flag, preset_problem, tolerance_of
from policy.questions.problem import Problem
from policy.questions.question import Question
from policy.questions.ranking import RankingEvaluator
from policy.questions.structure.knowledge import Features, Given, Unknowns


def best_arm(
    families: Families,
    controls: Controls,
    tolerance: float = 0.0,
    *,
    lowest: bool = False,
    space: str = "mean",
    given: Given = None,
    unknowns: Unknowns = None,
    features: Features = None,
) -> Problem:
    """Ask which control has the highest mean of T(y). The answer is a control.

    Parameters
    ----------
    families : Family, UnknownVariance or Bounded, or a sequence or mapping of them
        One for all controls, or Gaussians with different known variances.
    controls : int or sequence of str or int
        How many there are, or their names.
    tolerance : float
        Any control whose mean is within this of the best is a right answer, so ties stop too.
    lowest : bool
        Look for the lowest instead.
    space : {"mean", "parameter"}
        Whether to rank by the mean of T(y) or by the family's usual parameter. A tolerance on the
        parameter needs the mean to be linear in it.
    given, unknowns, features
        What is known beforehand, as for :class:`Problem`.

    Examples
    --------
    >>> from expfam import bernoulli
    >>> bound = best_arm(bernoulli(), 4).lower_bound(mean=[0.5, 0.45, 0.43, 0.4])
    >>> bound.answer, bound.weights.round(2).tolist(), round(bound.samples(alpha=0.1))
    (0, [0.42, 0.39, 0.14, 0.06], 1740)
    """
    models = models_of(families, controls)
    if models.size < 2:
        raise ProblemError("best_arm needs at least two controls")
    options = {"tolerance": tolerance_of(tolerance), "lowest": flag(lowest, "lowest")}
    return preset_problem(
        "best_arm", _question, models, (given, unknowns, features), **options, space=space
    )


def top_k(
    families: Families,
    controls: Controls,
    k: int,
    tolerance: float = 0.0,
    *,
    lowest: bool = False,
    space: str = "mean",
    given: Given = None,
    unknowns: Unknowns = None,
    features: Features = None,
) -> Problem:
    """Ask which ``k`` controls have the highest means of T(y). The answer is a frozenset.

    With a ``tolerance``, a set is right if no control outside it beats one inside it by more than
    that. The other arguments are those of :func:`best_arm`.

    Examples
    --------
    >>> from expfam import poisson
    >>> problem = top_k(poisson(), ["north", "east", "south", "west"], k=2)
    >>> sorted(problem.lower_bound(mean=[5, 1, 3, 4]).answer)
    ['north', 'west']
    """
    models, k = models_of(families, controls), whole_number(k, "k")
    if k >= models.size:
        raise ProblemError(f"k must be less than the number of controls, {models.size}, not {k}")
    options = {"lowest": flag(lowest, "lowest"), "tolerance": tolerance_of(tolerance)}
    return preset_problem(
        "top_k", _question, models, (given, unknowns, features), k=k, **options, space=space
    )


def _question(
    models: Models, lowest: bool, tolerance: float, space: str, k: int | None = None
) -> Question:
    if by_parameter(space):
        lowest, tolerance = _in_means(models, lowest, tolerance)
    require_comparable(models)
    low, high = models.stated[0].mean_range
    if tolerance >= high - low:
        raise ProblemError(
            f"tolerance must be at least 0 and less than the width of the range of means "
            f"({low:g}, {high:g}), not {tolerance:g}"
        )
    if not tolerance:
        models.require_distinct(range(models.size))
    answers, k = Subset(models.names, k or 1, single=k is None), k or 1
    evaluator, pairs = partial(RankingEvaluator, k, lowest, tolerance), k * (models.size - k)
    return Question(models, answers, evaluator, pairs, tolerant=bool(tolerance))


def _in_means(models: Models, lowest: bool, tolerance: float) -> tuple[bool, float]:
    """Turn the direction and the tolerance from the usual parameter to the mean."""
    rows = [rows[0] for _, rows in models.groups]
    ranges = [models.parameter_range(row) for row in rows]
    low, high = max(r[0] for r in ranges), min(r[1] for r in ranges)
    low = low if math.isfinite(low) else min(high, 2) - 4
    points = low + (min(high, low + 4) - low) * np.array([0.2, 0.5, 0.8])
    first, *others = (models.mean_at(row, points) for row in rows)
    if not all(np.allclose(means, first, rtol=1e-9, atol=0) for means in others):
        raise ProblemError("to be ranked, the controls must have the same usual parameter")
    slopes = np.diff(first) / np.diff(points)
    if tolerance and not math.isclose(*slopes, rel_tol=1e-9):
        raise ProblemError(
            "the mean of T(y) is not linear in the usual parameter, so a tolerance on the "
            "parameter is no fixed gap between means. Give it with space='mean'"
        )
    return lowest ^ bool(slopes[0] < 0), float(f"{tolerance * abs(slopes[0]):.14g}")
