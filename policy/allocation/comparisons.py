"""Optimal weights for questions that compare each of some controls with each of some others."""

import math
from itertools import combinations
from typing import Any, cast

import numpy as np

from policy.allocation.base import TARGET_GAP, Allocation, Solution
from policy.allocation.cutting_planes import certify
from policy.allocation.general import GeneralSolver, projection
from policy.allocation.one_leader import follow_leader
from policy.allocation.pairwise import allocate_pairs
from policy.arguments import Floats, Indices, gather, places, some_runs
from policy.constraints.pair import Pairs
from policy.errors import ProblemError
from policy.models.controls import Truth
from policy.projection.pairwise import PairProjection, PairProjector
from policy.questions.question import Question

_MOST_RIGHT_SETS = 256
#: The most pairs for which weights are optimised while a test runs, and in a lower bound.
_MOST_TRACKED, _MOST_SOLVED = 2**15, 2**22


def _prices(pairs: Pairs, costs: Floats | None, shape: tuple[int, ...]) -> Floats:
    """Return the cost of one observation's worth of the pairs' family, for each control."""
    prices = np.ones(shape) if pairs.variances is None else pairs.variances + np.zeros(shape)
    return prices if costs is None else prices * costs


class LeadersAgainstRest:
    """Each of the first ``k`` controls against each of the others. An *order* is best first."""

    def __init__(self, question: Question) -> None:
        assert question.ranking is not None
        self.models, self.k, self.lowest = (
            question.models,
            question.ranking.k,
            question.ranking.lowest,
        )
        self.pairs = cast(Pairs, question.kinds[0])
        self.tolerance, self._number = self.pairs.shift, math.prod(self.pairs.shape)

    def _order(self, means: Floats) -> Indices:
        return (means if self.lowest else -means).argsort(axis=0, kind="stable")

    def _allocate(
        self, means: Floats, order: Indices, prices: Floats, tolerance: float, steps: int
    ) -> Allocation:
        split = len(order) - self.k if self.lowest else self.k
        order = order[::-1] if self.lowest else order
        arguments = self.pairs.projector, gather(means, order), gather(prices, order), split
        if self.k > 1 and self._number > _MOST_TRACKED and steps <= 20:
            found = _against_the_nearest(*arguments)
        else:
            found = allocate_pairs(*arguments, tolerance, steps)
        weights = np.empty(order.shape)
        np.put_along_axis(weights, order, found.weights, axis=0)
        return found._replace(weights=weights)

    def weights(
        self, means: Floats, previous: Floats, tolerance: float, costs: Floats | None
    ) -> Floats:
        order, prices = self._order(means), _prices(self.pairs, costs, means.shape)
        if self.k > 1:
            return self._allocate(means, order, prices, tolerance, 20).weights
        at = places(order, means.shape[1])
        ranked = means.take(at)
        even = costs is None and self.pairs.variances is None
        cost = 1.0 if even else prices.take(at[1:]) / prices.take(at[0])
        found, failed = follow_leader(
            self.pairs.projector, ranked, cost, previous.take(at), self.lowest, 4 * tolerance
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

    def right_orders(self, truth: Truth) -> tuple[Indices, int]:
        """Return an order for each right answer, unless there are too many, and their number."""
        order, k = self._order(truth.means)[:, 0], self.k
        if not self.tolerance:
            return order[:, None], 1
        ranked = truth.means[order, 0] * (-1 if self.lowest else 1)
        slack = self.tolerance + 4 * np.spacing(abs(ranked).max())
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

    def solve(self, truth: Truth, costs: Floats | None) -> Solution:
        if self._number > _MOST_SOLVED:
            raise ProblemError(
                f"the lower bound would weigh {self._number:,} pairs of controls, and the limit is "
                f"{_MOST_SOLVED:,}. Tests and simulations of this problem run without it"
            )
        orders, right = self.right_orders(truth)
        means, prices = (
            truth.means + np.zeros(orders.shape),
            _prices(self.pairs, costs, orders.shape),
        )
        found = self._allocate(means, orders, prices, TARGET_GAP / 100, 200)
        unfinished = ~(found.upper - found.lower <= TARGET_GAP * found.lower)
        for run in np.flatnonzero(unfinished) if self.tolerance else ():
            # Cutting planes cope where a tolerance leaves a control no weight.
            high, low = np.broadcast_arrays(*(orders[each, run] for each in self.pairs.controls))
            pairs = Pairs(self.models, high.T.ravel(), low.T.ravel(), self.tolerance)
            every = np.ones((high.size, 1), dtype=bool)
            cut = certify(projection([pairs], costs), truth.means, every, TARGET_GAP)
            for whole, part in zip(found, cut, strict=True):
                whole[..., run] = part[..., 0]
        best = int(np.argmax(found.lower >= found.lower.max() * (1 - TARGET_GAP / 10)))
        upper = found.upper.max(keepdims=True)
        allocation = Allocation(found.weights[:, [best]], found.lower[[best]], upper)
        code = (orders[:, best].argsort() < self.k).tolist()
        return Solution(code, allocation, right, right > orders.shape[1])


def _against_the_nearest(
    pairs: PairProjector, means: Floats, cost: Floats, split: int
) -> Allocation:
    """A heuristic: weigh each control inversely as its evidence against its nearest rival."""
    high, low = slice(split - 1, split), slice(split, split + 1)
    above = pairs.bound(1 / cost[:split], 1 / cost[low], means[:split], means[low])
    below = pairs.bound(1 / cost[high], 1 / cost[split:], means[high], means[split:])
    need = 1 / np.clip(np.concatenate([above, below]), 1e-200, 1e200)
    return Allocation(need / need.sum(axis=0), 0 * need[0], need[0] + np.inf)


class _EitherSide(PairProjector):
    """Projections of a baseline, as "high", and another control onto the farther constraint."""

    def __init__(self, above: PairProjector, below: PairProjector) -> None:
        self.above, self.below = above, below
        self.family, self.plain = above.family, False

    def meet(self, w_high: Floats, w_low: Floats, high: Floats, low: Floats) -> PairProjection:
        up = self.above.project(w_low, w_high, low, high)
        down = self.below.project(w_high, w_low, high, low)
        flipped = up.value, up.point, up.low_divergence, up.high_divergence
        return PairProjection(*np.where(up.value > down.value, flipped, down))

    def bound(self, w_high: Floats, w_low: Floats, high: Floats, low: Floats) -> Floats:
        up = self.above.bound(w_low, w_high, low, high)
        return np.maximum(up, self.below.bound(w_high, w_low, high, low))


class OneAgainstEach(GeneralSolver):
    """Each of the other controls against one, on whichever side is the easier."""

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        above, below = self._pairs = list[Any](question.kinds)
        self._either = _EitherSide(above.projector, below.projector)
        self._order = np.concatenate(below.controls)

    def _allocate(self, means: Floats, costs: Floats | None, gap: float, steps: int) -> Allocation:
        order, prices = self._order, _prices(self._pairs[0], costs, means.shape)
        found = allocate_pairs(self._either, means[order], prices[order], 1, gap, steps)
        return found._replace(weights=found.weights[order.argsort()])

    def weights(
        self, means: Floats, previous: Floats, tolerance: float, costs: Floats | None
    ) -> Floats:
        return self._allocate(means, costs, tolerance, 20).weights

    def allocate(self, code: Indices, means: Floats, costs: Floats | None) -> Allocation:
        found = self._allocate(means, costs, TARGET_GAP / 100, 200)
        if found.upper - found.lower <= TARGET_GAP * found.lower:
            return found
        return super().allocate(code, means, costs)
