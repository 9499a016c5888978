"""Hypotheses about which controls have the highest or lowest means."""

import math
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np

from policy.allocation.base import Allocation
from policy.allocation.best_arm import follow_leader
from policy.allocation.cutting_planes import certify
from policy.allocation.pairwise import allocate_pairs
from policy.arguments import Control, Floats, Indices, Mask, some_runs, whole_number
from policy.errors import ProblemError
from policy.models.base import Models, Summary
from policy.problems.comparing import comparisons, dense_projection, pace_of, project_pairs
from policy.problems.constraints import Comparisons, Score, places
from policy.problems.geometry import (
    TARGET_GAP,
    Alternatives,
    Answer,
    Evidence,
    Geometry,
    Progress,
    Solution,
    Truth,
    Verdict,
    gather,
)
from policy.problems.layout import (
    Controls,
    Families,
    by_parameter,
    flag,
    layout,
    mean_at,
    parameter_range,
    tolerance_of,
    variance_ratios,
)
from policy.problems.problem import Problem, wrap
from policy.projection.pairwise import Pairs

#: The most pairs that are held at a time when every control is compared with every other.
_PAIRS = 2**18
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
    *,
    lowest: bool = False,
    tolerance: float = 0.0,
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


class Ranking(Geometry):
    """The ``k`` best controls, as the pairs of a chosen control and another.

    An answer's code is the indices of its controls. An *order* lists the controls from best to
    worst. The claims are that a control is out, and that it is in; with a tolerance, also that it
    is out of, and in, every right answer.
    """

    kind = "top_k"
    loose_ceiling = True
    races = True

    def __init__(self, models: Models, controls: tuple[Control, ...], **options: Any) -> None:
        super().__init__(models, controls, **options)
        size, self.k = len(controls), options.get("k", 1)
        ratios = variance_ratios(models, controls)
        self._ratios = None if (ratios == 1).all() else ratios
        self.lowest, self.tolerance = options["lowest"], options["tolerance"]
        if by_parameter(options["space"]):
            self._restate_in_means()
        low, high = models.each[0].mean_range
        if self.tolerance >= high - low:
            raise ProblemError(
                f"tolerance must be at least 0 and less than the width of the range of means "
                f"({low:g}, {high:g}), not {self.tolerance:g}"
            )
        self.constraints = self.k * (size - self.k)
        self.claims, self.involves = size * (4 if self.tolerance else 2), 2
        self.width = max(self.constraints, size)
        family = self.space.families[0]
        self.pairs, self._exactly = Pairs(family, self.tolerance), Pairs(family)
        self._clearly = Pairs(family, -self.tolerance)

    def _restate_in_means(self) -> None:
        """Turn the direction and the tolerance from the usual parameter to the mean."""
        each = {id(m): (m, c) for m, c in zip(self.models.each, self.controls, strict=True)}
        ranges = [parameter_range(*pair) for pair in each.values()]
        low, high = max(r[0] for r in ranges), min(r[1] for r in ranges)
        low = low if math.isfinite(low) else min(high, 2) - 4
        points = low + (min(high, low + 4) - low) * np.array([0.2, 0.5, 0.8])
        first, *others = (mean_at(model, points) for model, _ in each.values())
        if not all(np.allclose(means, first, rtol=1e-9, atol=0) for means in others):
            raise ProblemError("to be ranked, the controls must have the same usual parameter")
        slopes = np.diff(first) / np.diff(points)
        if self.tolerance and not math.isclose(*slopes, rel_tol=1e-9):
            raise ProblemError(
                "the mean of T(y) is not linear in the usual parameter, so a tolerance on the "
                "parameter is no fixed gap between means. Give it with space='mean'"
            )
        self.lowest ^= bool(slopes[0] < 0)
        self.tolerance = float(f"{self.tolerance * abs(slopes[0]):.14g}")

    def _order(self, means: Floats, established: Mask | None = None) -> Indices:
        keys = means if self.lowest else -means
        if established is not None and established.any():
            out, inside = self._flags(established)
            keys = np.where(out, np.inf, np.where(inside, -np.inf, keys))
        return keys.argsort(axis=0, kind="stable")

    def _flags(self, established: Mask) -> tuple[Mask, Mask]:
        size = self.space.size
        return established[:size], established[size : 2 * size]

    def _beats(
        self, data: Summary, pairs: Pairs, winners: Indices, losers: Indices, **options: Any
    ) -> Comparisons:
        """The constraints that keep ``winners`` from beating ``losers``, at flat indices."""
        high, low = (losers, winners) if self.lowest else (winners, losers)
        return comparisons(pairs, data, self._ratios, high, low, **options)

    def ceiling(self, data: Summary, score: Score, witnesses: Floats | None) -> Floats:
        closest = places(self._order(data.means)[self.k - 1 : self.k + 1], data.means.shape[1])
        if self.tolerance:
            return score(self._beats(data, self.pairs, *closest, rough=True))
        closest = closest[::-1] if self.lowest else closest
        weights = data.weights if self._ratios is None else data.weights / self._ratios
        losses = self.pairs.ordered_loss(weights.take(closest), data.means.take(closest))
        return score(Comparisons(data, losses, *closest))

    def evidence(self, data: Summary, score: Score) -> Evidence:
        order = self._order(data.means)
        at = places(order, order.shape[1])
        margins = score(self._beats(data, self.pairs, at[: self.k, None], at[None, self.k :]))
        margins = margins.min(axis=0)
        if self.k == 1 and not self.tolerance:
            self._let_others_win(data, score, at, margins)
        return Evidence(margins.min(axis=0), order[: self.k])

    def _let_others_win(self, data: Summary, score: Score, at: Indices, margins: Floats) -> None:
        """Raise the smallest margins: any control ahead of another may rule it out."""
        checked = np.zeros(margins.shape, dtype=bool)
        checked[0] = True
        ranks = np.arange(len(at))[:, None]
        while True:
            weakest = margins.argmin(axis=0)
            runs = np.flatnonzero(~checked[weakest, np.arange(len(weakest))])
            if not len(runs):
                return
            weakest = weakest[runs]
            wins = score(self._beats(data, self.pairs, at[:, runs], at[weakest + 1, runs]))
            margins[weakest, runs] = np.where(ranks <= weakest, wins, -np.inf).max(axis=0)
            checked[weakest, runs] = True

    def progress(
        self,
        data: Summary,
        score: Score,
        established: Mask,
        *,
        rough: bool = False,
        witnesses: Floats | None = None,
        enough: float | None = None,
    ) -> Progress:
        """A control is out once k others that are not out beat it, and in likewise.

        This is safe by induction: if the claims so far are right, a control of the true top k
        that loses to all k of those loses to one outside it.
        """
        size, k, runs = self.space.size, self.k, established.shape[1]
        out, inside = self._flags(established)
        at = places(self._order(data.means, established), runs)

        def table(pairs: Pairs, winners: Indices, losers: Indices, wanted: Any = True) -> Floats:
            winners, losers = winners[:, None], losers[None]
            known = inside.take(winners) | out.take(losers)
            wanted = wanted & ~known & ~out.take(winners) & ~inside.take(losers)
            found = score(self._beats(data, pairs, winners, losers, wanted=wanted, rough=rough))
            return np.where(wanted, found, np.where(known, np.inf, -np.inf))

        def clear_table(pairs: Pairs, winners: Indices, losers: Indices, wanted: Any) -> Floats:
            # Any number of controls may be right, so the union is over all ordered pairs.
            share = math.log(self.constraints / (size * (size - 1)))
            winners, losers = winners[:, None], losers[None]
            options = {"wanted": wanted, "rough": rough, "log_share": share}
            return score(self._beats(data, pairs, winners, losers, **options))

        evidence = np.full(established.shape, -np.inf)
        statistic = self._fill(evidence[: 2 * size], table, self._exactly, at, enough)
        if self.tolerance:
            statistic = table(self.pairs, at[:k], at[k:]).min(axis=(0, 1))
            for claims, rows in ((evidence[:size], at[k:]), (evidence[size:], at[:k])):
                claims.put(rows, np.maximum(claims.take(rows), statistic))
            clear = established[2 * size :]

            def open_table(pairs: Pairs, winners: Indices, losers: Indices, wanted: Any) -> Floats:
                done = clear[size:].take(winners)[:, None] & clear.take(losers)[None]
                return clear_table(pairs, winners, losers, wanted & ~done)

            plain = places(self._order(data.means), runs)
            self._fill(evidence[2 * size :], open_table, self._clearly, plain, enough)
            evidence[2 * size :][clear] = -np.inf
        settled = out | inside
        evidence[:size][settled] = evidence[size : 2 * size][settled] = -np.inf
        return Progress(evidence, statistic)

    def _fill(
        self, evidence: Floats, table: Any, pairs: Pairs, at: Indices, enough: float | None
    ) -> Floats:
        """Write the evidence for out and for in, and return the least for the leaders' pairs."""
        size, k = self.space.size, self.k
        if enough is None:
            wins = table(pairs, at[:k], at[k:], True)
            against = wins.min(axis=0)
            evidence.put(at[k:], against)
            if k > 1:
                evidence[size:].put(at[:k], wins.min(axis=1))
            return against.min(axis=0)
        start = min(max(k, 256 // size), size)
        wins = table(pairs, at[:start], at, True)
        evidence[size:].put(at[:k], np.sort(wins[:k], axis=1)[:, k])
        best = np.sort(wins, axis=0)[-k:]
        while start < size:
            columns = start + np.flatnonzero((best[0, start:] < enough).any(axis=1))
            if not len(columns):
                break
            end = start + max(1, _PAIRS // len(columns))
            more = table(pairs, at[start:end], at[columns], True)
            best[:, columns] = np.sort(np.concatenate([best[:, columns], more]), axis=0)[-k:]
            start = end
        evidence.put(at, best[0])
        return wins[:k, k:].min(axis=(0, 1))

    def reach(
        self, data: Summary, score: Score, established: Mask | None, witnesses: Floats | None
    ) -> Floats:
        size, runs = data.means.shape
        if size > 64 and (self.tolerance or established is not None):
            return np.full(runs, np.inf)
        if established is not None and self.k == 1 and not self.tolerance:
            return self._widest_gap(data, score, established[:size])
        found = super().reach(data, score, established, witnesses)
        if self.tolerance:
            # A control that is behind may take the lead, with more data than the present leader.
            at = places(self._order(data.means, established), runs)
            rest, leaders = at[self.k :, None], at[None, : self.k]
            swapped = score(self._beats(data, self.pairs, rest, leaders, rough=True))
            if established is not None:
                swapped[established.take(rest[:, 0])[:, None].repeat(self.k, axis=1)] = -np.inf
            found = np.maximum(found, swapped.max(axis=(0, 1)))
        return found

    def _widest_gap(self, data: Summary, score: Score, out: Mask) -> Floats:
        """Return the most evidence that one open control beats another, in few operations."""
        at = places(_all_pairs(len(out)), out.shape[1])
        means = data.means.take(at)
        at = np.where(means[0] >= means[1], at, at[::-1])
        weights = data.weights if self._ratios is None else data.weights / self._ratios
        losses = self.pairs.ordered_loss(weights.take(at), data.means.take(at))
        closed = out.take(at)
        losses[closed[0] | closed[1]] = 0
        return score(Comparisons(data, losses, *at)).max(axis=0)

    def verdict(self, established: Mask) -> Verdict:
        out, inside = self._flags(established)
        done = (out.sum(axis=0) >= self.space.size - self.k) | (inside.sum(axis=0) >= self.k)
        return Verdict(done, (out.astype(int) - inside).argsort(axis=0, kind="stable")[: self.k])

    def eliminated(self, established: Mask) -> tuple[frozenset[Answer], frozenset[Answer]]:
        out, inside = self._flags(established[-2 * self.space.size :])
        if (~out).sum() == self.k:
            inside = ~out
        return self.named(~inside if inside.sum() == self.k else out), self.named(inside)

    def unsettled(self, established: Mask) -> Mask:
        out, inside = self._flags(established)
        return ~(out | inside)

    def alternatives(self, weights: Floats, means: Floats, established: Mask) -> Alternatives:
        order, runs = self._order(means, established), means.shape[1]
        sides = np.broadcast_arrays(order[: self.k, None], order[None, self.k :])
        rows = np.array(sides[::-1] if self.lowest else sides).reshape(2, -1, runs)
        ratios = np.ones((len(means), 1)) if self._ratios is None else self._ratios
        at = places(rows, runs)
        met = project_pairs(self.pairs, weights / ratios, means, *at)
        wanted = np.logical_and(*self.unsettled(established).take(at))
        return Alternatives(rows, np.array(met[2:]) / ratios[rows, 0], wanted)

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


@lru_cache
def _all_pairs(size: int) -> Indices:
    return np.array(np.triu_indices(size, 1))[..., None]


class BestArm(Ranking):
    """The one best control, whose answer is that control and not a set."""

    kind = "best_arm"

    def _members(self, answer: Any) -> Any:
        return frozenset([answer])

    def answer(self, code: Indices) -> Answer:
        return self.controls[code[0]]
