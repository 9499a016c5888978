"""Lemma 3: the statistic grows at the rate D*."""

from typing import Any

import numpy as np

from policy import TrackingRule
from policy.paper.findings import Check
from policy.paper.harness.case import State, Subject, case_of
from policy.paper.harness.limits import (
    RATE_TOLERANCE,
    as_columns,
    early_and_late,
    long_runs,
    path_limit,
)
from policy.paper.harness.verdicts import Inequality

_STATISTIC = Inequality("statistic", "Z(n)/n tends to D*")


def lemma3(
    problem: Subject = None,
    *,
    mean: State = None,
    natural: State = None,
    steps: int | None = None,
    runs: int = 8,
    seed: Any = 0,
    tracking: str | TrackingRule = "cumulative",
) -> Check:
    """Check that the statistic of the true hypothesis, over n, tends to D*.

    The arguments and the heuristic are those of :func:`proposition3`.

    Examples
    --------
    >>> lemma3(runs=2).verdict, lemma3(runs=4, tracking="uniform").verdict
    ('holds', 'false')
    """
    case = case_of(problem, mean, natural)
    record = long_runs(case, steps, runs, seed, tracking)
    ends = early_and_late(record)
    counts = as_columns(ends.counts)
    leaders = case.losses.leaders(counts, case.estimates(counts, as_columns(ends.totals)))
    right = np.array([leader == case.bound.answer for leader in leaders])
    # While another hypothesis leads, the statistic of the true one is not positive.
    rates = ends.statistic * right.reshape(-1, 2) / ends.counts.sum(axis=2)
    errors, what = abs(rates / case.bound.rate - 1), f"relative error from {case.bound.rate:.4g}"
    finding = path_limit(_STATISTIC, case, errors, RATE_TOLERANCE, len(record.samples), what)
    return Check("Lemma 3", case.name, (finding,))
