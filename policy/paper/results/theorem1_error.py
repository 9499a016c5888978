"""Theorem 1: the policy stops, and errs with probability at most alpha."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from policy import Mixture, StoppingRule, expected_samples, simulate
from policy.arguments import error_level, whole_number
from policy.paper.findings import Check, Finding
from policy.paper.harness.case import ProblemCase, State, Subject, case_of
from policy.paper.harness.internals import Concentration, Paper
from policy.paper.harness.tails import LOG2, binomial_interval, judge_probabilities
from policy.paper.harness.verdicts import Inequality
from policy.paper.results.theorem4_concentration import log_concentration

_BUDGET = 2_000_000

_ERRORS = Inequality("errors", "runs stop, and err at a rate of at most alpha")
_DEFAULT = _ERRORS.variant("errors_repaired", "so they do with the default threshold")
_BETTING = _ERRORS.variant("errors_betting", "and with the betting rule")
_UNION = Inequality("union", "the printed threshold bounds each term of the sum", "step", True)
_REPAIRED = _ERRORS.variant("union_repaired", "the default one does, with 2^U patterns")


def theorem1(
    problem: Subject = None,
    *,
    mean: State = None,
    natural: State = None,
    alpha: float = 0.1,
    runs: int | None = None,
    seed: Any = 0,
    stopping: str | Mixture | StoppingRule = "paper",
    max_samples: int = 200_000,
) -> Check:
    """Check the error rate by simulation, and the union bound of the proof term by term.

    The rate is checked under ``stopping``, under the default threshold and under betting.
    It holds only if its one-sided 99.9% Clopper-Pearson limit is at most alpha, with every
    unfinished run counted as an error. So an alpha under about 7 / runs is untestable. By default
    there are 100 to 1,000 runs, fewer as they get longer. The other arguments are those of
    :func:`verify` and of :func:`policy.simulate`.

    Examples
    --------
    >>> theorem1(runs=100).verdict, theorem1(runs=100, alpha=1e-6).verdict
    ('holds', 'untestable')
    """
    case, log_alpha = case_of(problem, mean, natural), error_level(alpha, None)
    runs = None if runs is None else whole_number(runs, "runs")
    limit = whole_number(max_samples, "max_samples")
    # With some hundreds of controls the printed threshold starts below 0, where Z(1) meets it.
    negative = stopping == "paper" and Paper().threshold(np.ones(1), case.size, log_alpha)[0] <= 0
    findings = (
        _errors(
            replace(_ERRORS, documented=bool(negative)), case, alpha, runs, seed, stopping, limit
        ),
        _errors(_DEFAULT, case, alpha, runs, seed, "concentration", limit),
        _errors(_BETTING, case, alpha, runs, seed, "betting", limit),
        _union(_UNION, Paper(), case.size, log_alpha, 1),
        _union(_REPAIRED, Concentration(), case.size, log_alpha, case.size),
    )
    return Check("Theorem 1", case.name, findings)


def _errors(
    claim: Inequality,
    case: ProblemCase,
    alpha: float,
    runs: int | None,
    seed: Any,
    stopping: Any,
    limit: int,
) -> Finding:
    if case.bound.samples(alpha) > limit:
        length = math.inf
    else:
        length = expected_samples(case.problem, **case.state, alpha=alpha, stopping=stopping)
    if length > limit:
        return claim.skip("untestable", alpha, f"a run would take over max_samples = {limit:,}")
    runs = runs or int(np.clip(_BUDGET / length, 100, 200 if case.losses.needs_solver else 1000))
    result = simulate(
        case.problem,
        **case.state,
        alpha=alpha,
        runs=runs,
        seed=seed,
        stopping=stopping,
        max_samples=limit,
        progress=False,
    )
    low = binomial_interval(result.errors, runs)[0]
    high = binomial_interval(result.errors + result.undecided, runs)[1]
    place = f"{result.errors} errors and {result.undecided} unfinished"
    how = f"in {runs:,} runs of {result.mean_stopping_time:,.0f} samples on average"
    rate, bound = np.array([result.error_rate]), np.array([float(alpha)])
    return judge_probabilities(claim, rate, (low, high), bound, [place], how)


def _union(claim: Inequality, rule: Any, size: int, log_alpha: float, doublings: int) -> Finding:
    """Compare Theorem 4's bound at each n with the share of alpha that the proof gives it."""
    samples = np.unique(np.geomspace(1, 1e12, 400).round())
    beta = rule.threshold(samples, size, log_alpha)
    if beta.min() < (least := size + 1 + doublings * LOG2):
        note = "the threshold is below the range in which the concentration bound applies"
        return replace(claim, relation=">=").judge(beta.min(), least, 0, note)
    share = log_alpha - LOG2 - np.log(samples) - 2 * np.log1p(np.log(samples))
    excess = log_concentration(beta, size, samples, doublings) - share
    i = int(excess.argmax())
    note = f"log of a term over its share of alpha, largest at n = {samples[i]:.3g} of 1 to 1e12"
    return claim.judge(excess[i], 0, 1e-12 * abs(beta[i]), note)
