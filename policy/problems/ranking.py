"""Hypotheses about which controls have the highest or lowest means."""

import math
from typing import Any

import numpy as np

from policy.allocation.best_arm import follow_leader
from policy.allocation.cutting_planes import certify
from policy.allocation.pairwise import allocate_pairs
from policy.arguments import Floats, Indices, Mask, some_runs
from policy.errors import ProblemError
from policy.models.exponential_family import Space
from policy.problems.geometry import (
    TARGET_GAP,
    Allocation,
    Answer,
    Control,
    Evidence,
    Geometry,
    Solution,
    Truth,
    gather,
)
from policy.projection.pairwise import Pairs, constant_variance
from policy.projection.projectors import Projection


class Ranking(Geometry):
    """The ``k`` best controls, as the pairs of a chosen control and another.

    An answer's code is the indices of its controls. An *order* lists the controls from best to
    worst, and "best" means lowest when ``lowest`` is set.
    """

    loose_ceiling = True

    def __init__(
        self,
        space: Space,
        controls: tuple[Control, ...],
        k: int,
        *,
        lowest: bool,
        single: bool = False,
        tolerance: float = 0.0,
    ) -> None:
        super().__init__(space, controls)
        self.k, self.lowest, self.single, self.tolerance = k, lowest, single, tolerance
        self.constraints = k * (space.size - k)
        self.width = max(self.constraints, space.size)
        self.cost = _relative_variances(space, controls)
        self._equal_costs = bool((self.cost == 1).all())
        self.pairs = Pairs(space.families[0], tolerance)

    def _order(self, means: Floats) -> Indices:
        return (means if self.lowest else -means).argsort(axis=0, kind="stable")

    def _contest(
        self,
        counts: Floats,
        means: Floats,
        regret: Floats | None,
        winners: Indices,
        *,
        losers: Indices,
        pairs: Pairs | None = None,
        rough: bool = False,
    ) -> Floats:
        """The evidence that each of ``winners`` beats each of ``losers``; the two broadcast."""
        if not self._equal_costs:
            counts = counts / self.cost
        high, low = (losers, winners) if self.lowest else (winners, losers)
        parts = gather(counts, high), gather(counts, low), gather(means, high), gather(means, low)
        loss = (pairs or self.pairs).loss(*parts, rough=rough)
        return loss if regret is None else loss - gather(regret, high) - gather(regret, low)

    def ceiling(
        self, counts: Floats, means: Floats, regret: Floats | None, witnesses: Floats | None
    ) -> Floats:
        closest = self._order(means)[self.k - 1 : self.k + 1]
        if self.tolerance:
            return self._contest(counts, means, regret, closest[0], losers=closest[1], rough=True)
        runs = means.shape[1]
        places = (closest[::-1] if self.lowest else closest) * runs + np.arange(runs)
        counts = counts if self._equal_costs else counts / self.cost
        loss = self.pairs.ordered_loss(counts.take(places), means.take(places))
        if regret is not None:
            paid = regret.take(places)
            loss -= paid[0] + paid[1]
        return loss

    def evidence(self, counts: Floats, means: Floats, regret: Floats | None) -> Evidence:
        order = self._order(means)
        chosen, rest = order[: self.k], order[self.k :]
        margins = self._contest(counts, means, regret, chosen[:, None], losers=rest[None]).min(
            axis=0
        )
        if regret is not None and self.k == 1 and not self.tolerance:
            self._let_others_win(counts, means, regret, order, margins)
        statistic = margins.min(axis=0)
        return Evidence(statistic, np.zeros_like(statistic), chosen)

    def _let_others_win(
        self, counts: Floats, means: Floats, regret: Floats, order: Indices, margins: Floats
    ) -> None:
        """Raise the smallest margins: any control ahead of another may rule it out."""
        checked = np.zeros(margins.shape, dtype=bool)
        checked[0] = True
        places = np.arange(len(order))[:, None]
        while True:
            weakest = margins.argmin(axis=0)
            runs = np.flatnonzero(~checked[weakest, np.arange(len(weakest))])
            if not len(runs):
                return
            weakest = weakest[runs]
            wins = self._contest(
                *some_runs(runs, counts, means, regret, order), losers=order[weakest + 1, runs]
            )
            margins[weakest, runs] = np.where(places <= weakest, wins, -np.inf).max(axis=0)
            checked[weakest, runs] = True

    def eliminated(
        self, counts: Floats, means: Floats, regret: Floats | None, threshold: float
    ) -> tuple[frozenset[Answer], frozenset[Answer]]:
        everyone = np.arange(self.space.size)[:, None]
        clearly = Pairs(self.pairs.family, -self.tolerance) if self.tolerance else None
        wins = self._contest(
            counts, means, regret, everyone[:, None], losers=everyone, pairs=clearly
        )
        if self.tolerance and regret is not None:
            # Any number of controls may be right, so the union is over all pairs.
            threshold += math.log(self.space.size / 2)
        beats = wins[..., 0] >= threshold
        # A control beaten by k others is beaten by one outside any set of k that contains it.
        out, inside = beats.sum(axis=0) >= self.k, beats.sum(axis=1) >= self.space.size - self.k
        return self.named(out), self.named(~out if (~out).sum() == self.k else inside)

    def plug_in(self, means: Floats) -> tuple[Indices, Floats]:
        return self._order(means)[: self.k], means

    def _allocate(self, means: Floats, order: Indices, tolerance: float, steps: int) -> Allocation:
        split = self.space.size - self.k if self.lowest else self.k
        order = order[::-1] if self.lowest else order
        found = allocate_pairs(
            self.pairs, gather(means, order), self.cost[order, 0], split, tolerance, steps
        )
        weights = np.empty(order.shape)
        np.put_along_axis(weights, order, found.weights, axis=0)
        return found._replace(weights=weights)

    def weights(self, means: Floats, previous: Floats, tolerance: float) -> Floats:
        order = self._order(means)
        if self.k > 1:
            return self._allocate(means, order, tolerance, 20).weights
        runs = means.shape[1]
        places = order * runs + np.arange(runs)
        ranked = means.ravel().take(places)
        cost = 1.0 if self._equal_costs else self.cost[order[1:], 0] / self.cost[order[0], 0]
        found, failed = follow_leader(
            self.pairs, ranked, cost, previous.ravel().take(places), self.lowest, 4 * tolerance
        )
        if not self.tolerance:
            ties = np.flatnonzero(ranked[0] == ranked[1])
            if len(ties):
                tied = ranked.take(ties, axis=1) == ranked[0, ties]
                found[:, ties], failed[ties] = tied / tied.sum(axis=0), False
        weights = np.empty(means.shape)
        weights.ravel()[places] = found
        if failed.any():
            means, order = some_runs(np.flatnonzero(failed), means, order)
            weights[:, failed] = self._allocate(means, order, tolerance, 20).weights
        return weights

    def solve(self, truth: Truth) -> Solution:
        order = self._order(truth.means)
        right = len(self.judge(truth, set(self.controls))) if self.tolerance else 1
        orders = np.repeat(order, right, axis=1)
        orders[0], orders[range(right), range(right)] = order[:right, 0], order[0, 0]
        found = self._allocate(np.repeat(truth.means, right, axis=1), orders, TARGET_GAP / 100, 200)
        if self.tolerance:
            for run in np.flatnonzero(~(found.upper - found.lower <= TARGET_GAP * found.lower)):
                for whole, part in zip(found, self._cut(truth.means, orders[:, run]), strict=True):
                    whole[..., run] = part[..., 0]
        best = [int(np.argmax(found.lower >= found.lower.max() * (1 - TARGET_GAP / 10)))]
        upper = found.upper.max(keepdims=True)
        allocation = Allocation(found.weights[:, best], found.lower[best], upper)
        return Solution(self.answer(orders[: self.k, best[0]]), allocation, right)

    def _cut(self, means: Floats, order: Indices) -> Allocation:
        """Solve by cutting planes, which cope where a tolerance leaves a control no weight."""
        pairs = np.broadcast_arrays(order[0], order[1:])
        high, low = pairs[::-1] if self.lowest else pairs
        each = np.arange(len(high))

        def project(weights: Floats, means: Floats, wanted: Mask, precision: float) -> Projection:
            weights = np.maximum(weights, 1e-12)
            counts = weights / self.cost
            met = self.pairs.meet(counts[high], counts[low], means[high], means[low])
            divergences = np.zeros((len(high), *means.shape))
            divergences[each, high], divergences[each, low] = met[2:]
            return Projection(met.value, met.value, divergences, divergences / self.cost)

        return certify(project, means, np.ones((len(high), 1), dtype=bool), TARGET_GAP)

    def judge(self, truth: Truth, answers: set[Answer]) -> set[Answer]:
        # Natural parameters keep their order where the means of one family round to a tie.
        by_natural = self._equal_costs and not self.tolerance and len(set(self.space.families)) == 1
        scores = (truth.natural if by_natural else truth.means)[:, 0] * (-1 if self.lowest else 1)
        slack = self.tolerance + (4 * np.spacing(abs(scores).max()) if self.tolerance else 0)

        def right(answer: Any) -> bool:
            members = {answer} if self.single else answer
            inside = np.array([control in members for control in self.controls])
            return bool(scores[inside].min() + slack >= scores[~inside].max())

        return set(filter(right, answers))

    def answer(self, code: Indices) -> Answer:
        members = [self.controls[row] for row in code]
        return members[0] if self.single else frozenset(members)

    def is_answer(self, answer: Answer) -> bool:
        members = frozenset([answer]) if self.single else answer
        return (
            isinstance(members, frozenset)
            and len(members & set(self.controls)) == len(members) == self.k
        )

    def description(self) -> dict[str, Any]:
        if self.single:
            return {"kind": "best_arm", "tolerance": self.tolerance, "lowest": self.lowest}
        return {"kind": "top_k", "k": self.k, "lowest": self.lowest}


def _relative_variances(space: Space, controls: tuple[Control, ...]) -> Floats:
    """Return each control's variance over the first one's, at equal means."""
    first = space.families[0]
    ratios = np.ones((space.size, 1))
    for row, family in enumerate(space.families):
        if family == first:
            continue
        variance, base = constant_variance(family), constant_variance(first)
        if variance is None or base is None:
            raise ProblemError(
                f"controls {controls[0]!r} and {controls[row]!r} have different families "
                f"({first.name} and {family.name}). Across families, one mean being above another "
                "need not be a convex set of natural parameters, so the ranking cannot be solved "
                "exactly. Use one family, or Gaussians with known variances, or state the "
                "hypotheses as a Problem over boxes of means."
            )
        ratios[row] = variance / base
    return ratios
