"""Which controls have the highest or lowest means."""

import math

import numpy as np

from policy.arguments import Indices, whole_number
from policy.constraints.base import LARGE
from policy.constraints.pair import Pairs, require_comparable
from policy.constraints.within import require_distinct, within
from policy.errors import ProblemError
from policy.models.controls import Controls, Families, Models, models_of
from policy.questions.answers import Subset
from policy.questions.presets.options import by_parameter, flag, preset_problem, tolerance_of
from policy.questions.problem import Problem
from policy.questions.question import Question, Ranking
from policy.questions.sets import EVERYTHING, All, Any, AtLeast, Atoms, Claims, Select, Sets
from policy.questions.structure.knowledge import Features, Given, Unknowns

#: The most pairs that a claim may try beyond those that it needs, over all claims together.
_MOST_SPARE = 2**18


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
        require_distinct(models, np.arange(models.size))
    answers, k = Subset(models.names, k or 1, single=k is None), k or 1
    claims = _RankClaims(models, k, lowest, tolerance)
    leaders, rest, table = claims.leaders, claims.rest, claims.tolerant
    nearest = claims.beats(leaders[-1:], rest[:1], tolerance)
    screen: Sets | None = Any(nearest)
    closest = Any(Select([table]))
    # Within a structure, any pair may be the closest.
    if math.prod(table.shape) > LARGE and models.structure is None:
        edges = (
            claims.beats(leaders, rest[:1], tolerance),
            claims.beats(leaders[-1:], rest, tolerance),
        )
        closest, screen = Any(Select(edges)), None if tolerance else screen
    elif tolerance:
        # Within a tolerance, a control that is behind may take the lead with evidence in hand.
        overtaking = Atoms(claims.beats(rest[:, None], leaders[None], tolerance).constraints)
        screen = All(Select([nearest, overtaking]))
    known = Claims(claims(0).shape[0])
    return Question(
        models,
        answers,
        [table],
        claims(0),
        _settled(known, k, models.size, 0),
        _settled(known, k, models.size, 2 * models.size * bool(tolerance)),
        constraints=k * (models.size - k),
        tolerant=bool(tolerance),
        ranking=Ranking(k, lowest, claims, screen, closest),
    )


class _RankClaims:
    """That a control is out, and that it is in; with a tolerance, also that it is clearly so.

    A control is out once k others beat it, and in once it beats all but k - 1. Either claim is
    wrong only if a control outside the true top k was found to beat one inside it, and there are
    k (U - k) such pairs. A control that is in counts as beating all others, and one that is out
    as beaten by all. With a tolerance, all are settled once every leader nearly beats all the rest.
    """

    def __init__(self, models: Models, k: int, lowest: bool, tolerance: float) -> None:
        self._models, self._k, self._lowest, self._tolerance = models, k, lowest, tolerance
        self.leaders, self.rest = np.arange(k), np.arange(k, models.size)
        self.tolerant = self.beats(self.leaders[:, None], self.rest[None], tolerance)
        self._built: dict[int, Sets] = {}

    def beats(self, winners: Indices, losers: Indices, slack: float) -> Atoms:
        """Return the constraints whose refutation shows that winners beat losers less a slack."""
        size, sides = self._models.size, (losers, winners) if self._lowest else (winners, losers)
        pairs = within(self._models, Pairs(self._models, *sides, slack))
        if slack >= 0:
            return Atoms(pairs, settled_by=[size + winners, losers])
        # Any number of controls may be right, so the union is over all ordered pairs.
        share = math.log(self._k * (size - self._k) / (size * (size - 1)))
        return Atoms(pairs, share, mirrored=True)

    def __call__(self, breadth: int) -> Sets:
        size, k = self._models.size, self._k
        breadth = min(breadth, size, _MOST_SPARE // size) * (k == 1 or k * size <= _MOST_SPARE)
        if breadth not in self._built:
            places = np.arange(size)
            index = np.array([np.where(places < k, EVERYTHING, places - k), places + size - k])
            index[1, 0 if k == 1 else k :] = EVERYTHING
            claims: Sets = Select(self._out_and_in(0.0, breadth), index.ravel())
            if self._tolerance:
                within = Any(Any(self.tolerant, likeliest=-1))
                both = [2 * size + 0 * index, np.arange(2 * size).reshape(2, -1)]
                both[0][0, :k] = both[0][1, k:] = EVERYTHING
                either = All(Select([claims, within], np.reshape(both, (2, -1))))
                clear = Select(self._out_and_in(-self._tolerance, breadth), index.ravel())
                claims = Select([either, clear])
            self._built[breadth] = claims
        return self._built[breadth]

    def _out_and_in(self, slack: float, breadth: int) -> list[Sets]:
        size, k = self._models.size, self._k
        winners, losers = (
            np.arange(min(k + breadth, size - 1)),
            np.arange(max(k - breadth, 1), size),
        )
        above = below = self.beats(winners[:, None], self.rest[None], slack)
        out = AtLeast(len(winners) - k + 1, above, likeliest=-1)
        if k == 1:
            return [out]
        if breadth:
            below = self.beats(self.leaders[:, None], losers[None], slack)
        return [out, AtLeast(len(losers) - (size - k) + 1, below, axis=1, likeliest=0)]


def _settled(claims: Claims, k: int, size: int, start: int) -> Sets:
    """Leave out or choose each place by its own claim, or because the other side is complete."""
    places = np.arange(size)
    out, inside = Select([claims], start + places), Select([claims], start + size + places)
    complete = [AtLeast(size - k + 1, inside), AtLeast(k + 1, out)]
    others = np.where([places >= k, places < k], [[2 * size], [2 * size + 1]], EVERYTHING)
    return All(Select([out, inside, *complete], np.array([[places, size + places], others])))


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
