"""Proposition 3: estimates, weights and shares converge."""

from typing import Any

import numpy as np

from policy import TrackingRule
from policy.arguments import Floats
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

_DEVIATIONS = 0.25

_ESTIMATE = Inequality("estimate", "the estimate tends to the state")
_RECOMMENDATION = Inequality("recommendation", "the recommendation becomes right")
_PLUG_IN = Inequality("plug_in", "the plug-in estimate tends to the state")
_WEIGHTS = Inequality("weights", "its weights become optimal")
_SHARES = Inequality("shares", "the shares N/n become optimal")


def proposition3(
    problem: Subject = None,
    *,
    mean: State = None,
    natural: State = None,
    steps: int | None = None,
    runs: int = 8,
    seed: Any = 0,
    tracking: str | TrackingRule = "cumulative",
) -> Check:
    """Check the five limits along single paths.

    Optimal weights need not be unique, so weights and shares are judged by the rate that they
    achieve. The verdict on a limit is a heuristic: it holds if every path ends within the
    tolerance, and is false if the error has stopped falling. By default ``steps`` grows as D*
    shrinks, up to 300,000. The other arguments are those of :func:`verify` and of
    :func:`policy.trace`.

    Examples
    --------
    >>> proposition3(runs=2).verdict, proposition3(steps=100).verdict
    ('holds', 'untestable')
    """
    case = case_of(problem, mean, natural)
    record = long_runs(case, steps, runs, seed, tracking)
    steps, ends, space = len(record.samples), early_and_late(record), case.space
    deviations = np.sqrt(space.variance(case.natural[:, None]))

    def distance(means: Floats) -> Floats:
        inside = np.clip(as_columns(means), space.mean_low, space.mean_high)
        return (abs(space.natural(inside) - case.natural[:, None]) * deviations).max(axis=0)

    def loss(weights: Floats) -> Floats:
        return abs(
            1 - case.rate(as_columns(weights) / as_columns(weights).sum(0)) / case.bound.rate
        )

    wrong = np.array([answer != case.bound.answer for answer in ends.recommendations.flat], float)
    away, lost = "distance in standard deviations", "share of D* that they lose"
    errors = (
        (_ESTIMATE, distance(ends.means), _DEVIATIONS, away),
        (_RECOMMENDATION, wrong, 0, "1 if it is wrong"),
        (_PLUG_IN, distance(ends.estimates), _DEVIATIONS, away),
        (_WEIGHTS, loss(ends.weights), RATE_TOLERANCE, lost),
        (_SHARES, loss(ends.counts), RATE_TOLERANCE, lost),
    )
    findings = tuple(
        path_limit(claim, case, error.reshape(-1, 2), tolerance, steps, what)
        for claim, error, tolerance, what in errors
    )
    return Check("Proposition 3", case.name, findings)
