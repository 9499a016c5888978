"""What a test knows of each control: its mean, its usual parameter, and how it compares."""

from typing import Any

import numpy as np

from policy import TrackAndStop
from policy.cli import output
from policy.cli.experiment.reader import Experiment
from policy.questions.problem import question_of
from policy.report.display import about_unknowns
from policy.report.summary import ONE_SIDED

MAX_COMPARISONS = 20
_COMPARED = ("difference", "difference_interval", "ratio", "ratio_interval", "p_value")


def as_data(experiment: Experiment, test: TrackAndStop) -> dict[str, Any]:
    """The keys of the JSON that are about controls."""
    proved = test.proved
    intervals = test.intervals if proved and not test.blocked else None
    return {
        "counts": experiment.by_control(map(int, test.counts)),
        "totals": experiment.by_control(test.totals),
        "means": experiment.by_control(test.means),
        "intervals": None if intervals is None else experiment.by_control(intervals),
        "parameters": _parameters(experiment, test),
        "unknowns": test.unknowns,
        "comparisons": _comparisons(experiment, test) if proved else None,
        "ruled_out": experiment.ordered(test.ruled_out) if proved else None,
        "confirmed": experiment.ordered(test.confirmed) if proved else None,
    }


def _parameters(experiment: Experiment, test: TrackAndStop) -> dict[Any, Any]:
    models = question_of(test.problem).models.each
    names = [model.family.parameter if model.own_family else None for model in models]
    known = test.proved and not test.blocked
    intervals = test.parameter_intervals if known else [None] * len(names)
    return experiment.by_control(
        {"name": name, "estimate": estimate, "interval": interval} if name else None
        for name, estimate, interval in zip(names, test.parameters, intervals, strict=True)
    )


def _comparisons(experiment: Experiment, test: TrackAndStop) -> dict[str, Any] | None:
    """The nearest rivals against the baseline, or else the leader, if the means are comparable."""
    controls, options = experiment.controls, experiment.problem.options
    if len({assumption.statistic for assumption in experiment.assumptions}) > 1:
        return None
    increasing = question_of(test.problem).models.each[0].parameter_increasing()
    reverse = options.get("space") == "parameter" and not increasing
    order = np.argsort(
        test.means * (1 if options.get("lowest", False) != reverse else -1), kind="stable"
    )
    measured = [controls[row] for row in order[: np.count_nonzero(test.counts)]]
    against: Any = options.get("baseline", measured[0] if measured else None)
    if len(measured) < 2 or against not in measured:
        return None
    # The data choose the leader, so the comparisons must hold for every pair that they might.
    pairs = len(controls) - 1 if "baseline" in options else len(controls) * (len(controls) - 1) // 2
    shown = set([control for control in measured if control != against][:MAX_COMPARISONS])
    compared = {c: test.compare(c, against, pairs=pairs) for c in controls if c in shown}
    return {
        "against": against,
        "role": "baseline" if "baseline" in options else "leader",
        "pairs": pairs,
        "omitted": len(measured) - 1 - len(shown),
        "controls": {
            c: {key: getattr(one, key) for key in _COMPARED} for c, one in compared.items()
        },
    }


def as_lines(experiment: Experiment, data: dict[str, Any]) -> list[str]:
    """The same as tables."""
    alpha = experiment.alpha
    level = f"{100 * (1 - alpha):.12g}% interval" if alpha >= 1e-6 else f"1 - {alpha:g} interval"
    columns = [
        ("control", "<", experiment.controls),
        ("count", ">", data["counts"].values()),
        *_columns("mean", level, data["means"].values(), (data["intervals"] or {}).values()),
    ]
    if names := dict.fromkeys(a.parameter for a in experiment.assumptions if a.parameter):
        none = {"name": "", "estimate": np.nan, "interval": (np.nan, np.nan)}
        entries = [entry or none for entry in data["parameters"].values()]
        if len(used := dict.fromkeys(entry["name"] for entry in entries)) > 1:
            columns.append(("parameter", "<", [entry["name"] for entry in entries]))
        intervals = [entry["interval"] for entry in entries] if data["intervals"] else []
        title = "estimate" if len(used) > 1 else next(iter(names))
        columns += _columns(title, level, [entry["estimate"] for entry in entries], intervals)
    if experiment.test.proved and question_of(experiment.problem).answers.about_controls:
        notes = dict.fromkeys(data["confirmed"], "confirmed")
        notes |= dict.fromkeys(data["ruled_out"], "ruled out")
        columns.append(("", "<", [notes.get(control, "") for control in experiment.controls]))
    compared = _compared(data["comparisons"], level) if data["comparisons"] else []
    lines = _table(columns) + about_unknowns(data["unknowns"]) + compared
    return lines + [ONE_SIDED] * _seem_to_disagree(experiment, data)


def _seem_to_disagree(experiment: Experiment, data: dict[str, Any]) -> bool:
    """Whether a verdict is ahead of the interval or the p-value beside it, or behind."""
    if not experiment.test.proved or not question_of(experiment.problem).answers.about_controls:
        return False
    settled, options = {*data["confirmed"], *data["ruled_out"]}, experiment.problem.options
    if "level" in options:
        ends = (data["intervals"][control] for control in settled)
        return any(low <= options["level"] <= high for low, high in ends)
    compared = data["comparisons"]["controls"] if data["comparisons"] else {}
    return any((c in settled) != (e["p_value"] <= experiment.alpha) for c, e in compared.items())


def _compared(comparisons: dict[str, Any], level: str) -> list[str]:
    entries = comparisons["controls"].values()
    columns = [(f"against {comparisons['against']}", "<", comparisons["controls"])]
    for key in ("difference", "ratio"):
        values, ends = ([entry[k] for entry in entries] for k in (key, f"{key}_interval"))
        if not np.isnan(values).all():
            columns += _columns(key, level, values, ends)
    columns.append(("p-value", ">", [output.number(entry["p_value"], 2) for entry in entries]))
    lines = ["", *_table(columns)]
    if any(
        np.isinf(e["ratio_interval"]).all() and np.isfinite(e["difference_interval"]).all()
        for e in entries
    ):
        lines.append(f"A ratio has no bounds while the mean of {comparisons['against']} may be 0.")
    if comparisons["pairs"] > 1:
        lines.append(f"These are widened to hold together for {comparisons['pairs']:,} pairs.")
    if comparisons["omitted"]:
        lines.append(f"{comparisons['omitted']:,} controls that are further behind are not shown.")
    return lines


def _columns(title: str, level: str, values: Any, intervals: Any) -> list[tuple[str, str, Any]]:
    """A column of estimates, and one of their intervals if there are any."""
    digits = output.digits_to_tell_apart([*values, *(end for ends in intervals for end in ends)])
    columns = [(title, ">", [output.number(value, digits) for value in values])]
    cells = [f"[{', '.join(output.number(end, digits) for end in ends)}]" for ends in intervals]
    return [*columns, (level, "<", cells)] if cells else columns


def _table(columns: list[tuple[str, str, Any]]) -> list[str]:
    titles, sides, cells = zip(*columns, strict=True)
    return output.table(titles, zip(*cells, strict=True), "".join(sides))
