"""Claim 2: the estimate leaves a neighbourhood of the state only with a small probability."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from expfam import Family, bernoulli
from policy import TrackingRule, trace
from policy.arguments import Floats, whole_number
from policy.paper.findings import Check, Finding
from policy.paper.harness.case import ProblemCase, State, Subject, case_of
from policy.paper.harness.members import nearby
from policy.paper.harness.tails import binomial_interval, judge_probabilities
from policy.paper.harness.verdicts import Inequality

_DISTANCES = (0.5, 0.7)
_MEMORY = 6_000_000

_BOUND = Inequality("bound", "the bad event has probability K N exp(-C N^(1/8))")
_CHERNOFF = Inequality("chernoff", "each estimate obeys its Chernoff bound", "step")
_CONSTANT = Inequality("constant", "the printed C sums those bounds", "step", True)
_COIN = replace(_CONSTANT, name="constant_coin", statement="and does so for a biased coin")


def claim2(
    problem: Subject = None,
    *,
    mean: State = None,
    natural: State = None,
    runs: int = 200,
    seed: Any = 0,
    tracking: str | TrackingRule = "cumulative",
) -> Check:
    """Evaluate the bound on the bad event, and check the steps that lead to it.

    The claim starts at :math:`N = 81 U^8 + 1`, where its bound is far above 1, so no simulation
    can test it. The Chernoff bound behind it can be tested. The neighbourhood has a radius of about
    half a standard deviation. The arguments are those of :func:`verify` and :func:`policy.trace`.

    Examples
    --------
    >>> check = claim2()
    >>> check.verdict, check["chernoff"].verdict
    ('vacuous', 'holds')
    """
    case, runs = case_of(problem, mean, natural), whole_number(runs, "runs")
    divergences = _divergences(case.members)
    findings = (
        _bound(divergences),
        _chernoff(case, runs, seed, tracking),
        _constant(_CONSTANT, divergences),
        _constant(_COIN, _divergences([(bernoulli(), -2.0)] * 2)),
    )
    return Check("Claim 2", case.name, findings)


def _divergences(members: list[tuple[Family, float]]) -> Floats:
    """Return D(theta - xi, theta) and D(theta + xi, theta), of shape ``(controls, 2)``."""
    radius = min(abs(nearby(f, at, side) - at) for f, at in members for side in (-0.5, 0.5))
    return np.array([f.kl(np.array([at - radius, at + radius]), at) for f, at in members])


def _log_terms(divergences: Floats) -> Floats:
    """Return the logarithms of the terms of K."""
    return 2 * len(divergences) * divergences - np.log(-np.expm1(-divergences))


def _bound(divergences: Floats) -> Finding:
    log_k, rate = logsumexp(_log_terms(divergences)), divergences.min()
    first = 81 * len(divergences) ** 8 + 1
    logs = math.log(first) + np.arange(0, 3000) * math.log(10)
    with np.errstate(over="ignore"):
        log_bounds = log_k + logs - rate * np.exp(logs / 8)
    useful = logs[np.argmax(log_bounds < 0)] / math.log(10)
    note = f"the bound at the first N, {first:,}; it is below 1 from about N = 1e{useful:.0f}"
    return _BOUND.skip(
        "vacuous" if log_bounds[0] >= 0 else "untestable", math.exp(log_bounds[0]), note
    )


def _constant(claim: Inequality, divergences: Floats) -> Finding:
    size, terms = len(divergences), _log_terms(divergences)
    steps = 81 * size**8 + 1
    root, printed = math.sqrt(steps + size**2), divergences.max(axis=1).min()
    total, bound = logsumexp(terms - root * divergences), logsumexp(terms) - root * printed
    note = (
        f"logarithms at n = {steps:,}; the printed C is {printed:.4g}, "
        f"and the smallest of the divergences is {divergences.min():.4g}"
    )
    return claim.judge(total, bound + 1e-8 * (1 + abs(bound)), 0, note)


def _chernoff(case: ProblemCase, runs: int, seed: Any, tracking: Any) -> Finding:
    size = case.size
    steps = max(size, min((40 + 2 * size) ** 2, _MEMORY // (runs * size)))
    floor = math.sqrt(steps + size**2) - 2 * size
    record = trace(
        case.problem, **case.state, alpha=0.1, steps=steps, runs=runs, seed=seed, tracking=tracking
    )
    means = record.totals[:, -1] / record.counts[:, -1]
    hits, bounds, places = [], [], []
    for row, (family, natural) in enumerate(case.members):
        for distance in (sign * d for d in _DISTANCES for sign in (-1, 1)):
            edge = nearby(family, natural, distance)
            divergence = family.kl(edge, natural)
            hits.append(((means[:, row] - family.mean(edge)) * distance >= 0).sum())
            bounds.append(math.exp(-floor * divergence) / -math.expm1(-divergence))
            places.append(f"control {case.problem.controls[row]!r} beyond theta = {edge:.4g}")
    how = f"in {runs} runs at n = {steps:,}"
    interval = binomial_interval(hits, runs)
    return judge_probabilities(
        _CHERNOFF, np.array(hits) / runs, interval, np.array(bounds), places, how
    )
