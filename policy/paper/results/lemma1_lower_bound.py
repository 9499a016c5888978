"""Lemma 1: no policy that errs at most alpha is faster than the lower bound."""

import math
from dataclasses import replace
from typing import Any

from policy import simulate
from policy.arguments import error_level, whole_number
from policy.paper.findings import Check, Finding
from policy.paper.harness.case import ProblemCase, State, Subject, case_of
from policy.paper.harness.verdicts import Inequality, margin

_MOST_SAMPLES = 50_000

_BOUND = Inequality("bound", "mean delay is at least d / D*", relation=">=")
_SHARP = _BOUND.variant("small_alpha", "so it is at a tiny alpha, where it is nearly tight")
_GUESS = _BOUND.variant("large_alpha", "so it is for alpha above 1/2, as printed", documented=True)


def lemma1(
    problem: Subject = None,
    *,
    mean: State = None,
    natural: State = None,
    alpha: float = 0.1,
    runs: int = 100,
    seed: Any = 0,
) -> Check:
    r"""Check the lower bound against a policy that is proved correct.

    That is the mixture rule, or, where alpha is so large that it is allowed, a blind guess. The
    lemma needs :math:`\alpha \le 1/2`. The first three arguments are those of :func:`verify`.

    Examples
    --------
    >>> check = lemma1(runs=20)
    >>> check.verdict, round(check.bound, 2), check["large_alpha"].verdict
    ('holds', 4.39, 'false')
    """
    case, log_alpha = case_of(problem, mean, natural), error_level(alpha, None)
    runs, hypotheses = whole_number(runs, "runs", least=2), case.hypotheses
    if alpha > 0.5 and 1 - alpha <= 1 / hypotheses:
        first = _guess(replace(_BOUND, documented=True), case, math.log1p(-alpha))
    else:
        first = _simulated(replace(_BOUND, documented=alpha > 0.5), case, log_alpha, runs, seed)
    tiny = -max(5, min(500, round(case.bound.rate * _MOST_SAMPLES / 5)))
    findings = (
        first,
        _simulated(_SHARP, case, tiny, runs, seed),
        _guess(_GUESS, case, -math.log(max(10, hypotheses))),
    )
    return Check("Lemma 1", case.name, findings)


def _guess(claim: Inequality, case: ProblemCase, log_right: float) -> Finding:
    # The printed d(alpha, 1 - alpha) is the same at alpha and at 1 - alpha.
    note = (
        f"a blind guess takes no samples and is right with probability 1/{case.hypotheses}, "
        f"which is enough for alpha = 1 - {math.exp(log_right):.3g}"
    )
    return claim.judge(0, case.bound.samples(log_alpha=log_right), 0, note)


def _simulated(
    claim: Inequality, case: ProblemCase, log_alpha: float, runs: int, seed: Any
) -> Finding:
    least = case.bound.samples(log_alpha=min(log_alpha, math.log(-math.expm1(log_alpha))))
    where = f"the mixture rule at log alpha = {log_alpha:.4g}"
    if least < 1e-12:
        return claim.skip("vacuous", least, "the bound is 0 at alpha = 1/2")
    if least > _MOST_SAMPLES / 2:
        return claim.skip("untestable", least, f"{where} would take too many samples")
    result = simulate(
        case.problem,
        **case.state,
        log_alpha=log_alpha,
        runs=runs,
        seed=seed,
        stopping="mixture",
        max_samples=_MOST_SAMPLES,
        progress=False,
    )
    note = f"mean of {runs} runs of {where}"
    if result.undecided:
        note += f"; it is too low, as {result.undecided} were cut at {_MOST_SAMPLES:,} samples"
    found = claim.judge(result.mean_stopping_time, least, margin(result.standard_error, runs), note)
    return replace(found, verdict="untestable") if found.failed and result.undecided else found
