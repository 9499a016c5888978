"""A test's question and its answer, in everyday words."""

import math
from collections.abc import Sequence
from typing import Any

from expfam import Family
from policy import Problem, TrackAndStop

_LISTED = 8
_RANKINGS, _LINES = ("best_arm", "top_k"), ("thresholding", "versus_baseline")


def quoted(name: Any) -> str:
    """Set a user's name apart from the words around it."""
    return f"“{name}”"


def question(problem: Problem) -> str:
    """Return what the test is to find out."""
    if problem.kind == "anomaly":
        return "Which option differs from the others?"
    if problem.kind not in (*_RANKINGS, *_LINES):
        return "Which of the stated hypotheses is true?"
    single = problem.kind in _RANKINGS and problem.options.get("k", 1) == 1
    return f"Which {'option has' if single else 'options have'} {_quality(problem)}?"


def verdict(test: TrackAndStop) -> str:
    """Return the state of the test in one sentence."""
    if test.status == "decided":
        claim = _claim(test.problem, test.decision)
        return f"Decided: {claim}."
    if test.waiting:
        return "No decision yet: see below for what the test is waiting for."
    return {
        "running": "No decision yet: more measurements are needed.",
        "exhausted": "No decision: the limit on measurements was reached first.",
        "no_fit": "No decision: the data rule out every one of the possible answers.",
    }[test.status]


def leaning(test: TrackAndStop) -> list[str]:
    """Return the present guess of an undecided test, if it has one."""
    if test.status not in ("running", "exhausted") or test.recommendation is None:
        return []
    claim = _claim(test.problem, test.recommendation)
    guess = f"The data so far suggest that {claim}. As a whole, that is only a guess."
    known = [row["control"] for row in test.summary() if row["verdict"] == "confirmed"]
    return [guess + f" Already confirmed: {_listed(known)}." * bool(known)]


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


def counted(number: float, noun: str) -> str:
    """Return a number with its noun."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def _claim(problem: Problem, answer: Any) -> str:
    kind, options = problem.kind, problem.options
    if kind == "anomaly":
        return f"{quoted(answer)} is the one that differs from the others"
    if kind not in (*_RANKINGS, *_LINES):
        return f"the answer is {quoted(answer)}"
    names = [answer] if kind == "best_arm" else [c for c in problem.controls if c in answer]
    claim = f"{_listed(names)} {'have' if len(names) > 1 else 'has'} {_quality(problem)}"
    others = len(problem.controls) - len(names) - ("baseline" in options)
    if kind in _LINES and names and others:
        claim += f", and the other{' does' if others == 1 else 's do'} not"
    if not options["tolerance"]:
        return claim
    tolerance = _amount(options["tolerance"], options)
    if kind in _RANKINGS:
        return f"{claim}, to within {tolerance}"
    return f"{claim} (within {tolerance} of that line, either answer counts as right)"


def _quality(problem: Problem) -> str:
    """Return what the controls in a preset's answer have."""
    options, parameter = problem.options, None
    if options.get("space") == "parameter" and isinstance(problem.families[0], Family):
        parameter = problem.families[0].parameter
    if problem.kind in _RANKINGS:
        end, k = "lowest" if options["lowest"] else "highest", options.get("k", 1)
        what = f"{end} {'value' if parameter else 'average'}"
        return f"the {what if k == 1 else f'{k:,} {what}s'}" + f" of {parameter}" * bool(parameter)
    line = _margin(options) if "baseline" in options else f"above {options['level']:,.15g}"
    return f"{f'a value of {parameter}' if parameter else 'an average'} {line}"


def _margin(options: dict[str, Any]) -> str:
    better, worse = ("below", "above") if options["lowest"] else ("above", "below")
    margin, baseline = options["margin"], f"that of {quoted(options['baseline'])}"
    if margin < 0:
        return f"at worst {_amount(-margin, options)} {worse} {baseline}"
    return f"{f'more than {_amount(margin, options)} ' if margin else ''}{better} {baseline}"


def _amount(value: float, options: dict[str, Any]) -> str:
    return f"{100 * value:.12g}%" if options.get("relative") else f"{value:,.15g}"


def _listed(names: Sequence[Any]) -> str:
    words = [quoted(name) for name in names[:_LISTED]]
    if len(names) > _LISTED:
        words.append(counted(len(names) - _LISTED, "other"))
    if len(words) < 2:
        return words[0] if words else "no option"
    return f"{', '.join(words[:-1])} and {words[-1]}"
