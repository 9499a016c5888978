"""The bets of one problem, as a score for each kind of constraint."""

import math
from collections.abc import Iterator
from functools import cached_property, singledispatchmethod
from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats, Indices
from policy.models.base import Summary
from policy.models.stakes import BETS_SHARE, LOG_RATIO, PEAK, PRIOR_SHARE
from policy.problems.constraints import CommonMeans, Comparisons, Constraints, Levels, Pieces, Score
from policy.stopping.base import Setting
from policy.stopping.betting.controls import ControlBets
from policy.stopping.betting.pieces import PieceBets
from policy.stopping.betting.search import against_level, against_pair, meeting
from policy.stopping.memoryless import Precision

_LOG_BETS, _LOG_PRIOR = math.log(BETS_SHARE), math.log(PRIOR_SHARE)
#: So many constraints are looked at together at each depth, to stay in the processor's cache.
_AT_ONCE = {1: 2048, 2: 192}


class Effort(NamedTuple):
    """How closely to look. Each depth gives a number that no greater depth exceeds."""

    #: The evidence that the confidence regions are made for. No more than this is reported.
    level: float
    #: 0 is a bound from the losses, 1 the bets at one state, and 2 the search.
    depth: int
    #: A constraint whose evidence is shown to be under this is not looked at more closely.
    cutoff: float


