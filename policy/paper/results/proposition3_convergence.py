"""Proposition 3, Lemma 3 and Claim 1: the limits of the policy that never stops."""

from typing import Any

import numpy as np

from policy.arguments import Floats
from policy.paper.case import Case, State, Subject, case_of
from policy.paper.findings import Check, Claim
from policy.paper.limits import early_and_late, long_runs, path_limit
from policy.problems.regions import Regions
from policy.tracking.weights import TrackingRule

_RELATIVE = 0.05
_DEVIATIONS = 0.25

_ESTIMATE = Claim("estimate", "the estimate tends to the state")
_RECOMMENDATION = Claim("recommendation", "the recommendation becomes right")
_PLUG_IN = Claim("plug_in", "the plug-in estimate tends to the state")
_WEIGHTS = Claim("weights", "its weights become optimal")
_SHARES = Claim("shares", "the shares N/n become optimal")
_STATISTIC = Claim("statistic", "Z(n)/n tends to D*")
_RATIOS = Claim("ratios", "each log likelihood ratio has its rate")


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
    steps, ends, space = len(record.samples), early_and_late(record), case.geometry.space
    deviations = np.sqrt(space.variance(case.natural[:, None]))

    def distance(means: Floats) -> Floats:
        inside = np.clip(_columns(means), space.mean_low, space.mean_high)
        return (abs(space.natural(inside) - case.natural[:, None]) * deviations).max(axis=0)

    def loss(weights: Floats) -> Floats:
        return abs(1 - case.rate(_columns(weights) / _columns(weights).sum(0)) / case.bound.rate)

    wrong = np.array([answer != case.bound.answer for answer in ends.recommendations.flat], float)
    away, lost = "distance in standard deviations", "share of D* that they lose"
    errors = (
        (_ESTIMATE, distance(ends.means), _DEVIATIONS, away),
        (_RECOMMENDATION, wrong, 0, "1 if it is wrong"),
        (_PLUG_IN, distance(ends.estimates), _DEVIATIONS, away),
        (_WEIGHTS, loss(ends.weights), _RELATIVE, lost),
        (_SHARES, loss(ends.counts), _RELATIVE, lost),
    )
    findings = tuple(
        path_limit(claim, case, error.reshape(-1, 2), tolerance, steps, what)
        for claim, error, tolerance, what in errors
    )
    return Check("Proposition 3", case.name, findings)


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
    counts, means = case.geometry.estimator.summarise(_columns(ends.counts), _columns(ends.totals))
    leaders = case.geometry.evidence(counts, means, None).leader.T.tolist()
    right = np.array([case.geometry.answer(code) == case.bound.answer for code in leaders])
    # While another hypothesis leads, the statistic of the true one is not positive.
    rates = ends.statistic * right.reshape(-1, 2) / ends.counts.sum(axis=2)
    errors, what = abs(rates / case.bound.rate - 1), f"relative error from {case.bound.rate:.4g}"
    finding = path_limit(_STATISTIC, case, errors, _RELATIVE, len(record.samples), what)
    return Check("Lemma 3", case.name, (finding,))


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
    counts, totals = _columns(ends.counts), _columns(ends.totals)
    samples = counts.sum(axis=0)
    observed = _losses(case, *case.geometry.estimator.summarise(counts, totals))
    ratios = (observed - case.deviations(counts, totals).sum(axis=0)) / samples
    limits = _losses(case, counts, np.repeat(case.means[:, None], len(samples), axis=1)) / samples
    errors = (abs(ratios - limits) / np.maximum(limits, case.bound.rate)).max(axis=0)
    what = f"largest error over {len(limits)} hypotheses, relative to the rate or to D* if larger"
    finding = path_limit(_RATIOS, case, errors.reshape(-1, 2), _RELATIVE, len(record.samples), what)
    return Check("Claim 1", case.name, (finding,))


def _losses(case: Case, counts: Floats, means: Floats) -> Floats:
    """Return the log-likelihood lost by each hypothesis, or by a preset's best two."""
    geometry = case.geometry
    if isinstance(geometry, Regions):
        return geometry.by_hypothesis(geometry.project(counts, means).upper)
    found = geometry.evidence(counts, means, None)
    return np.array([found.misfit, found.misfit + found.statistic])


def _columns(values: Floats) -> Floats:
    """Turn ``(runs, steps, controls)`` into ``(controls, runs * steps)``."""
    return values.reshape(-1, values.shape[2]).T.copy()
