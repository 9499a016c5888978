"""``expfam next``."""

import argparse
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from policy.cli import options, output
from policy.cli.errors import plural
from policy.cli.output import Report

if TYPE_CHECKING:
    from policy import TrackAndStop
    from policy.cli.experiment.reader import Experiment

SUMMARY = "from the observations so far: the decision, or what to measure next"
EXAMPLE = "expfam next experiment.toml clicks.csv --control headline --count views --total clicks"

MAX_BATCH = 1_000_000
_MARKS = {"point": ".", "comma": ","}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_experiment(parser)
    parser.add_argument("observations", type=Path, help="the table of all observations (CSV)")
    parser.add_argument(
        "--batch",
        type=options.whole_number(1, MAX_BATCH),
        default=1,
        metavar="N",
        help="how many measurements to plan (default: 1)",
    )
    columns = parser.add_argument_group(
        "columns",
        "By default: control and value, or control, count and total, or the only two columns.",
    )
    for flag, meaning in (
        ("--control", "which control was measured"),
        ("--value", "the observation, with one in each row"),
        ("--count", "how many observations the row sums up"),
        ("--total", "their sum of T(y), such as the number of successes"),
    ):
        columns.add_argument(flag, metavar="COLUMN", help=meaning)
    add = parser.add_argument_group("reading the table").add_argument
    add("--decimal", choices=_MARKS, help="the decimal mark, where 1,234 leaves it open")
    add("--encoding", metavar="NAME", help="the code page, such as cp1252, where it is in doubt")
    add(
        "--ignore-unlisted",
        action="store_true",
        help="skip the rows of controls that the experiment does not list",
    )


def run(arguments: argparse.Namespace) -> Report:
    from policy import TrackAndStop
    from policy.cli.dispersion import excess_spread
    from policy.cli.experiment.reader import read_experiment
    from policy.tables.header import Columns
    from policy.tables.reader import read_table

    columns = Columns(arguments.control, arguments.value, arguments.count, arguments.total)
    experiment = read_experiment(arguments.experiment)
    test = TrackAndStop(experiment.problem, **experiment.settings())
    table = read_table(
        arguments.observations,
        experiment.controls,
        experiment.problem.families,
        columns,
        decimal=_MARKS.get(arguments.decimal),
        encoding=arguments.encoding,
        ignore_unlisted=arguments.ignore_unlisted,
    )
    # One batch, so that the rule judges all the data and no prefix of the file.
    rows = zip(experiment.controls, table.counts, table.totals, strict=True)
    if measured := [row for row in rows if row[1]]:
        test.tell_totals(*map(list, zip(*measured, strict=True)))

    misfit = excess_spread(table, experiment.problem.families)
    warnings = [*table.warnings, *misfit]
    statistics = " or ".join(experiment.statistics_other_than_y())
    if statistics and "total" in table.columns:
        warnings.append(f"totals are read as sums of T(y) = {statistics}, not as sums of y")
    if not test.proved:
        warnings.append(f"the {experiment.stopping} rule has no proved bound on the error")
    for warning in warnings:
        output.complain("warning", warning)

    data = _findings(experiment, test)
    data["next"] = [] if test.done else test.ask(_affordable(arguments.batch, experiment, test))
    data |= {"columns": table.columns, "warnings": warnings}
    source = ", ".join(f"{role}: {name}" for role, name in table.columns.items())
    lines = [
        f"{plural(test.samples, 'observation')} ({source})",
        "",
        *_evidence(experiment, data),
        *([f"Means are of T(y) = {statistics}."] if statistics else []),
        "",
        *_verdict(experiment, test, data["next"]),
    ]
    if misfit:
        lines.append("Caution: all this assumes the family, and the rows vary more than it allows.")
    return Report(data, lines)


def _affordable(batch: int, experiment: "Experiment", test: "TrackAndStop") -> int:
    limit = experiment.max_samples
    return batch if limit is None else min(batch, limit - test.samples)


def _findings(experiment: "Experiment", test: "TrackAndStop") -> dict[str, Any]:
    proved = test.proved
    return {
        "status": test.status,
        "decision": experiment.ordered(test.decision),
        "alpha": experiment.alpha,
        "stopping": experiment.stopping,
        "proved": proved,
        "samples": test.samples,
        "counts": experiment.by_control(map(int, test.counts)),
        "totals": experiment.by_control(test.totals),
        "means": experiment.by_control(test.means),
        "intervals": experiment.by_control(test.intervals) if proved else None,
        "ruled_out": experiment.ordered(test.ruled_out) if proved else None,
        "confirmed": experiment.ordered(test.confirmed) if proved else None,
        "statistic": test.statistic,
        "threshold": test.threshold,
    }


def _evidence(experiment: "Experiment", data: dict[str, Any]) -> list[str]:
    intervals = data["intervals"] or {}
    ends = [end for interval in intervals.values() for end in interval]
    digits = output.digits_to_tell_apart([*data["means"].values(), *ends])
    header = ["control", "count", "mean"]
    rows = [
        [control, data["counts"][control], output.number(mean, digits)]
        for control, mean in data["means"].items()
    ]
    if not intervals:
        return output.table(header, rows, "<>>")
    notes = dict.fromkeys(data["confirmed"], "confirmed")
    if experiment.kind != "regions":
        notes |= dict.fromkeys(data["ruled_out"], "ruled out")
    for row, (control, interval) in zip(rows, intervals.items(), strict=True):
        low, high = (output.number(end, digits) for end in interval)
        row += [f"[{low}, {high}]", notes.get(control, "")]
    alpha = experiment.alpha
    level = f"{100 * (1 - alpha):.12g}%" if alpha >= 1e-6 else f"1 - {alpha:g}"
    return output.table([*header, f"{level} interval", ""], rows, "<>><<")


def _verdict(experiment: "Experiment", test: "TrackAndStop", planned: list[Any]) -> list[str]:
    lines = []
    if test.proved and test.ruled_out and experiment.kind == "regions":
        lines.append(f"Ruled out: {experiment.spoken(test.ruled_out)}")
    rule = f"{experiment.stopping} rule, alpha = {experiment.alpha:g}"
    if test.status == "decided":
        promise = (
            f"The chance that the experiment ends in a wrong decision is at most alpha ({rule})."
            if test.proved
            else f"No bound on the error is proved ({rule})."
        )
        return [*lines, f"Decision: {experiment.claim(test.decision)}", promise]
    if test.status == "no_fit":
        return [*lines, f"No hypothesis fits: the data rule out every one ({rule})."]
    if test.status == "exhausted":
        return [*lines, f"No decision, and max_samples is reached ({rule})."]
    times = Counter(planned)
    plan = ", ".join(f"{c} ({times[c]})" for c in experiment.controls if c in times)
    return [
        *lines,
        f"No decision yet ({rule}).",
        f"Measure next: {planned[0] if len(planned) == 1 else plan}",
    ]
