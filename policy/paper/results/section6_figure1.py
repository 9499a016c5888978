"""Section VI: the example's constant, its sets, and Figure 1."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
from scipy.optimize import linprog

from policy import ConvergenceError, TrackingRule, expected_samples
from policy.arguments import whole_number
from policy.paper.curve import figure1
from policy.paper.findings import Check, Finding
from policy.paper.gaussian_example import BOXES
from policy.paper.harness.case import ProblemCase, State, Subject, case_of
from policy.paper.harness.limits import EXCESS, TIME_TOLERANCE, mean_limit
from policy.paper.harness.verdicts import Inequality, margin

PRINTED_CONSTANT = 2.2601
_LEVELS = 2.5 * 4.0 ** np.arange(7)
_MOST_SAMPLES = 150_000

_FALLS = Inequality("falls", "the curve of Figure 1 falls")
_ABOVE = Inequality("above", "and stays above the lower bound", relation=">=")
_LIMIT = Inequality("limit", "and approaches 1/D*")
_PROGRAMME = _FALLS.variant("constant", "1/D* agrees with a linear programme")
_PRINTED = _FALLS.variant("printed_constant", "1/D* is 2.2601, as printed", documented=True)
_DISJOINT = _FALLS.variant("disjoint", "the closed boxes are disjoint", documented=True)


def section6(
    problem: Subject = None,
    *,
    mean: State = None,
    natural: State = None,
    runs: int = 30,
    seed: Any = 0,
    tracking: str | TrackingRule = "cumulative",
) -> Check:
    r"""Check what Figure 1 shows, and for the paper's own example its constant and its sets.

    The levels run from :math:`\log\alpha = -2.5` to -10,240, as far as a run takes under 150,000
    samples. The verdict on the limit is the heuristic of :func:`proposition3`. The arguments are
    those of :func:`verify` and of :func:`figure1`.

    Examples
    --------
    >>> check = section6(runs=10)
    >>> check["limit"].verdict, check["printed_constant"].verdict
    ('holds', 'false')
    """
    case, runs = case_of(problem, mean, natural), whole_number(runs, "runs", least=2)
    findings = _curve(case, runs, seed, tracking)
    if problem is None and mean is None and natural is None:
        findings += _example(case)
    return Check("Section VI", case.name, tuple(findings))


def _curve(case: ProblemCase, runs: int, seed: Any, tracking: Any) -> list[Finding]:
    rate = case.bound.rate
    levels = np.array(
        [
            level
            for level in _LEVELS
            if expected_samples(case.problem, **case.state, log_alpha=-level, stopping="paper")
            <= _MOST_SAMPLES
        ]
    )
    try:
        if len(levels) < 3:
            raise ConvergenceError(f"runs would take over {_MOST_SAMPLES:,} samples")
        curve = figure1(
            case.problem, **case.state, log_alphas=-levels, runs=runs, seed=seed, tracking=tracking
        )
    except ConvergenceError as error:
        return [claim.skip("untestable", np.nan, str(error)) for claim in (_FALLS, _ABOVE, _LIMIT)]
    ratios, margins = curve.ratios, margin(1, runs) * curve.standard_errors / levels

    rises, spreads = np.diff(ratios), np.hypot(margins[1:], margins[:-1])
    violated = rises > spreads
    i = int((violated if violated.any() else rises + spreads).argmax())
    note = f"change from log alpha = {-levels[i]:,g} to {-levels[i + 1]:,g}, with {runs} runs each"
    falls = _FALLS.judge(rises[i], 0, spreads[i], note)

    least = curve.lower_bounds / levels
    violated = ratios + margins < least
    i = int((violated if violated.any() else least - ratios + margins).argmax())
    above = _ABOVE.judge(ratios[i], least[i], margins[i], f"at log alpha = {-levels[i]:,g}")

    ends, note = [-3, -1], f"{EXCESS}, as the mean of {runs} runs at log alpha = {-levels[-1]:,g}"
    excess, steps = ratios[ends] * rate - 1, curve.mean_stopping_times[-1]
    limit = mean_limit(_LIMIT, case, excess, margins[ends] * rate, TIME_TOLERANCE, steps, note)
    return [falls, above, limit]


def _example(case: ProblemCase) -> Iterator[Finding]:
    state, constant = case.natural, 1 / case.bound.rate
    rivals = [box for name, box in BOXES.items() if name != case.bound.answer]
    divergences = np.array([(state.clip(box.lower, box.upper) - state) ** 2 / 2 for box in rivals])
    # The fewest samples that bring one unit of evidence against every rival.
    fewest = linprog(np.ones(case.size), -divergences, -np.ones(len(rivals))).fun
    note = f"1/D* is {constant:.7g} and the programme gives {fewest:.7g}"
    yield _PROGRAMME.judge(abs(constant - fewest), 1e-5, case.bound.gap * constant**2, note)
    note = f"1/D* is {constant:.5g} for the boxes as printed"
    yield _PRINTED.judge(abs(constant - PRINTED_CONSTANT), 5e-5, case.bound.gap * constant**2, note)
    touching = [
        f"{first} and {second}"
        for (first, a), (second, b) in combinations(BOXES.items(), 2)
        if (np.maximum(a.lower, b.lower) <= np.minimum(a.upper, b.upper)).all()
    ]
    note = f"pairs that share boundary points: {'; '.join(touching) or 'none'}"
    yield _DISJOINT.judge(len(touching), 0, 0, note)
