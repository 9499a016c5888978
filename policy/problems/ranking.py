"""Hypotheses about which controls have the highest or lowest means."""

import math
from itertools import combinations
from typing import Any

import numpy as np

from policy.allocation.base import Allocation
from policy.allocation.best_arm import follow_leader
from policy.allocation.cutting_planes import certify
from policy.allocation.pairwise import allocate_pairs
from policy.arguments import Floats, Indices, some_runs, whole_number
from policy.errors import ProblemError
from policy.problems.comparing import dense_projection, pace_of
from policy.problems.constraints import places
from policy.problems.geometry import (
    TARGET_GAP,
    Answer,
    Solution,
    Truth,
    gather,
)
from policy.problems.layout import (
    Controls,
    Families,
    flag,
    layout,
    tolerance_of,
)
from policy.problems.problem import Problem, wrap
from policy.problems.ranking_evidence import RankingEvidence

_MOST_RIGHT_SETS = 256


def best_arm(
    families: Families,
    controls: Controls,
    tolerance: float = 0.0,
    *,
    lowest: bool = False,
    space: str = "mean",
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

    Examples
    --------
    >>> from expfam import bernoulli
    >>> bound = best_arm(bernoulli(), 4).lower_bound(mean=[0.5, 0.45, 0.43, 0.4])
    >>> bound.answer, bound.weights.round(2).tolist(), round(bound.samples(alpha=0.1))
    (0, [0.42, 0.39, 0.14, 0.06], 1740)
    """
    models, names = layout(families, controls)
    if len(names) < 2:
        raise ProblemError("best_arm needs at least two controls")
    options = {"tolerance": tolerance_of(tolerance), "lowest": flag(lowest, "lowest")}
    return wrap(BestArm(models, names, **options, space=space))


def top_k(
    families: Families,
    controls: Controls,
    k: int,
    tolerance: float = 0.0,
    *,
    lowest: bool = False,
    space: str = "mean",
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
    models, names = layout(families, controls)
    k = whole_number(k, "k")
    if k >= len(names):
        raise ProblemError(f"k must be less than the number of controls, {len(names)}, not {k}")
    options = {"lowest": flag(lowest, "lowest"), "tolerance": tolerance_of(tolerance)}
    return wrap(Ranking(models, names, k=k, **options, space=space))


class Ranking(RankingEvidence):
    """The ``k`` best controls: the optimal weights, and which answers are right."""

    kind = "top_k"

    def plug_in(self, means: Floats) -> tuple[Indices, Floats]:
        return self._order(means)[: self.k], means

    def pace(self, costs: Floats | None) -> Floats:
        return pace_of(self._ratios, costs, self.space.size)

    def _prices(self, costs: Floats | None, shape: tuple[int, ...]) -> Floats:
        """Return the cost of one observation's worth of the first family, for each control."""
        prices = np.ones(shape) if self._ratios is None else self._ratios + np.zeros(shape)
        return prices if costs is None else prices * costs

    def _allocate(
        self, means: Floats, order: Indices, prices: Floats, tolerance: float, steps: int
    ) -> Allocation:
        split = self.space.size - self.k if self.lowest else self.k
        order = order[::-1] if self.lowest else order
        found = allocate_pairs(
            self.pairs, gather(means, order), gather(prices, order), split, tolerance, steps
        )
        weights = np.empty(order.shape)
        np.put_along_axis(weights, order, found.weights, axis=0)
        return found._replace(weights=weights)

    def weights(
        self, means: Floats, previous: Floats, tolerance: float, costs: Floats | None = None
    ) -> Floats:
        order, prices = self._order(means), self._prices(costs, means.shape)
        if self.k > 1:
            return self._allocate(means, order, prices, tolerance, 20).weights
        at = places(order, means.shape[1])
        ranked = means.take(at)
        even = costs is None and self._ratios is None
        cost = 1.0 if even else prices.take(at[1:]) / prices.take(at[0])
        found, failed = follow_leader(
            self.pairs, ranked, cost, previous.take(at), self.lowest, 4 * tolerance
        )
        if not self.tolerance:
            ties = np.flatnonzero(ranked[0] == ranked[1])
            if len(ties):
                tied = ranked.take(ties, axis=1) == ranked[0, ties]
                found[:, ties], failed[ties] = tied / tied.sum(axis=0), False
        weights = np.empty(means.shape)
        weights.put(at, found)
        if failed.any():
            means, order, prices = some_runs(np.flatnonzero(failed), means, order, prices)
            weights[:, failed] = self._allocate(means, order, prices, tolerance, 20).weights
        return weights

    def _right_orders(self, truth: Truth) -> tuple[Indices, int]:
        """Return an order for each right answer, unless there are too many, and their number."""
        order, k = self._order(truth.means)[:, 0], self.k
        if not self.tolerance:
            return order[:, None], 1
        scores, slack = self._scores(truth)
        ranked = scores[order]
        sure = int((ranked[:k] > ranked[k] + slack).sum())
        candidates = range(sure, int((ranked + slack >= ranked[k - 1]).sum()))
        number = math.comb(len(candidates), k - sure)
        if k > 1 and number > _MOST_RIGHT_SETS:
            return order[:, None], number
        orders = []
        for chosen in combinations(candidates, k - sure):
            members = [*range(sure), *chosen]
            if ranked[members].min() + slack >= np.delete(ranked, members).max():
                orders.append(np.concatenate([order[members], np.delete(order, members)]))
        return np.column_stack(orders), len(orders)

    def solve(self, truth: Truth, costs: Floats | None = None) -> Solution:
        orders, right = self._right_orders(truth)
        means, prices = truth.means + np.zeros(orders.shape), self._prices(costs, orders.shape)
        found = self._allocate(means, orders, prices, TARGET_GAP / 100, 200)
        if self.tolerance:
            for run in np.flatnonzero(~(found.upper - found.lower <= TARGET_GAP * found.lower)):
                # Cutting planes cope where a tolerance leaves a control no weight.
                sides = np.meshgrid(orders[: self.k, run], orders[self.k :, run])
                high, low = (side.ravel() for side in (sides[::-1] if self.lowest else sides))
                project = dense_projection(self.pairs, high, low, prices[:, :1])
                cut = certify(project, truth.means, np.ones((len(high), 1), dtype=bool), TARGET_GAP)
                for whole, part in zip(found, cut, strict=True):
                    whole[..., run] = part[..., 0]
        best = [int(np.argmax(found.lower >= found.lower.max() * (1 - TARGET_GAP / 10)))]
        upper = found.upper.max(keepdims=True)
        allocation = Allocation(found.weights[:, best], found.lower[best], upper)
        answer = self.answer(orders[: self.k, best[0]])
        return Solution(answer, allocation, right, right > orders.shape[1])

    def _scores(self, truth: Truth) -> tuple[Floats, float]:
        """Return numbers that are larger for better controls, and the tolerance on them."""
        # Natural parameters keep their order where the means of one family round to a tie.
        by_natural = not self.tolerance and len(set(self.space.families)) == 1
        scores = (truth.natural if by_natural else truth.means)[:, 0] * (-1 if self.lowest else 1)
        return scores, self.tolerance + (4 * np.spacing(abs(scores).max()) if self.tolerance else 0)

    def judge(self, truth: Truth, answers: set[Answer]) -> set[Answer]:
        scores, slack = self._scores(truth)

        def right(answer: Any) -> bool:
            members = self._members(answer)
            inside = np.array([control in members for control in self.controls])
            return bool(scores[inside].min() + slack >= scores[~inside].max())

        return set(filter(right, answers))

    def _members(self, answer: Any) -> Any:
        return answer

    def answer(self, code: Indices) -> Answer:
        return frozenset(self.controls[row] for row in code)

    def is_answer(self, answer: Answer) -> bool:
        members = self._members(answer)
        return (
            isinstance(members, frozenset)
            and len(members & set(self.controls)) == len(members) == self.k
        )


class BestArm(Ranking):
    """The one best control, whose answer is that control and not a set."""

    kind = "best_arm"

    def _members(self, answer: Any) -> Any:
        return frozenset([answer])

    def answer(self, code: Indices) -> Answer:
        return self.controls[code[0]]
