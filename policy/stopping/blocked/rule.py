"""The betting rule's claims, established by bets on the differences within blocks."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from policy.arguments import Arrays, Floats, Indices, Mask, of_runs
from policy.constraints.base import Constraints, Places
from policy.constraints.pair import Pairs
from policy.constraints.piece import Pieces
from policy.models.space import constant_variance
from policy.models.statistics import Summary
from policy.questions.evaluator import Closest, ConstraintData, Evidence
from policy.questions.formulas.literals import Linear
from policy.questions.sets import Atoms
from policy.stopping.base import Constants, Effort, Judgement, Setting
from policy.stopping.betting.rule import Betting, BettingStopper
from policy.stopping.blocked.bets import BOUNDED, SYMMETRIC
from policy.stopping.blocked.skew import withheld_total
from policy.stopping.blocked.sums import (
    COUNT,
    DEPTH,
    GAP,
    GAP_CUBED,
    GAP_SQUARED,
    adjusted_means,
    moments,
)
from policy.stopping.scoring import EVERY_ROUTE

#: The sums grow as the square of the number of controls.
MOST_CONTROLS = 200
_DRIFT = "under any drift that leaves the answer the same"


class _PairEvidence(Evidence):
    """Evidence whose score reads the sums of pairs, and so needs no losses."""

    def _against(self, atoms: Atoms, constraints: Constraints, at: Places, wanted: Any) -> Floats:
        losses = np.broadcast_to(wanted, (*constraints.shape, self.runs))
        return self.score(ConstraintData(constraints, self.data, at, losses, atoms.log_share))


class BlockedStopper(BettingStopper):
    """Beside the claims, its memory has a table of sums for the ``pairs``, and what is ``active``.

    Stakes on unbounded data need a scale, which must be fixed before the data that they bet on.
    So a pair's blocks, up to the first in which it shows any spread, go to a second table, the
    ``pilot``. They give the scale and count in the estimates, and nothing is bet on them.
    """

    blocked = True

    def __init__(self, rule: Any, setting: Setting) -> None:
        models = setting.question.models
        #: Whether every observation has bounds.
        self.bounded = bool(np.isfinite([models.mean_low, models.mean_high]).all())
        normal = all(constant_variance(family) for family in set(models.space.families))
        _require_served(rule, setting, self.bounded or normal)
        super().__init__(rule, setting)
        self.differences = BOUNDED if self.bounded else SYMMETRIC
        #: Whether the differences may be skewed, with no bounds to make up for it.
        self.waits = not (self.bounded or models.exact)
        self.scope = f"proved within blocks, {_DRIFT}"
        if self.waits:
            self.scope = f"proved for symmetric differences within blocks, {_DRIFT}"
            self.scope += ", and approximate for skewed ones"
        elif not (self.bounded or normal):
            self.scope += "; in this family, the intervals are approximate"

    def start(self, runs: int, depth: int = DEPTH) -> Arrays:
        size = self.question.models.size
        tables = ("pairs",) if self.bounded else ("pairs", "pilot")
        memory = super().start(runs) | {n: np.zeros((depth, size, size, runs)) for n in tables}
        # What is active is worked out again after each claim, and when the samples reach "due".
        return memory | {"active": np.ones((size, runs), dtype=bool), "due": np.zeros(runs)}

    def extended(self, memory: Arrays, sums: Floats, added: Callable[..., Floats]) -> Arrays:
        """Return the tables with the ``sums`` of some blocks, as ``added`` along their axis."""
        found = {}
        if not self.bounded:
            waiting = memory["pilot"][GAP_SQUARED, :, :, None] == 0
            found["pilot"] = memory["pilot"][:, :, :, None]
            if np.count_nonzero(waiting & (sums[COUNT] > 0)):
                spread = sums[GAP_SQUARED] > 0
                waiting = waiting & (spread.cumsum(axis=2) == spread)
                found["pilot"] = found["pilot"] + added(sums * waiting, axis=3)
                sums = sums * ~waiting
        return found | {"pairs": memory["pairs"][:, :, :, None] + added(sums, axis=3)}

    def all_blocks(self, memory: Arrays) -> Floats:
        """Return the table of sums over all blocks, whether or not they were bet on."""
        return memory["pairs"] if self.bounded else memory["pairs"] + memory["pilot"]

    def within_blocks(self, data: Summary, memory: Arrays) -> Summary:
        """Return the data with means that differ as they do within blocks."""
        models, means = self.question.models, adjusted_means(self.all_blocks(memory), data.means)
        return Summary(data.counts, np.clip(means, models.mean_low, models.mean_high), data.counts)

    def evidence(self, data: Summary, memory: Arrays, effort: Effort, **options: Any) -> Evidence:
        if self.question.ranking is not None:
            data = data._replace(means=adjusted_means(self.all_blocks(memory), data.means))
        cutoff = options.get("cutoff", self._level)
        score, known = partial(self._score, memory, cutoff), memory.get("claims")
        return _PairEvidence(self.question, data, score, known, breadth=EVERY_ROUTE, cutoff=cutoff)

    def _score(self, memory: Arrays, cutoff: float, batch: ConstraintData) -> Floats:
        pairs, wanted = batch.constraints, batch.losses
        if not isinstance(pairs, Pairs):
            return np.zeros(wanted.shape)
        (size, runs), (high, low), models = batch.data.counts.shape, batch.at, self.question.models

        def of(name: str, first: Indices = high, second: Indices = low) -> Floats:
            table = memory[name].reshape(-1, size * size * runs)
            return table.take(first // runs * size * runs + second, axis=1)

        def sums(name: str, own: Floats) -> tuple[Floats, Floats]:
            other = None if pairs.ratio == 1 else of(name, low, high)
            return moments(own, other, pairs.shift, pairs.ratio)

        own = of("pairs")
        total, squares = sums("pairs", own)
        if self.bounded:
            least = pairs.ratio * models.mean_low.take(high // runs) + pairs.shift
            unit = np.maximum(models.mean_high.take(low // runs) - least, 1e-300)
        else:
            pilot = of("pilot")
            spread, plain = sums("pilot", pilot)[1], pilot[GAP_SQUARED]
            # A pilot that falls exactly on the margin gives no scale about the margin.
            unit = np.sqrt(np.where(spread > 1e-12 * plain, spread, plain) / pilot[COUNT].clip(1))
        found = self.differences.evidence(total * wanted, squares, unit, cutoff - batch.log_share)
        if self.waits and (strong := found > max(cutoff - batch.log_share - 1e-9, 0)).any():
            found[strong] *= total[strong] > self.withheld(own[:, strong], pilot[:, strong])
        return np.maximum(found + batch.log_share, 0)

    def withheld(self, bets: Floats, pilot: Floats) -> Floats:
        """Return the sum of differences up to which pairs with these sums refute nothing yet."""
        return withheld_total(self.question.models.each[0].payoffs, bets, pilot, self._level)

    def waiting(self, memory: Arrays) -> list[str]:
        """Say what one run waits for, other than more data."""
        if not (self.bounded or memory["pairs"].any()):
            return [
                "Evidence starts after the first block that shows a spread, which sets a scale."
            ]
        if not self.waits:
            return []
        bets, pilot, names = memory["pairs"], memory["pilot"], self.question.models.names
        unit = np.sqrt(pilot[GAP_SQUARED] / pilot[COUNT].clip(1))
        enough = self.differences.evidence(*moments(bets, None), unit, self._level) >= self._level
        enough &= memory["active"][:, None] & memory["active"]
        delayed = np.argwhere(enough & (bets[GAP] <= self.withheld(bets, pilot)))
        return [
            f"The differences between {names[high]!r} and {names[low]!r} are skewed or all alike, "
            "so the test waits for rare large ones. This is a heuristic; Bounded is proved for "
            "such data."
            for high, low, _ in delayed[:10].tolist()
        ]

    def may_change(self, data: Summary, samples: Indices, memory: Arrays, effort: Effort) -> Mask:
        return super().may_change(data, samples, memory, effort) | (samples >= memory["due"])

    def judge(self, data: Summary, samples: Indices, memory: Arrays, batch: bool) -> Judgement:
        found = super().judge(data, samples, memory, batch)
        after = found.memory
        if len(runs := np.flatnonzero(found.changed | (samples >= memory["due"]))):
            some, own = data.some(runs), of_runs(after, runs)
            means = self.question.models.estimate(self.within_blocks(some, own))
            active = Closest(self.question, some.counts + 1e-6, means, own["claims"]).controls()
            after["active"], after["due"] = after["active"].copy(), after["due"].copy()
            after["active"][:, runs] = active | (some.counts == 0) | ~active.any(axis=0)
            after["due"][runs] = 1.5 * samples[runs]
        return found

    def statistic(self, data: Summary, memory: Arrays, effort: Effort = Effort.EXACT) -> Floats:
        tables = {name: array for name, array in memory.items() if name != "claims"}
        kept, now = (self.evidence(data, m, effort, cutoff=0).statistic() for m in (memory, tables))
        level = self._level
        return np.where(kept == np.inf, np.maximum(now, level), np.clip(kept, 0, level))

    def intervals(self, data: Summary) -> Floats:
        """Return the whole range of each mean, since a blocked test takes none to be fixed."""
        return np.hstack([self.question.models.mean_low, self.question.models.mean_high])

    def constants(self) -> Constants:
        return self.setting.constants

    def restored(self, saved: dict[str, Any]) -> Arrays:
        memory = super().restored(saved)
        memory["active"] = np.isin(np.arange(len(memory["active"])), saved["active"])[:, None]
        for table in (memory["pairs"], memory.get("pilot", memory["pairs"])):
            counts, gaps, squares = table[:GAP_CUBED]
            # By Cauchy and Schwarz, no differences have a smaller sum of squares.
            possible = abs(gaps) <= 1.000001 * np.sqrt(abs(counts)) * np.sqrt(abs(squares)) + 1e-150
            if not (np.isfinite(table) & possible & (counts >= 0) & (squares >= 0)).all():
                raise ValueError("no blocks could give these sums of pairs")
        if not memory["active"].any():
            raise ValueError("no control is active")
        return memory


def _made_of_pairs(constraints: Constraints) -> bool:
    """An intersection of linear constraints needs no bets, since each is also listed by itself."""
    if not isinstance(constraints, Pieces):
        return isinstance(constraints, Pairs)
    terms: list[Any] = [piece.stated or () for piece in constraints.pieces.checked]
    return all(isinstance(literal, Linear) for term in terms for literal in term)


def _require_served(rule: Any, setting: Setting, margins: bool) -> None:
    """Refuse what has no proof in blocks. ``margins`` says whether those have one."""
    question, models = setting.question, setting.question.models
    pairs = [each for each in question.kinds if isinstance(each, Pairs)]
    bounded = np.isfinite(models.mean_high - models.mean_low)
    if not isinstance(rule, Betting):
        raise ValueError("a blocked test needs stopping='betting', which is its default")
    if not setting.balanced or setting.costs is not None:
        raise ValueError(
            "a blocked test measures all active controls equally often, so it takes no costs, and "
            "no tracking but 'racing'"
        )
    if models.structure or models.unknowns:
        raise ValueError(
            "a blocked test takes no given, unknowns or features, since its means move"
        )
    if not pairs or not all(map(_made_of_pairs, question.kinds)):
        raise ValueError(
            "a blocked test only compares one control's mean with another's, as best_arm, top_k, "
            "versus_baseline and a formula such as 'a > b + 1' do. This question needs more"
        )
    if models.statistics.others or bounded.any() != bounded.all():
        raise ValueError(
            "a blocked test needs a family, Bounded or UnknownVariance, and bounds on all of its "
            "controls or on none"
        )
    if not margins and any(each.shift or each.ratio != 1 for each in pairs):
        raise ValueError(
            f"in blocks, a margin or a tolerance has no proof for the family "
            f"{models.stated[0].name}. Leave it out, or use Bounded or UnknownVariance"
        )
    if models.size > MOST_CONTROLS:
        raise ValueError(
            f"a blocked test keeps sums for every pair of controls, so it takes at most "
            f"{MOST_CONTROLS} controls, not {models.size:,}"
        )
