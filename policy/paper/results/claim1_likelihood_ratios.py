"""Claim 1: the rate at which each log likelihood ratio grows."""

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

_RATIOS = Inequality("ratios", "each log likelihood ratio has its rate")


def claim1(
    problem: Subject = None,
    *,
    mean: State = None,
    natural: State = None,
    steps: int | None = None,
    runs: int = 8,
    seed: Any = 0,
    tracking: str | TrackingRule = "cumulative",
) -> Check:
    """Check the rate at which the true state's likelihood outgrows that of each hypothesis.

    The limit is taken at each path's own shares, since q* need not be unique, and
    :func:`proposition3` checks those. A preset does not list its hypotheses, so there the true
    one and its nearest rival are checked. The arguments and the heuristic are those of
    :func:`proposition3`.

    Examples
    --------
    >>> claim1(runs=2).verdict
    'holds'
    """
    case = case_of(problem, mean, natural)
    record = long_runs(case, steps, runs, seed, tracking)
    ends = early_and_late(record)
    counts, totals = as_columns(ends.counts), as_columns(ends.totals)
    samples = counts.sum(axis=0)
    observed = case.losses.each(counts, case.estimates(counts, totals))
    ratios = (observed - case.deviations(counts, totals).sum(axis=0)) / samples
    limits = case.losses.each(counts, case.true_means(len(samples))) / samples
    errors = (abs(ratios - limits) / np.maximum(limits, case.bound.rate)).max(axis=0)
    what = f"largest error over {len(limits)} hypotheses, relative to the rate or to D* if larger"
    finding = path_limit(
        _RATIOS, case, errors.reshape(-1, 2), RATE_TOLERANCE, len(record.samples), what
    )
    return Check("Claim 1", case.name, (finding,))
