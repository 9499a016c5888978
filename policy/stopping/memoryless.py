"""Stopping on the present sums alone, by a score for each constraint against a threshold."""

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np

from policy.arguments import Floats, Mask
from policy.models.base import Summary
from policy.problems.constraints import Score
from policy.problems.geometry import Evidence
from policy.stopping.base import NO_CHANGES, Changes, Memory, Setting, at_steps, earliest
from policy.stopping.intervals import likelihood_intervals

#: The score itself, a cheap upper bound on it, or one that also holds after more observations.
Precision = Literal["exact", "rough", "lasting"]

#: Examining this many more steps costs about as much as setting up another examination.
_FEW_LOOKS = 150


class Memoryless(ABC):
    """The search for a stop that the likelihood ratio and the mixture rule share."""

    remembers = False
    #: Whether the exact score costs much more than the rough one.
    costly = False

    def __init__(self, rule: object, setting: Setting, *, proved: bool) -> None:
        self.rule, self.proved = rule, proved
        self.geometry, self.log_alpha = setting.geometry, setting.log_alpha
        if self.geometry.models.any_free:
            raise ValueError(
                "UnknownVariance and Bounded need stopping='betting'; the other rules take each "
                "control's family as known"
            )
        self._table = 0, np.zeros(0)

    @abstractmethod
    def threshold(self, samples: Floats) -> Floats:
        """Return the threshold at each total sample size."""

    @abstractmethod
    def score(self, data: Summary, precision: Precision) -> Score:
        """Return the rule's evidence against constraints, for these data."""

    @abstractmethod
    def budgets(self, data: Summary) -> Floats:
        """Return the log-likelihood that each control may lose within its interval."""

    def lead(self, evidence: Evidence) -> Floats:
        """Return the statistic."""
        return evidence.runner_up

    def statistic(self, data: Summary, established: Mask, *, rough: bool = False) -> Floats:
        return self.lead(self.geometry.evidence(data, self.score(data, "exact")))

    def _thresholds(self, first: int, steps: int) -> Floats:
        """Return consecutive thresholds, from a table that is computed ahead in bulk."""
        start, table = self._table
        if not start <= first <= start + len(table) - steps:
            start, table = first, self.threshold(first + np.arange(2 * steps + 256, dtype=float))
            # The paper's closed form starts below 0 for many controls, and a tie is no answer.
            table = np.maximum(table, 1e-300)
            self._table = start, table
        return table[first - start : first - start + steps]

    def first_changes(
        self, data: Summary, first: int, wanted: Mask, memory: Memory, *, batch: bool = False
    ) -> Changes:
        geometry, steps, witnesses = self.geometry, len(wanted), memory.witnesses
        thresholds = self._thresholds(first, steps)

        def ceiling(data: Summary, memory: Memory) -> Floats:
            return geometry.ceiling(data, self.score(data, "rough"), memory.witnesses)

        def closer(data: Summary, memory: Memory) -> Floats:
            return geometry.evidence(data, self.score(data, "rough")).runner_up

        # It has no claims, which would only be copied along.
        memory = Memory(memory.established[:0], witnesses)
        possible = at_steps(wanted, data, memory, ceiling) >= thresholds[:, None]
        if not possible.any():
            return NO_CHANGES
        if self.costly and geometry.loose_ceiling:
            possible = at_steps(possible, data, memory, closer) >= thresholds[:, None]
        found: list[Changes] = []
        # A run needs no look beyond its stop, so costly looks go to the earliest steps first.
        for depth in (1, 4, steps) if self.costly or witnesses is not None else (steps,):
            if not possible.any():
                break
            chosen = earliest(possible, depth)
            if np.count_nonzero(possible) - np.count_nonzero(chosen) < _FEW_LOOKS:
                chosen = possible
            found.append(self._examine(data, thresholds, chosen, witnesses))
            possible = possible & ~chosen
            possible[:, found[-1].runs] = False
        return Changes.joined(found)

    def _examine(
        self, data: Summary, thresholds: Floats, chosen: Mask, witnesses: Floats | None
    ) -> Changes:
        at = np.flatnonzero(chosen)
        steps, runs = np.divmod(at, chosen.shape[1])
        data = data.some(at)
        found = self.geometry.evidence(data, self.score(data, "exact"))
        if witnesses is not None and found.witnesses is not None:
            witnesses[..., runs] = found.witnesses
        misfit = (found.misfit >= thresholds[steps]) & self.proved
        crossed = np.flatnonzero((self.lead(found) >= thresholds[steps]) | misfit)
        first = crossed[np.unique(runs[crossed], return_index=True)[1]]
        codes = found.leader[..., first].T.tolist()
        answers = [
            None if nothing_fits else self.geometry.answer(code)
            for nothing_fits, code in zip(misfit[first], codes, strict=True)
        ]
        return Changes(runs[first], steps[first], np.ones(len(first), dtype=bool), answers)

    def headroom(self, data: Summary, first: int, steps: int, memory: Memory) -> Floats:
        reach = self.geometry.reach(data, self.score(data, "lasting"), None, memory.witnesses)
        return self._thresholds(first, steps).min() - np.maximum(reach, 0)

    def claims(self, data: Summary, established: Mask, *, thorough: bool = False) -> Mask:
        thresholds = np.maximum(self.threshold(data.counts.sum(axis=0)), 1e-300)
        enough = float(thresholds.max()) if thorough else None
        found = self.geometry.progress(data, self.score(data, "exact"), established, enough=enough)
        return found.evidence >= thresholds

    def intervals(self, data: Summary) -> Floats:
        return likelihood_intervals(self.geometry.models, data, self.budgets(data))
