"""A test's question and its answer, in everyday words."""

import math
from decimal import Decimal
from typing import Any

from policy import Problem, TrackAndStop
from policy.report.wording import counted, listed, quoted, wording_of
from policy.tables.checks import clips


def question(problem: Problem) -> str:
    """Return what the test is to find out."""
    return wording_of(problem).question()


def verdict(test: TrackAndStop) -> str:
    """Return the state of the test in one sentence."""
    if test.status == "decided":
        return f"Decided: {claim(test.problem, test.decision)}."
    if test.waiting:
        return "No decision yet: see below for what the test is waiting for."
    return {
        "running": "No decision yet: more measurements are needed.",
        "exhausted": "No decision: the limit on measurements was reached first.",
        "no_fit": "No decision: the data rule out every one of the possible answers.",
    }[test.status]


def has_allowance(problem: Problem) -> bool:
    """Whether a control may be in the answer although it is behind."""
    return problem.options.get("tolerance", 0) > 0 or problem.options.get("margin", 0) < 0


def claim(problem: Problem, answer: Any) -> str:
    """Return what a decision for an answer proves, as a clause."""
    options, wording = problem.options, wording_of(problem)
    if not has_allowance(problem):
        return wording.claim(answer)
    members = answer if isinstance(answer, frozenset) else {answer}
    candidates = [control for control in problem.controls if control != options.get("baseline")]
    chosen = [control for control in candidates if control in members]
    others = [control for control in candidates if control not in members]
    measure = f"a value of {wording.parameter}" if wording.parameter else "an average"
    clauses = [
        f"{listed(names)} {'has' if len(names) == 1 else 'have'} {measure} {bound}"
        for names, bound in zip((chosen, others), _bounds(options), strict=True)
        if names and bound
    ]
    return ", and ".join(clauses)


def _bounds(options: dict[str, Any]) -> tuple[str, str | None]:
    """Return what is proved of the controls in an answer, and of those that it leaves out."""
    # In decimals, 0.3 less 0.1 is 0.2.
    tolerance, margin, level = (
        Decimal(repr(float(options.get(name, 0)))) for name in ("tolerance", "margin", "level")
    )
    if "level" in options:
        return (
            f"of at least {_figure(level - tolerance)}",
            f"of at most {_figure(level + tolerance)}",
        )
    better, worse = ("lower", "higher") if options["lowest"] else ("higher", "lower")
    rival = quoted(options["baseline"]) if "baseline" in options else "any other option"
    if options.get("k", 1) > 1:
        rival = "any option left out"

    def at_least(lead: Decimal, ahead: str, behind: str) -> str:
        amount = f"{_figure(100 * abs(lead))}%" if options.get("relative") else _figure(abs(lead))
        if lead == 0:
            return f"no {behind} than that of {rival}"
        gap = f"at least {amount} {ahead}" if lead > 0 else f"at most {amount} {behind}"
        return f"{gap} than that of {rival}"

    left_out = at_least(-margin - tolerance, worse, better) if "baseline" in options else None
    return at_least(margin - tolerance, better, worse), left_out


def _figure(number: Decimal) -> str:
    return f"{float(number):,.15g}"


def about_clipping(problem: Problem) -> list[str]:
    """Return a sentence for each pair of bounds at which values are cut off."""
    ranges = dict.fromkeys(model.mean_range for model in problem.families if clips(model))
    return [
        f"Values are cut off at {low:,.15g} and {high:,.15g}, so each mean is of the cut values."
        for low, high in ranges
    ]


def leaning(test: TrackAndStop) -> list[str]:
    """Return the present guess of an undecided test, if it has one."""
    if test.status not in ("running", "exhausted") or test.recommendation is None:
        return []
    suggestion = claim(test.problem, test.recommendation)
    guess = f"The data so far suggest that {suggestion}. As a whole, that is only a guess."
    known = [row["control"] for row in test.summary() if row["verdict"] == "confirmed"]
    return [guess + f" Already confirmed: {listed(known)}." * bool(known)]


def remaining(samples: float) -> str:
    """Describe an estimate of the further samples, to two digits."""
    if not samples < 1e12:
        return (
            "How many more are needed cannot be estimated yet: there are too few data, or the "
            "differences seen are too small. Options that are truly tied may never be told apart."
        )
    rounded = max(float(f"{samples:.2g}"), 1)
    return (
        f"Estimate: roughly {counted(rounded, 'more measurement')}, if the averages stay as they "
        "are. This is no promise: the true number can be several times smaller or larger."
    )


def progress(statistic: float, threshold: float) -> str:
    """Return the evidence as a share of what a decision needs, never rounded up to enough."""
    if statistic >= threshold:
        return "enough"
    return f"{min(math.floor(100 * statistic / threshold), 99) if statistic > 0 else 0}%"
