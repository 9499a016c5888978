"""The rows of a test's summary, and the sentences that explain them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from policy.arguments import Answer
from policy.questions.problem import Problem, question_of
from policy.stopping.betting.estimates import Comparison

ONE_SIDED = (
    "A verdict is one-sided. Intervals and p-values are two-sided, and share alpha in their own "
    "way, so a verdict can come before or after they show the same."
)
_SETTLED = "confirmed", "ruled out"


def verdicts(
    problem: Problem, decision: Answer, ruled_out: frozenset[Any], confirmed: frozenset[Any]
) -> list[str]:
    """Return each control's verdict, which is empty unless the answers are made of controls."""
    answers = question_of(problem).answers
    if not answers.about_controls:
        return [""] * len(problem.controls)
    found: dict[Any, str] = dict.fromkeys(answers.names, "open")
    if decision is not None:
        chosen = decision if isinstance(decision, frozenset) else {decision}
        found = {name: "chosen" if name in chosen else "not chosen" for name in answers.names}
    found |= dict.fromkeys(ruled_out, "ruled out") | dict.fromkeys(confirmed, "confirmed")
    return [found.get(control, "baseline") for control in problem.controls]


def ahead_of_intervals(problem: Problem, rows: Sequence[Mapping[str, Any]], decided: bool) -> bool:
    """Whether something is settled while an interval still holds the value that it refutes."""
    settled = [decided or row["verdict"] in _SETTLED for row in rows]
    if "against" in rows[0]:
        # A relative margin or a tolerance has no one place on the scale of differences.
        plain = not any(problem.options.get(name) for name in ("margin", "tolerance"))
        holds = [not plain or row["difference_low"] <= 0 <= row["difference_high"] for row in rows]
    else:
        levels = zip(rows, question_of(problem).centres or (), strict=False)
        holds = [level is not None and row["low"] <= level <= row["high"] for row, level in levels]
    return any(first and second for first, second in zip(settled, holds, strict=False))


def with_differences(
    rows: list[dict[str, Any]], problem: Problem, compare: Callable[..., Comparison]
) -> list[dict[str, Any]]:
    """Add each row's difference from the baseline or leader, with intervals that hold together."""
    size, sign = len(rows), -1 if problem.options.get("lowest") else 1
    leader = max(rows, key=lambda row: (row["count"] > 0, sign * row["mean"]))["control"]
    against = problem.options.get("baseline", leader)
    # The data choose the leader, so the intervals must hold for every pair that they might.
    pairs = size - 1 if "baseline" in problem.options else size * (size - 1) // 2

    def difference(control: Any) -> dict[str, Any]:
        gap, (low, high) = 0.0, (math.nan, math.nan)
        if control != against:
            found = compare(control, against, pairs=pairs)
            gap, (low, high) = found.difference, found.difference_interval
        return {
            "against": against,
            "difference": gap,
            "difference_low": low,
            "difference_high": high,
        }

    return [row | difference(row["control"]) for row in rows]


def as_difference(row: Mapping[str, Any]) -> dict[str, Any]:
    """Return such a row with the difference and its interval in the place of the mean's."""
    low, high = row["difference_low"], row["difference_high"]
    return {**row, "mean": row["difference"], "low": low, "high": high}
