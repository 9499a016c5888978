"""``expfam next``."""

import argparse
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from policy.cli import options, output, table_options
from policy.cli.errors import plural
from policy.cli.output import Report

if TYPE_CHECKING:
    from policy import TrackAndStop
    from policy.cli.experiment.reader import Experiment

SUMMARY = "from the observations so far: the decision, or what to measure next"
EXAMPLE = "expfam next experiment.toml clicks.csv --control headline --count views --total clicks"

MAX_BATCH = 1_000_000


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_experiment(parser)
    parser.add_argument(
        "observations", type=Path, nargs="+", help="the tables of all observations (CSV or .xlsx)"
    )
    parser.add_argument(
        "--batch",
        type=options.whole_number(1, MAX_BATCH),
        default=1,
        metavar="N",
        help="how many measurements to plan (default: 1)",
    )
    table_options.configure(parser)


def run(arguments: argparse.Namespace) -> Report:
    from policy import TrackAndStop
    from policy.cli.experiment.reader import read_experiment
    from policy.monitoring import ModelChecks

    experiment = read_experiment(arguments.experiment)
    test = TrackAndStop(experiment.problem, **experiment.settings())
    batches, reading = table_options.read(arguments, arguments.observations, experiment.problem)
    families = experiment.problem.families
    checks = ModelChecks(experiment.controls, [family.variance_from_mean for family in families])
    for batch in batches:
        test._tell_rows(checks.add(rows) or rows for rows in batch.chunks)
        checks.end_batch()
    columns = reading.headers[0].description()
    misfit = checks.warnings
    warnings = [*reading.warnings, *misfit]
    statistics = " or ".join(experiment.statistics_other_than_y())
    if statistics and "total" in columns:
        warnings.append(f"totals are read as sums of T(y) = {statistics}, not as sums of y")
    if not test.proved:
        warnings.append(f"the {experiment.stopping} rule has no proved bound on the error")
    for warning in warnings:
        output.complain("warning", warning)

    data = _findings(experiment, test)
    data["next"] = [] if test.done else test.ask(_affordable(arguments.batch, experiment, test))
    data |= {"columns": columns, "warnings": warnings}
    source = ", ".join(f"{role}: {name}" for role, name in columns.items())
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
