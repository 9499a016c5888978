"""``expfam next``."""

import argparse
import math
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from policy.cli import figures, options, output, table_options
from policy.cli.errors import InputError
from policy.cli.output import Report
from policy.errors import ModelWarning
from policy.tables.errors import listing, plural, quote

if TYPE_CHECKING:
    from policy import Problem, TrackAndStop
    from policy.cli.experiment.reader import Experiment
    from policy.tables.reading import Reading

SUMMARY = "from the observations so far: the decision, or what to measure next"
EXAMPLE = "expfam next experiment.toml clicks.csv --control headline --count views --total clicks"

MAX_BATCH = 1_000_000
OTHER_DECISION, NO_DECISION = 3, 4
_CLOSED_ROUNDS = (
    "Rounds must be closed: the error bound is void if a round that was judged gains rows."
)


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_experiment(parser)
    parser.add_argument(
        "observations",
        action=options.TablePaths,
        nargs="+",
        help="the tables of all observations (CSV or .xlsx)",
    )
    parser.add_argument(
        "--batch",
        type=options.whole_number(1, MAX_BATCH),
        default=1,
        metavar="N",
        help="how many measurements to plan (default: 1)",
    )
    parser.add_argument(
        "--among",
        action="extend",
        nargs="+",
        metavar="CONTROL",
        help="plan only these controls, because the others are paused",
    )
    parser.add_argument(
        "--report", type=Path, metavar="FILE", help="also write the result as one HTML page"
    )
    parser.add_argument(
        "--expect",
        action="append",
        metavar="ANSWER",
        help=f"exit with {OTHER_DECISION} if the decision is another, and {NO_DECISION} if there "
        "is none; for a set of controls, repeat it or give none",
    )
    table_options.configure(parser)


def run(arguments: argparse.Namespace) -> Report:
    from policy.cli import estimates
    from policy.cli.experiment.reader import read_experiment
    from policy.report.sentences import claim
    from policy.report.wording import about_blocks

    if arguments.report:
        inputs = [arguments.experiment, *arguments.observations]
        figures.check_destination(arguments.report, inputs, "report")
    experiment = read_experiment(arguments.experiment)
    test = experiment.test
    among = arguments.among and _named(arguments.among, experiment.controls, "--among", "control")
    expected = _expected(arguments.expect, experiment.problem) if arguments.expect else None
    batches, reading = table_options.read(
        arguments, arguments.observations, test.problem, blocked=test.blocked
    )
    rounds = []
    # The test keeps these warnings, and they are shown below with the others.
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        for batch in batches:
            test._tell_batches([batch])
            if batch.round is not None:
                rounds.append(
                    {"round": batch.round, "samples": test.samples, "status": test.status}
                )

    doubts = [*_remarks(experiment, test, reading), *experiment.warnings, *test.warnings]
    for doubt in doubts:
        output.complain("warning", doubt)
    batch_size = _affordable(arguments.batch, experiment, test)
    data = {
        "status": test.status,
        "decision": experiment.ordered(test.decision),
        "claim": None if test.decision is None else claim(test.problem, test.decision),
        "alpha": experiment.alpha,
        "stopping": experiment.stopping,
        "proved": test.proved,
        "guarantee": experiment.qualified(test.guarantee),
        "models": [assumption.as_data() for assumption in experiment.assumptions],
        "samples": test.samples,
        **estimates.as_data(experiment, test),
        "statistic": test.statistic,
        "threshold": test.threshold,
        "remaining": test.remaining(),
        "waiting": test.waiting,
        "next": [] if test.done else test.ask(batch_size, among=among),
        "columns": reading.headers[0].description(),
        "sheets": reading.sheets,
        "rounds": rounds if reading.columns.round else None,
        "warnings": doubts,
        "model_warnings": [*experiment.warnings, *test.warnings],
        "report": arguments.report and str(arguments.report),
    }
    assumptions = experiment.sentences()
    if reading.columns.round:
        assumptions = [*assumptions, _CLOSED_ROUNDS]
    data["assumptions"] = assumptions
    lines = [
        _source(data, reading),
        *assumptions,
        "",
        *estimates.as_lines(experiment, data),
        "",
        *_verdict(experiment, data),
        *about_blocks(test),
    ]
    if arguments.report:
        _write_report(arguments.report, test, data)
        lines.append(f"Saved {arguments.report}")
    if not arguments.expect or test.decision == expected:
        return Report(data, lines)
    return Report(data, lines, OTHER_DECISION if test.status == "decided" else NO_DECISION)


def _named(words: list[str], known: Sequence[Any], flag: str, noun: str) -> list[Any]:
    """The controls or answers that some words name, each alone or in a list with commas."""
    from policy.tables.names import Names

    names, chosen = Names(known), []
    for word in words:
        for name in [word] if word in names else word.split(","):
            if (index := names.find(name)) is None:
                raise InputError(
                    f"{flag}: unknown {noun} {quote(name)}; the experiment lists {listing(known)}"
                )
            chosen.append(known[index])
    return chosen


