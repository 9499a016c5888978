"""A blocked test's summary, whose intervals are for differences from one control."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from policy.questions.problem import Problem, question_of
from policy.stopping.betting.estimates import Comparison


def with_differences(
    rows: list[dict[str, Any]], problem: Problem, compare: Callable[..., Comparison]
) -> list[dict[str, Any]]:
    """Add each row's difference from the baseline or leader, with intervals that hold together."""
    ranking, size = question_of(problem).ranking, len(rows)
    sign = -1 if ranking and ranking.lowest else 1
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
