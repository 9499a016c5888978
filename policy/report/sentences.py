"""A test's question and its answer, in everyday words."""

import math

from policy import Problem, TrackAndStop
from policy.questions.presets.wording import counted, listed, wording_of


def question(problem: Problem) -> str:
    """Return what the test is to find out."""
    return wording_of(problem).question()


def verdict(test: TrackAndStop) -> str:
    """Return the state of the test in one sentence."""
    if test.status == "decided":
        return f"Decided: {wording_of(test.problem).claim(test.decision)}."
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
    claim = wording_of(test.problem).claim(test.recommendation)
    guess = f"The data so far suggest that {claim}. As a whole, that is only a guess."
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