def _expected(words: list[str], problem: "Problem") -> Any:
    """The decision that the words of ``--expect`` name."""
    options = problem.options
    controls = [control for control in problem.controls if control != options.get("baseline")]
    known = list(options.get("hypotheses", controls))
    is_set = not options.keys().isdisjoint({"k", "level", "baseline"})
    if is_set and words == ["none"] and "none" not in known:
        return frozenset()
    answers = frozenset(_named(words, known, "--expect", "answer"))
    size = options.get("k", len(answers)) if is_set else 1
    if len(answers) != size:
        raise InputError(f"--expect: a decision has {plural(size, 'name')}, not {len(answers)}")
    return answers if is_set else next(iter(answers))


def _remarks(experiment: "Experiment", test: "TrackAndStop", reading: "Reading") -> list[str]:
    from policy.questions.problem import question_of
    from policy.tables.checks import clips

    remarks = list(reading.warnings)
    statistics = dict.fromkeys(a.statistic for a in experiment.assumptions if a.statistic)
    has_sums = any({"total", "sd"} & set(header.roles) for header in reading.headers)
    if has_sums and any(map(clips, test.problem.families)):
        remarks.append("totals cannot be cut off, so they are read as sums of the cut values")
    if has_sums and statistics:
        remarks.append(
            f"totals are read as sums of T(y) = {' or '.join(statistics)}, not as sums of y"
        )
    needs_skew = question_of(test.problem).models.moments > 2
    if needs_skew and any({"squares", "sd"} & set(header.roles) for header in reading.headers):
        remarks.append("totals do not show skew, so rare large values can mislead this test unseen")
    if not test.proved:
        remarks.append(f"the {experiment.stopping} rule has no proved bound on the error")
    return remarks


def _affordable(batch: int, experiment: "Experiment", test: "TrackAndStop") -> int:
    limit, batch = experiment.max_samples, max(batch, len(test.active) if test.blocked else 0)
    return batch if limit is None else min(batch, limit - test.samples)


def _source(data: dict[str, Any], reading: "Reading") -> str:
    forms = dict.fromkeys(
        ", ".join(f"{role}: {name}" for role, name in header.description().items())
        for header in reading.headers
    )
    rounds = "" if data["rounds"] is None else f" in {plural(len(data['rounds']), 'round')}"
    sheets = "sheet" if len(reading.sheets) == 1 else "sheets"
    place = f" from the {sheets} {listing(reading.sheets)}" if reading.sheets else ""
    return f"{plural(data['samples'], 'observation')}{rounds}{place} ({'; '.join(forms)})"


def _verdict(experiment: "Experiment", data: dict[str, Any]) -> list[str]:
    from policy.questions.problem import question_of

    lines = []
    if data["ruled_out"] and not question_of(experiment.problem).answers.about_controls:
        lines.append(f"Ruled out: {experiment.spoken(data['ruled_out'])}")
    rule = f"{experiment.stopping} rule, alpha = {experiment.alpha:g}"
    if data["status"] == "decided":
        lines.append(f"Decision: {experiment.claim(experiment.test.decision)}")
    elif data["status"] == "no_fit":
        lines.append(f"No hypothesis fits: the data rule out every one ({rule}).")
    elif data["status"] == "exhausted":
        lines.append(f"No decision, and max_samples is reached ({rule}).")
    else:
        planned, times = data["next"], Counter(data["next"])
        plan = ", ".join(f"{c} ({times[c]})" for c in experiment.controls if c in times)
        lines += [f"No decision yet ({rule}).", *data["waiting"]]
        if math.isfinite(data["remaining"]):
            more = max(float(f"{data['remaining']:.2g}"), 1)
            lines.append(f"Remaining: roughly {more:,.0f} more, if the means stay as they are.")
        lines.append(f"Measure next: {planned[0] if len(planned) == 1 else plan}")
    ended = [entry["round"] for entry in data["rounds"] or () if entry["status"] != "running"]
    if len(ended) > 1:
        later = plural(len(ended) - 1, "later round")
        lines.append(f"The test ended with round {ended[0]}; the estimates include {later}.")
    # Intervals and refutations rest on the guarantee too, so a doubt about it is always shown.
    if data["status"] == "decided" or data["model_warnings"]:
        lines.append(data["guarantee"])
    return lines


def _write_report(path: Path, test: "TrackAndStop", data: dict[str, Any]) -> None:
    from policy.report.page import write_report

    write_report(
        test,
        path,
        rounds=[(entry["round"], entry["samples"]) for entry in data["rounds"] or ()],
        planned=None if test.done else Counter(data["next"]),
        assumptions=data["assumptions"],
        warnings=data["warnings"],
    )
