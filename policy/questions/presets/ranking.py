"""Which controls have the highest or lowest means."""

from functools import partial

from policy.errors import ProblemError
from policy.geometry.comparable import require_comparable
from policy.models.controls import Controls, Families, Models
from policy.questions.answers import Subset
from policy.questions.formulas.literals import parameter_line
from policy.questions.presets.options import preset_problem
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
    return preset_problem("best_arm", _question, **locals())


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
    return preset_problem("top_k", _question, **locals())


def _question(models: Models, lowest: bool, tolerance: float, space: str, k: int = 0) -> Question:
    """Without ``k``, the answer is the one best control, and not a set."""
    size, chosen = models.size, k or 1
    if k >= size:
        raise ProblemError(f"k must be less than the number of controls, {size}, not {k}")
    if size < 2:
        raise ProblemError("best_arm needs at least two controls")
    if space == "parameter":
        slope, _, _ = parameter_line(models, [rows[0] for _, rows in models.groups])
        if tolerance and not slope:
            raise ProblemError(
                "the mean of T(y) is not linear in the usual parameter, so a tolerance on the "
                "parameter is no fixed gap between means. Give it with space='mean'"
            )
        lowest = lowest == models.each[0].parameter_increasing()
        tolerance = float(f"{tolerance * abs(slope):.14g}")
    require_comparable(models)
    low, high = models.stated[0].mean_range
    if tolerance >= high - low:
        raise ProblemError(
            f"tolerance must be at least 0 and less than the width of the range of means "
            f"({low:g}, {high:g}), not {tolerance:g}"
        )
    if not tolerance:
        models.require_distinct(range(size))
    answers = Subset(models.names, chosen, single=not k)
    evaluator = partial(RankingEvaluator, chosen, lowest, tolerance)
    return Question(models, answers, evaluator, chosen * (size - chosen), tolerant=tolerance > 0)
