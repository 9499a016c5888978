"""Which comparisons a ranking needs, and how they add up to its answer."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from policy.arguments import Control, Floats, Indices, Mask
from policy.errors import ProblemError
from policy.models.base import Models, Summary
from policy.problems.comparing import comparisons, project_pairs
from policy.problems.constraints import Comparisons, Score, places
from policy.problems.geometry import (
    Alternatives,
    Answer,
    Evidence,
    Geometry,
    Progress,
    Verdict,
)
from policy.problems.layout import (
    by_parameter,
    mean_at,
    parameter_range,
    variance_ratios,
)
from policy.projection.pairwise import Pairs

#: The most pairs that are held at a time when every control is compared with every other.
_PAIRS = 2**18


class RankingEvidence(Geometry):
    """The ``k`` best controls, as the pairs of a chosen control and another.

    An answer's code is the indices of its controls. An *order* lists the controls from best to
    worst. The claims are that a control is out, and that it is in; with a tolerance, also that it
    is out of, and in, every right answer.
    """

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
        (out, inside), clear = self._flags(established), established[2 * size :]
        at = places(self._order(data.means, established), runs)

        def table(pairs: Pairs, winners: Indices, losers: Indices) -> Floats:
            winners, losers = winners[:, None], losers[None]
            known = inside.take(winners) | out.take(losers)
            wanted = ~known & ~out.take(winners) & ~inside.take(losers)
            found = score(self._beats(data, pairs, winners, losers, wanted=wanted, rough=rough))
            return np.where(wanted, found, np.where(known, np.inf, -np.inf))

        def clear_table(pairs: Pairs, winners: Indices, losers: Indices) -> Floats:
            # Any number of controls may be right, so the union is over all ordered pairs.
            share = math.log(self.constraints / (size * (size - 1)))
            winners, losers = winners[:, None], losers[None]
            wanted = ~(clear[size:].take(winners) & clear.take(losers))
            options = {"wanted": wanted, "rough": rough, "log_share": share}
            return score(self._beats(data, pairs, winners, losers, **options))

        evidence = np.full(established.shape, -np.inf)
        statistic = self._fill(evidence[: 2 * size], table, self._exactly, at, enough)
        if self.tolerance:
            statistic = table(self.pairs, at[:k], at[k:]).min(axis=(0, 1))
            for claims, rows in ((evidence[:size], at[k:]), (evidence[size:], at[:k])):
                claims.put(rows, np.maximum(claims.take(rows), statistic))
            plain = places(self._order(data.means), runs)
            self._fill(evidence[2 * size :], clear_table, self._clearly, plain, enough)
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
            wins = table(pairs, at[:k], at[k:])
            against = wins.min(axis=0)
            evidence.put(at[k:], against)
            if k > 1:
                evidence[size:].put(at[:k], wins.min(axis=1))
            return against.min(axis=0)
        start = min(max(k, 256 // size), size)
        wins = table(pairs, at[:start], at)
        evidence[size:].put(at[:k], np.sort(wins[:k], axis=1)[:, k])
        best = np.sort(wins, axis=0)[-k:]
        while start < size:
            columns = start + np.flatnonzero((best[0, start:] < enough).any(axis=1))
            if not len(columns):
                break
            end = start + max(1, _PAIRS // len(columns))
            more = table(pairs, at[start:end], at[columns])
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


@lru_cache
def _all_pairs(size: int) -> Indices:
    return np.array(np.triu_indices(size, 1))[..., None]
