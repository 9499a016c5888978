"""A stopping rule bound to a problem and an error level."""

import math
from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats, Indices, Mask, real_array
from policy.problems.geometry import Answer, Evidence, Geometry
from policy.stopping.intervals import likelihood_interval
from policy.stopping.mixture import Mixture, Regret
from policy.stopping.thresholds import Concentration, Heuristic, Paper, StoppingRule

STOPPING_RULES: dict[str, Any] = {
    "concentration": Concentration(),
    "paper": Paper(),
    "mixture": Mixture(),
    "heuristic": Heuristic(),
}


class Stops(NamedTuple):
    """Runs that stop within a block of steps, with the first step at which each does."""

    runs: Indices
    steps: Indices
    #: ``None`` where the data rule out every hypothesis.
    answers: list[Answer]


#: Examining this many more steps costs about as much as setting up another examination.
_FEW_LOOKS = 150
_NO_STOPS = Stops(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), [])


class Stopper:
    """Decides from counts and totals alone whether to stop."""

    def __init__(self, geometry: Geometry, rule: Any, log_alpha: float) -> None:
        if isinstance(rule, str):
            if rule not in STOPPING_RULES:
                raise ValueError(f"stopping must be one of {list(STOPPING_RULES)}, not {rule!r}")
            rule = STOPPING_RULES[rule]
        if isinstance(rule, type) or not isinstance(rule, Mixture | StoppingRule):
            raise TypeError(
                f"stopping must be a name, a Mixture or an object with a threshold method, "
                f"not {rule!r:.80}"
            )
        self.geometry, self.rule, self.log_alpha = geometry, rule, log_alpha
        self.proved = type(rule) in (Concentration, Mixture)
        self.regret = Regret(geometry, rule) if isinstance(rule, Mixture) else None
        self._table = 0, np.zeros(0)

    def threshold(self, samples: Floats) -> Floats:
        """Return the threshold at each total sample size."""
        if isinstance(self.rule, Mixture):
            return np.full(len(samples), math.log(self.geometry.constraints) - self.log_alpha)
        found = self.rule.threshold(
            np.maximum(samples, 1.0), self.geometry.space.size, self.log_alpha
        )
        return real_array(found, "a stopping rule's threshold") + np.zeros(len(samples))

    def _thresholds(self, first: int, steps: int) -> Floats:
        """Return consecutive thresholds, from a table that is computed ahead in bulk."""
        start, table = self._table
        if not start <= first <= start + len(table) - steps:
            start, table = first, self.threshold(first + np.arange(max(steps, 256), dtype=float))
            # The paper's closed form starts below 0 for many controls, and a tie is no answer.
            table = np.maximum(table, 1e-300)
            self._table = start, table
        return table[first - start : first - start + steps]

    def _charged(self, counts: Floats, means: Floats) -> Floats | None:
        return self.regret.full(counts, means) if self.regret else None

    def evidence(self, counts: Floats, totals: Floats) -> Evidence:
        """Return the statistic for each column of counts and totals."""
        counts, means = self.geometry.estimator.summarise(counts, totals)
        return self.geometry.evidence(counts, means, self._charged(counts, means))

    def first_stops(
        self, counts: Floats, totals: Floats, first: int, witnesses: Floats | None
    ) -> Stops:
        """Examine every step of paths of shape ``(controls, steps, runs)``, from size ``first`` on.

        Cheap upper bounds on the statistic dismiss most steps. They change no outcome, so a
        stopping time is exactly the first at which the statistic reaches the threshold.
        ``witnesses`` are brought up to date in place.
        """
        geometry = self.geometry
        size, steps, runs = counts.shape
        counts, means = geometry.estimator.summarise(
            counts.reshape(size, -1), totals.reshape(size, -1)
        )
        thresholds = self._thresholds(first, steps)
        least = self.regret.least(counts, means) if self.regret else None
        tiled = None if witnesses is None else np.tile(witnesses, steps)
        ceiling = geometry.ceiling(counts, means, least, tiled).reshape(steps, runs)
        possible = ceiling >= thresholds[:, None]
        if not possible.any():
            return _NO_STOPS
        if least is not None and geometry.loose_ceiling:
            at = np.flatnonzero(possible)
            closer = geometry.evidence(*(a.take(at, axis=1) for a in (counts, means, least)))
            possible.flat[at] = closer.statistic >= thresholds[at // runs]

        if not possible.any():
            return _NO_STOPS
        found: list[Stops] = []
        costly = self.regret is not None or witnesses is not None
        # A run needs no look beyond its stop, so costly looks go to the earliest steps first.
        for depth in (1, 4, steps) if costly else (steps,):
            if not possible.any():
                break
            chosen = possible
            if depth < steps:
                early = possible.cumsum(axis=0) <= depth
                if np.count_nonzero(possible & ~early) >= _FEW_LOOKS:
                    chosen = possible & early
            found.append(self._examine(counts, means, thresholds, chosen, witnesses))
            possible = possible & ~chosen
            possible[:, found[-1].runs] = False
        return Stops(
            np.concatenate([part.runs for part in found]),
            np.concatenate([part.steps for part in found]),
            [answer for part in found for answer in part.answers],
        )

    def _examine(
        self,
        counts: Floats,
        means: Floats,
        thresholds: Floats,
        chosen: Mask,
        witnesses: Floats | None,
    ) -> Stops:
        at = np.flatnonzero(chosen)
        steps, runs = np.divmod(at, chosen.shape[1])
        counts, means = counts.take(at, axis=1), means.take(at, axis=1)
        found = self.geometry.evidence(counts, means, self._charged(counts, means))
        if witnesses is not None and found.witnesses is not None:
            witnesses[..., runs] = found.witnesses
        misfit = (found.misfit >= thresholds[steps]) & self.proved
        crossed = np.flatnonzero((found.statistic >= thresholds[steps]) | misfit)
        first = crossed[np.unique(runs[crossed], return_index=True)[1]]
        codes = found.leader[..., first].T.tolist()
        answers = [
            None if nothing_fits else self.geometry.answer(code)
            for nothing_fits, code in zip(misfit[first], codes, strict=True)
        ]
        return Stops(runs[first], steps[first], answers)

    def _proved_summary(self, counts: Floats, totals: Floats) -> tuple[Floats, Floats, float]:
        if not self.proved:
            raise ValueError(
                "ruling out and confidence intervals need a stopping rule with a proof: "
                "use stopping='mixture' or 'concentration'"
            )
        threshold = float(self.threshold(counts.sum(axis=0))[0])
        return *self.geometry.estimator.summarise(counts, totals), threshold

    def eliminated(self, counts: Floats, totals: Floats) -> tuple[frozenset[Any], frozenset[Any]]:
        """Return what one run's data rule out, and what they confirm."""
        counts, means, threshold = self._proved_summary(counts, totals)
        return self.geometry.eliminated(counts, means, self._charged(counts, means), threshold)

    def intervals(self, counts: Floats, totals: Floats) -> Floats:
        """Return one run's intervals, which cover all means at all times but for a chance alpha."""
        counts, means, threshold = self._proved_summary(counts, totals)
        space = self.geometry.space
        budgets = np.full(counts.shape, threshold)
        if self.regret:
            budgets = self.regret.full(counts, means) + math.log(space.size) - self.log_alpha
        inside = self.geometry.estimator.pulled_inside(counts, means)
        result = np.hstack([space.mean_low, space.mean_high])
        for row in np.flatnonzero(counts):
            family, budget = space.families[row], float(budgets[row, 0] / counts[row, 0])
            step = math.sqrt(min(budget, 1) * family.variance_from_mean(inside[row, 0]))
            result[row] = likelihood_interval(family, float(means[row, 0]), budget, step)
        return result
