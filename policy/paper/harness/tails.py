"""Holding probabilities against their bounds, where a bound can be tested at all."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from policy.arguments import Floats
from policy.paper.findings import Finding, Verdict
from policy.paper.harness.verdicts import RISK, Inequality

LOG2 = math.log(2)


def capped_exp(logs: Floats) -> Floats:
    """Return bounds from their logarithms. One that would overflow is vacuous anyway."""
    return np.exp(np.minimum(logs, 700))


def binomial_interval(hits: ArrayLike, runs: int) -> tuple[Floats, Floats]:
    """Return Clopper-Pearson limits. The lower ones, which refute, share the risk between them."""
    hits = np.atleast_1d(np.rint(hits))
    low = stats.beta.ppf(RISK / hits.size, np.maximum(hits, 1), runs - hits + 1)
    high = stats.beta.isf(RISK, hits + 1, np.maximum(runs - hits, 1))
    return np.where(hits > 0, low, 0.0), np.where(hits < runs, high, 1.0)


def judge_probabilities(
    claim: Inequality,
    chances: Floats,
    interval: tuple[Floats, Floats],
    bounds: Floats,
    places: list[str],
    how: str,
) -> Finding:
    """Judge several probabilities, each in an interval, and report the one nearest its bound.

    A bound of 1 or more is vacuous, and one inside its interval is untestable. The claim holds
    if no bound is violated and at least one of the others is met.
    """
    low, high = interval
    vacuous, violated = bounds >= 1 - 1e-9, ~(low <= bounds)
    met = ~vacuous & (high <= bounds)
    open_ = ~(vacuous | violated | met)
    verdict: Verdict
    if violated.any():
        verdict, among = "false", violated
    elif met.any():
        verdict, among = "holds", met
    else:
        verdict, among = ("untestable", open_) if open_.any() else ("vacuous", vacuous)
    i = int(np.where(among, chances / np.maximum(bounds, 1e-300), -1).argmax())
    note = f"{places[i]}, {how}"
    if len(bounds) > 1:
        note += (
            f"; of {len(bounds)} bounds, {met.sum()} are met, {violated.sum()} violated, "
            f"{vacuous.sum()} vacuous and {open_.sum()} too small to test"
        )
    uncertainty = chances[i] - low[i] if verdict == "false" else high[i] - chances[i]
    return claim.found(verdict, chances[i], bounds[i], uncertainty, note)
