"""The bets of one problem, as a score for each kind of constraint."""

import math
from collections.abc import Iterator
from functools import cached_property, partial, singledispatchmethod
from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats, Indices, Mask
from policy.constraints.base import LARGE
from policy.constraints.common_mean import CommonMeans
from policy.constraints.half_space import HalfSpaces
from policy.constraints.level import Levels
from policy.constraints.pair import Pairs
from policy.constraints.piece import Pieces
from policy.models.stakes import BETS_SHARE, LOG_RATIO, PEAK, PRIOR_SHARE
from policy.models.statistics import Summary
from policy.questions.evaluator import ConstraintData, Score
from policy.stopping.base import Constants, Effort, Setting
from policy.stopping.betting.controls import ControlBets
from policy.stopping.betting.half_space import against_half_space
from policy.stopping.betting.pieces import PieceBets
from policy.stopping.betting.search import Side, against_level, against_pair, meeting
from policy.stopping.mixture import default_priors

_LOG_BETS, _LOG_PRIOR = math.log(BETS_SHARE), math.log(PRIOR_SHARE)
#: So many constraints are looked at together at each effort, to stay in the processor's cache.
_AT_ONCE = {Effort.STATE: 2048, Effort.EXACT: 192}


class Search(NamedTuple):
    """How closely to look, and for what."""

    effort: Effort
    #: The evidence that the confidence regions are made for. No more than this is reported.
    level: float
    #: A constraint whose evidence is shown to be under this is not looked at more closely.
    cutoff: float


