"""The law of the counts and totals after n steps: exact where it can be listed, else sampled.

Appendix C is about any way of choosing controls, so these are not the policy's runs. The
adaptive rule here is harder on its bounds: it always measures the control that deviates least,
which leaves large deviations standing.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from policy.arguments import Floats, Indices, whole_number
from policy.paper.findings import Finding
from policy.paper.harness.case import ProblemCase
from policy.paper.harness.integration import DensityIntegrator
from policy.paper.harness.internals import seeds
from policy.paper.harness.tails import binomial_interval, judge_probabilities
from policy.paper.harness.verdicts import Inequality

_MOST_OUTCOMES = 256
_MOST_BRANCHES = 200_000
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class LawOfSums:
    """States ``(controls, states)`` with their probabilities. ``runs`` is 0 if they are exact."""

    counts: Floats
    totals: Floats
    chances: Floats
    runs: int

    @property
    def steps(self) -> int:
        return int(self.counts[:, 0].sum())

    @property
    def method(self) -> str:
        states = f"exactly over {len(self.chances):,} states"
        return f"{f'in {self.runs:,} runs' if self.runs else states} at n = {self.steps}"

    def tail(self, claim: Inequality, values: Floats, levels: Floats, bounds: Floats) -> Finding:
        """Judge that ``values`` reach each level with at most the probability in ``bounds``."""
        order = np.argsort(values)
        above = np.append(self.chances[order][::-1].cumsum()[::-1], 0)
        chances = above[np.searchsorted(values[order], levels * (1 - _ROUNDING))]
        if np.isnan(values).any():
            return claim.judge(np.nan, bounds[0], 0, f"a deviation is NaN, {self.method}")
        if self.runs:
            interval = binomial_interval(chances * self.runs, self.runs)
        else:
            # The allowance is for outcomes of an infinite support that were left out.
            interval = chances * (1 - 1e-9), chances * (1 + 1e-9) + 1e-16
        places = [f"level {level:.4g}" for level in levels]
        return judge_probabilities(claim, chances, interval, bounds, places, self.method)

    def levels(self, values: Floats, least: float, most: float) -> Floats:
        """Return levels to try. An exact tail is nearest to a falling bound at one of its atoms."""
        grid = np.linspace(least, most, 60)
        if self.runs:
            return grid
        atoms = np.unique(values[(values >= least) & (values <= most)])
        return np.union1d(grid, atoms[:: 1 + len(atoms) // 5000])


def law_of(
    case: ProblemCase, steps: int | None, runs: int, seed: Any, *, adaptive: bool
) -> LawOfSums:
    """Return the exact law if there is room for it. Without ``steps``, n shrinks to make room."""
    runs, child = whole_number(runs, "runs", least=2), seeds(seed, 1)[0]
    least = max(2, case.size)
    if steps is not None:
        least = steps = whole_number(steps, "steps", least=least)
    else:
        least, steps = least + 1, max(40, 4 * case.size)
    exact = _enumerated(case, steps, adaptive)
    if exact is not None and exact.steps >= least:
        return exact
    rng = np.random.default_rng(child)
    counts, totals = np.zeros((2, case.size, runs))
    for step in range(steps):
        chosen = _choose(case, counts, totals, step, adaptive)
        for row, (family, natural) in enumerate(case.members):
            places = np.flatnonzero(chosen == row)
            counts[row, places] += 1
            totals[row, places] += family.sample_statistic(natural, len(places), rng)
    return LawOfSums(counts, totals, np.full(runs, 1 / runs), runs)


def _choose(
    case: ProblemCase, counts: Floats, totals: Floats, step: int, adaptive: bool
) -> Indices:
    if step < case.size or not adaptive:
        return np.full(counts.shape[1], step % case.size)
    # Rounding makes a tie go to the first control, whatever the order of the arithmetic.
    return case.deviations(counts, totals).round(9).argmin(axis=0)


def _enumerated(case: ProblemCase, steps: int, adaptive: bool) -> LawOfSums | None:
    """Branch on every outcome and merge equal states, for as many steps as there is room."""
    outcomes = []
    for family, natural in case.members:
        if not family.discrete:
            return None
        points, masses, whole = DensityIntegrator(family, natural).outcomes(_MOST_OUTCOMES)
        if not (whole and len(points)):
            return None
        outcomes.append((family.statistic(points), masses))
    size, widths = case.size, np.array([len(masses) for _, masses in outcomes])
    states, chances = np.zeros((2 * size, 1)), np.ones(1)
    for step in range(steps):
        chosen = _choose(case, states[:size], states[size:], step, adaptive)
        if widths[chosen].sum() > _MOST_BRANCHES:
            break
        branches, weights = [], []
        for row, (values, masses) in enumerate(outcomes):
            grown = np.repeat(states[:, chosen == row], len(values), axis=1)
            grown[row] += 1
            grown[size + row] += np.tile(values, (chosen == row).sum())
            branches.append(grown)
            weights.append(np.outer(chances[chosen == row], masses).ravel())
        states = np.hstack(branches)
        order = np.lexsort(states)
        states = states[:, order]
        starts = np.flatnonzero(np.append(True, np.diff(states, axis=1).any(axis=0)))
        states, chances = states[:, starts], np.add.reduceat(np.concatenate(weights)[order], starts)
    return LawOfSums(states[:size].copy(), states[size:].copy(), chances, 0)
