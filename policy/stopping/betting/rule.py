"""The betting rule: its options, and its search for the first refutation in a block of steps."""

import math
from dataclasses import dataclass

import numpy as np

from policy.arguments import Floats, Mask, real_number
from policy.models.base import Summary
from policy.problems.geometry import Progress
from policy.stopping.base import Changes, Memory, Setting, Stopper, at_steps, earliest
from policy.stopping.betting.bets import Bets, Effort
from policy.stopping.betting.estimates import mean_intervals


@dataclass(frozen=True)
class Betting:
    """Bet against each constraint, and call it refuted for good once the bets have paid enough.

    ``balanced`` is the share of the bets on a pair that suit counts in step. Left out, it follows
    from the problem and the tracking.
    """

    balanced: float | None = None

    def __post_init__(self) -> None:
        if self.balanced is not None and not 0 <= real_number(self.balanced, "balanced") <= 0.95:
            raise ValueError(f"balanced must lie between 0 and 0.95, not {self.balanced}")

    def bind(self, setting: Setting) -> Stopper:
        """Return the rule at work on one problem."""
        return BettingStopper(self, setting)


class BettingStopper:
    """Establishes a geometry's claims, by evidence of log(F / alpha) against their constraints."""

    proved = remembers = True

    def __init__(self, rule: Betting, setting: Setting) -> None:
        self.geometry, self.log_alpha = geometry, log_alpha = setting.geometry, setting.log_alpha
        balanced = rule.balanced
        if balanced is None:
            two = geometry.space.size == 2 and not geometry.models.any_free
            balanced = 0.85 if setting.balanced or two else 0.25
        self.rule: object = Betting(balanced)
        self._level = math.log(geometry.constraints) - log_alpha
        self.bets = Bets(setting, balanced, self._level)

    def threshold(self, samples: Floats) -> Floats:
        return np.full(len(samples), self._level)

    def _progress(self, data: Summary, memory: Memory, depth: int, batch: bool) -> Progress:
        return self.geometry.progress(
            data,
            self.bets.score(Effort(self._level, depth, self._level)),
            memory.established,
            rough=depth < 2,
            witnesses=memory.witnesses,
            enough=self._level if batch else None,
        )

    def first_changes(
        self, data: Summary, first: int, wanted: Mask, memory: Memory, *, batch: bool = False
    ) -> Changes:
        def passing(wanted: Mask, depth: int) -> Mask:
            def most(data: Summary, memory: Memory) -> Floats:
                return self._progress(data, memory, depth, batch).evidence.max(axis=0)

            return wanted if batch else at_steps(wanted, data, memory, most) >= self._level

        possible, found, depth = passing(wanted, 0), [], 16
        # A run needs no look beyond its first change, so looks go to the earliest steps first.
        while possible.any():
            tried = earliest(possible, depth)
            likely = passing(tried, 1)
            chosen = earliest(likely, depth // 16)
            possible = possible & (likely | ~tried)
            if chosen.any():
                found.append(self._examine(data, chosen, memory, batch))
                possible &= ~chosen
                possible[:, found[-1].runs] = False
            depth *= 3
        return Changes.joined(found)

    def _examine(self, data: Summary, chosen: Mask, memory: Memory, batch: bool) -> Changes:
        at = np.flatnonzero(chosen)
        steps, runs = np.divmod(at, chosen.shape[1])
        found = self._progress(data.some(at), memory.some(runs), 2, batch)
        if memory.witnesses is not None and found.witnesses is not None:
            memory.witnesses[..., runs] = found.witnesses
        fresh = found.evidence >= self._level
        crossed = np.flatnonzero(fresh.any(axis=0))
        first = crossed[np.unique(runs[crossed], return_index=True)[1]]
        memory.established[:, runs[first]] |= fresh[:, first]
        verdict = self.geometry.verdict(memory.established[:, runs[first]])
        answered = verdict.done & ~np.asarray(verdict.no_fit)
        codes = zip(answered, verdict.leader.T.tolist(), strict=True)
        answers = [self.geometry.answer(code) if given else None for given, code in codes]
        return Changes(runs[first], steps[first], verdict.done, answers)

    def statistic(self, data: Summary, established: Mask, *, rough: bool = False) -> Floats:
        geometry, level = self.geometry, self._level

        def at(level: float, data: Summary, established: Mask, *, rough: bool = False) -> Floats:
            score = self.bets.score(Effort(level, 1 if rough else 2, 1e-300))
            return geometry.progress(data, score, established).statistic

        result = np.minimum(at(level, data, established), level)
        # Past the threshold, the confidence regions must widen for more evidence to be shown.
        ended = runs = np.flatnonzero(geometry.verdict(established).done)
        result[ended] = level
        while len(runs) and level < 1e300:
            level = 4 * level + 4
            shown = at(level, data.some(runs), geometry.nothing_established(len(runs)))
            result[runs] = np.maximum(result[runs], shown)
            runs = runs[shown >= level]
        return result

    def headroom(self, data: Summary, first: int, steps: int, memory: Memory) -> Floats:
        score = self.bets.score(Effort(self._level, 0, self._level))
        return self._level - np.maximum(self.geometry.reach(data, score, *memory), 0)

    def claims(self, data: Summary, established: Mask, *, thorough: bool = False) -> Mask:
        return established

    def intervals(self, data: Summary) -> Floats:
        return mean_intervals(self.bets, data, self.log_alpha)


def bets_beside(stopper: Stopper, setting: Setting) -> Bets:
    """Return the bets that compare two controls: the rule's own, if it has any."""
    return (
        stopper if isinstance(stopper, BettingStopper) else BettingStopper(Betting(), setting)
    ).bets