class Bets:
    """The evidence against a constraint is at most log M at every state in it, or else 0."""

    def __init__(self, setting: Setting, balanced: float, threshold: float) -> None:
        self.geometry, self.balanced = setting.geometry, balanced
        self.controls = ControlBets(setting)
        # Laplace's method: the bets that pay are those within about 1/z of the best log stake.
        width = max(math.sqrt(math.pi / (threshold + 2)) / LOG_RATIO, 1.0)
        self._least_regret = max(-math.log(PEAK * width) - 0.05, 0.0)

    def score(self, effort: Effort) -> Score:
        """Return the score that a geometry asks for."""

        def scored(constraints: Constraints) -> Floats:
            share = constraints.log_share
            with np.errstate(all="ignore"):
                found = self._ceiling(constraints) + share
                if effort.depth and len(at := np.flatnonzero(found >= effort.cutoff)):
                    inner = Effort(effort.level - share, effort.depth, effort.cutoff - share)
                    parts = np.array_split(at, 1 + len(at) // _AT_ONCE[effort.depth])
                    closer = np.concatenate([self._evidence(constraints, p, inner) for p in parts])
                    closer = np.where(closer >= inner.level, effort.level, closer + share)
                    found.put(at, np.minimum(found.take(at), closer))
            return np.maximum(found, 0)

        return scored

    def _ceiling(self, constraints: Constraints) -> Floats:
        losses = constraints.losses
        if isinstance(constraints, Pieces):
            return self._pieces.ceiling(constraints)
        if self.controls.any_bounded:
            losses = np.maximum(losses, self._coin_losses(constraints))
        return losses - self._least_regret

    def _coin_losses(self, constraints: Any) -> Floats:
        """Return the losses of bounded data taken as coins, which their bets may reach too."""
        at, found = np.flatnonzero(constraints.losses > 0), np.zeros(constraints.losses.shape)
        if isinstance(constraints, Levels):
            levels = np.broadcast_to(constraints.levels, found.shape).flat[at]
            for part, (side,) in self.controls.grouped(constraints.data, at):
                found.put(at[part], side.payoffs.most_loss(side.data, levels[part]))
            return found
        shift, ratio = constraints.shift, constraints.ratio
        for part, (high, low) in self._sides(constraints, at):
            centre = meeting(high, low, shift, ratio, by_counts=True)
            first = high.payoffs.most_loss(high.data, (centre - shift) / ratio)
            found.put(at[part], first + low.payoffs.most_loss(low.data, centre))
        return found

    def _sides(self, constraints: Comparisons, at: Indices) -> Iterator[tuple[Any, Any]]:
        shape = constraints.losses.shape
        high, low = (
            np.broadcast_to(a, shape).flat[at] for a in (constraints.high, constraints.low)
        )
        return self.controls.grouped(constraints.data, high, low)

    @singledispatchmethod
    def _evidence(self, constraints: Any, at: Indices, effort: Effort) -> Floats:
        raise TypeError(f"the betting rule has no bets against {type(constraints).__name__}")

    @_evidence.register
    def _(self, constraints: Levels, at: Indices, effort: Effort) -> Floats:
        shape, found = constraints.losses.shape, np.empty(len(at))
        levels = np.broadcast_to(constraints.levels, shape).flat[at]
        signs = np.where(constraints.data.means.take(at) > levels, 1.0, -1.0)
        for part, (side,) in self.controls.grouped(constraints.data, at):
            found[part] = against_level(side, levels[part], signs[part], effort.level)
        return self._or_prior(found + _LOG_BETS, constraints, at, effort)

    @_evidence.register
    def _(self, constraints: Comparisons, at: Indices, effort: Effort) -> Floats:
        found = np.empty(len(at))
        for part, (high, low) in self._sides(constraints, at):
            found[part] = self.pair(high, low, constraints.shift, constraints.ratio, effort)
        return self._or_prior(found, constraints, at, effort)

    def pair(self, high: Any, low: Any, shift: Any, ratio: Any, effort: Effort) -> Floats:
        """Return the evidence of the bets on a pair, at one state or by the search."""
        rough = effort.depth < 2
        return _LOG_BETS + against_pair(
            high, low, shift, ratio, effort.level, self.balanced, rough=rough
        )

    @_evidence.register
    def _(self, constraints: CommonMeans, at: Indices, effort: Effort) -> Floats:
        """Bet on any one of the controls against the rest, which the constraint lets us pool."""
        data, size = constraints.data, self.geometry.space.size
        left_out, runs = np.divmod(at, data.counts.shape[1])
        counts = data.counts[:, runs] * (np.arange(size)[:, None] != left_out)
        means, family = data.means[:, runs], self.geometry.space.families[0]
        total = counts.sum(axis=0)
        common = np.clip((counts * means).sum(axis=0) / total, means.min(axis=0), means.max(axis=0))
        apart = np.where(counts > 0, counts * family.kl_mean(means, common) / (total - counts), -1)
        odd = apart.argmax(axis=0), np.arange(len(at))
        one = np.array([counts[odd], means[odd]])
        counts[odd] = 0
        rest = np.array([counts.sum(axis=0), (counts * means).sum(axis=0) / counts.sum(axis=0)])
        rest[1] = np.clip(rest[1], *family.mean_range)
        high, low = np.where(one[1] > rest[1], [one, rest], [rest, one])
        first, second = (self.controls.side(0, Summary(n, mean, n)) for n, mean in (high, low))
        share = math.log(2 * (size - 1))
        found = self.pair(first, second, 0, 1, effort._replace(level=effort.level + share)) - share
        return self._or_prior(found, constraints, at, effort)

    @_evidence.register
    def _(self, constraints: Pieces, at: Indices, effort: Effort) -> Floats:
        return self._pieces.evidence(constraints, at, effort.level, rough=effort.depth < 2)

    @cached_property
    def _pieces(self) -> PieceBets:
        return PieceBets(self.geometry, self.controls)

    def _or_prior(
        self, found: Floats, constraints: Constraints, at: Indices, effort: Effort
    ) -> Floats:
        """Take the evidence of the mixture rule's prior where that is greater."""
        if self.geometry.models.any_free:
            return found
        most = constraints.losses.take(at) + _LOG_PRIOR
        useful = (most > found) & (found < effort.level) & (most >= effort.cutoff)
        if useful.any():
            data = constraints.data
            runs = np.unique(at[useful] % data.counts.shape[1])
            regret = np.zeros(data.counts.shape)
            precision: Precision = "exact" if effort.depth > 1 else "rough"
            regret[:, runs] = self.controls.regret(data.some(runs), precision)
            paid = np.broadcast_to(constraints.total(regret), constraints.losses.shape).flat[at]
            found = np.where(useful, np.maximum(found, most - paid), found)
        return found