class Bets:
    """The evidence against a constraint is at most log M at every state in it, or else 0.

    M is what the bets pay if that state is the truth.
    """

    def __init__(self, setting: Setting, balanced: float, threshold: float) -> None:
        self.setting, self.models, self.balanced = setting, setting.question.models, balanced
        self.controls = ControlBets(setting)
        # Laplace's method: the bets that pay are those within about 1/z of the best log stake.
        width = max(math.sqrt(math.pi / (threshold + 2)) / LOG_RATIO, 1.0)
        self._least_regret = max(-math.log(PEAK * width) - 0.05, 0.0)

    def constants(self) -> Constants:
        """Return what the bets have worked out from the question."""
        given, pieces = self.setting.constants, self._pieces
        priors = given.priors or default_priors(self.setting.question)
        return given._replace(priors=priors, extents=pieces.extents.tolist() if pieces else None)

    def score(self, effort: Effort, level: float, cutoff: float) -> Score:
        """Return the score that a question asks for. The arguments are those of a search."""
        return partial(self._scored, effort, level, cutoff)

    @np.errstate(all="ignore")
    def _scored(self, effort: Effort, level: float, cutoff: float, batch: ConstraintData) -> Floats:
        share = batch.log_share
        found = self._upper_bound(batch) + share
        if effort > Effort.BOUND and len(at := np.flatnonzero(found >= cutoff)):
            search = Search(effort, level - share, cutoff - share)
            closer = np.full(len(at), search.level)
            rest = np.flatnonzero(~self._plainly_refuted(batch, at, search))
            for part in np.array_split(rest, 1 + len(rest) // _AT_ONCE[effort]):
                if len(part):
                    closer[part] = self._evidence(batch.constraints, batch, at[part], search)
            closer = np.where(closer >= search.level, level, closer + share)
            found.put(at, np.minimum(found.take(at), closer))
        return np.maximum(found, 0)

    def _upper_bound(self, batch: ConstraintData) -> Floats:
        losses = batch.losses
        if self._pieces and isinstance(batch.constraints, Pieces):
            return self._pieces.upper_bound(batch)
        if self.controls.any_underrated and isinstance(batch.constraints, Levels | Pairs):
            losses = np.maximum(losses, self._losses_as_coins(batch))
        return losses - self._least_regret

    def _plainly_refuted(self, batch: ConstraintData, at: Indices, search: Search) -> Mask:
        """Mark those of many constraints that need no search, since the prior refutes them."""
        if self.models.exact and len(at) > LARGE // 8 and search.effort == Effort.EXACT:
            return self._by_prior(batch, at, search) >= search.level
        return np.zeros(len(at), dtype=bool)

    def _losses_as_coins(self, batch: ConstraintData) -> Floats:
        """Return the losses of bounded data taken as coins, which their bets may reach too."""
        at, found = np.flatnonzero(batch.losses > 0), np.zeros(batch.losses.shape)
        each: Any = batch.constraints
        for part, sides in self._sides(batch, at):
            if isinstance(each, Levels):
                means = [each.levels.take(at[part] // batch.losses.shape[1])]
            else:
                centre = meeting(
                    sides[0], sides[-1], each.shift, each.ratio, by_counts=self.controls.any_bounded
                )
                means = [(centre - each.shift) / each.ratio, centre]
            lost = (s.payoffs.most_loss(s.data, m) for s, m in zip(sides, means, strict=True))
            found.put(at[part], sum(lost))
        return found

    def _places(self, batch: ConstraintData, at: Indices) -> list[Indices]:
        return [np.broadcast_to(each, batch.losses.shape).flat[at] for each in batch.at]

    def _sides(self, batch: ConstraintData, at: Indices) -> Iterator[tuple[Any, list[Side]]]:
        return self.controls.grouped(batch.data, *self._places(batch, at))

    @singledispatchmethod
    def _evidence(
        self, constraints: Any, batch: ConstraintData, at: Indices, search: Search
    ) -> Floats:
        raise TypeError(f"the betting rule has no bets against {type(constraints).__name__}")

    @_evidence.register
    def _(self, constraints: Levels, batch: ConstraintData, at: Indices, search: Search) -> Floats:
        found, which = np.empty(len(at)), at // batch.losses.shape[1]
        levels, signs = constraints.levels.take(which), constraints.signs.take(which)
        for part, (side,) in self._sides(batch, at):
            found[part] = against_level(side, levels[part], signs[part], search.level)
        return self._with_prior(found + _LOG_BETS, batch, at, search)

    @_evidence.register
    def _(self, constraints: Pairs, batch: ConstraintData, at: Indices, search: Search) -> Floats:
        found = np.empty(len(at))
        for part, (high, low) in self._sides(batch, at):
            found[part] = self.pair(high, low, constraints.shift, constraints.ratio, search)
        return self._with_prior(found, batch, at, search)

    @_evidence.register
    def _(
        self, constraints: HalfSpaces, batch: ConstraintData, at: Indices, search: Search
    ) -> Floats:
        which, runs = np.divmod(at, batch.losses.shape[1])
        nearby = constraints.nearby(batch.data, batch.at)[0][:, which, runs]
        units = self.controls.units_along(constraints)[:, which].ravel()
        each = self.controls.grouped(batch.data, np.concatenate(self._places(batch, at)))
        found = against_half_space(
            [(part, side._replace(unit=units[part])) for part, (side,) in each],
            constraints.slopes[:, which, 0],
            constraints.bounds[which, 0],
            nearby,
            search.level,
            self.balanced,
            in_means=constraints.in_means,
            rough=search.effort < Effort.EXACT,
        )
        return self._with_prior(found + _LOG_BETS, batch, at, search)

    def pair(self, high: Any, low: Any, shift: Any, ratio: Any, search: Search) -> Floats:
        """Return the evidence of the bets on a pair, at one state or over all of them."""
        rough, mirror = search.effort < Effort.EXACT, self.setting.constants.mirror
        return _LOG_BETS + against_pair(
            high, low, shift, ratio, search.level, self.balanced, rough=rough, mirror=mirror
        )

    @_evidence.register
    def _(
        self, constraints: CommonMeans, batch: ConstraintData, at: Indices, search: Search
    ) -> Floats:
        """Bet on any one of the controls against the rest, which the constraint lets us pool."""
        data, size = batch.data, self.models.size
        left_out, runs = np.divmod(at, data.counts.shape[1])
        counts = data.counts[:, runs] * (np.arange(size)[:, None] != left_out)
        # A common mean cannot be refuted before two of its controls have been observed.
        if not (seen := np.count_nonzero(counts, axis=0) > 1).all():
            found = np.zeros(len(at))
            if seen.any():
                found[seen] = self._evidence(constraints, batch, at[seen], search)
            return found
        means, family = data.means[:, runs], constraints.family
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
        found = self.pair(first, second, 0, 1, search._replace(level=search.level + share)) - share
        return self._with_prior(found, batch, at, search)

    @_evidence.register
    def _(self, constraints: Pieces, batch: ConstraintData, at: Indices, search: Search) -> Floats:
        assert self._pieces is not None
        return self._pieces.evidence(batch, at, search.level, search.effort)

    @cached_property
    def _pieces(self) -> PieceBets | None:
        each = (c.pieces for c in self.setting.question.kinds if isinstance(c, Pieces))
        return next((PieceBets(self.setting, pieces, self.controls) for pieces in each), None)

    def _with_prior(
        self, found: Floats, batch: ConstraintData, at: Indices, search: Search
    ) -> Floats:
        """Take the evidence of the mixture rule's prior where that is greater."""
        most = batch.losses.take(at) + _LOG_PRIOR
        useful = (most > found) & (found < search.level) & (most >= search.cutoff)
        if self.models.exact and useful.any():
            found[useful] = np.maximum(found[useful], self._by_prior(batch, at[useful], search))
        return found

    def _by_prior(self, batch: ConstraintData, at: Indices, search: Search) -> Floats:
        data = batch.data
        runs = np.flatnonzero(np.bincount(at % data.counts.shape[1]))
        regret = np.zeros(data.counts.shape)
        regret[:, runs] = self.controls.regret(data.some(runs), search.effort)
        return (batch.losses - batch.total(regret)).take(at) + _LOG_PRIOR
