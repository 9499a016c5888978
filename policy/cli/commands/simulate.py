"""``expfam simulate``."""

import argparse
import sys
from collections import Counter
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from policy.cli import figures, options, output, table_options
from policy.cli.errors import InputError
from policy.cli.output import Report
from policy.errors import ProblemError
from policy.tables.errors import listing, plural

if TYPE_CHECKING:
    from policy import LowerBound
    from policy.cli.experiment.reader import Experiment

SUMMARY = "run the experiment many times on simulated data"
EXAMPLE = "expfam simulate experiment.toml --mean 0.10 0.15 0.08 --runs 200 --plot samples.png"

MAX_RUNS = 10_000_000
_PERCENTILES = (10, 50, 90)


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_experiment(parser)
    options.add_state(parser, pilot=True)
    for flag, least, most, default, meaning in (
        ("--runs", 1, MAX_RUNS, 200, "how many experiments to simulate"),
        ("--seed", 0, 2**64 - 1, 0, "the seed of the random numbers"),
        ("--jobs", 1, 1024, 1, "how many processes to use; the result is the same"),
    ):
        parser.add_argument(
            flag,
            type=options.whole_number(least, most),
            default=default,
            metavar="N",
            help=f"{meaning} (default: {default})",
        )
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="save the distribution of stopping times (.png, .pdf or .svg)",
    )
    table_options.configure(parser, roles=["value", "block"])


def run(arguments: argparse.Namespace) -> Report:
    import numpy as np

    from policy import simulate
    from policy.cli.experiment.reader import read_experiment

    if arguments.plot:
        figures.check_destination(arguments.plot, [arguments.experiment, *(arguments.data or ())])
    experiment = read_experiment(arguments.experiment)
    state, warnings = experiment.state(arguments), list(experiment.warnings)
    if arguments.data:
        state["data"] = _pilot(arguments, experiment, warnings)
    if not experiment.test.proved:
        warnings.append(f"the {experiment.stopping} rule has no proved error bound")
    bound = _bound(experiment, state)
    if bound and bound.rate == 0:
        warnings.append("these values are a tie, so runs may last until max_samples")
    for warning in warnings:
        output.complain("warning", warning)
    result = simulate(
        experiment.problem,
        runs=arguments.runs,
        seed=arguments.seed,
        n_jobs=arguments.jobs,
        progress=sys.stderr.isatty(),
        **state,
        **experiment.settings,
    )
    decisions = Counter(d for d in result.decisions if d is not None).most_common()
    percentiles = np.percentile(result.stopping_times, _PERCENTILES)
    alpha = experiment.alpha
    data = {
        "alpha": alpha,
        "stopping": experiment.stopping,
        "tracking": experiment.tracking,
        "runs": arguments.runs,
        "seed": arguments.seed,
        "mean_stopping_time": result.mean_stopping_time,
        "standard_error": result.standard_error,
        "percentiles": dict(zip(_PERCENTILES, percentiles, strict=True)),
        "lower_bound": bound.samples(alpha) if bound and alpha <= 0.5 else np.nan,
        "approximate": bool(bound and bound.approximate),
        "mean_cost": None if experiment.settings["costs"] is None else result.costs.mean(),
        "errors": result.errors,
        "error_rate": result.error_rate,
        "error_interval": result.error_interval(),
        "undecided": result.undecided,
        "no_fit": result.no_fit,
        "winners_at_ties": result.winners_at_ties,
        "decisions": [{"answer": experiment.ordered(d), "runs": n} for d, n in decisions],
        "shares": experiment.by_control(result.shares),
        "plot": arguments.plot and str(arguments.plot),
        "pilot": experiment.by_control(map(len, state["data"])) if arguments.data else None,
        "models": [assumption.as_data() for assumption in experiment.assumptions],
        "warnings": warnings,
    }
    optimal = [f"{weight:.1%}" for weight in bound.weights] if bound else ["-"] * len(result.shares)
    shares = zip(experiment.controls, (f"{s:.1%}" for s in result.shares), optimal, strict=True)
    outcomes = [(experiment.spoken(decision), runs) for decision, runs in decisions]
    outcomes += [(f"({key.replace('_', ' ')})", data[key]) for key in ("undecided", "no_fit")]
    lines = [
        *_summary(data, experiment.sentences()),
        "",
        *output.table(("decision", "runs"), [row for row in outcomes if row[1]], "<>"),
        "",
        *output.table(("control", "share of samples", "optimal share"), shares, "<>>"),
    ]
    if arguments.plot:
        from policy import plots

        figures.save(arguments.plot, partial(plots.stopping_times, result))
        lines += ["", f"Saved {arguments.plot}"]
    return Report(data, lines)


def _pilot(
    arguments: argparse.Namespace, experiment: "Experiment", warnings: list[str]
) -> list[Any]:
    """Each control's observations in the tables."""
    import numpy as np

    from policy.models.rows import grouped
    from policy.tables.checks import needs_exposure

    if any(map(needs_exposure, experiment.problem.families)):
        raise InputError("event rates cannot be simulated from --data; give --mean and --exposure")
    blocked = experiment.test.blocked
    [batch], reading = table_options.read(
        arguments, arguments.data, experiment.problem, raw=True, blocked=blocked
    )
    parts: list[list[Any]] = [[] for _ in experiment.controls]
    for rows in batch.chunks:
        if rows.blocks is not None:
            whole = np.bincount(rows.blocks) == len(parts)
            if (rows.counts > 1).any() or not whole.any():
                raise InputError(
                    "--data needs blocks that each have one observation of each control"
                )
            if not whole.all():
                warnings.append(
                    f"left out: {plural((~whole).sum(), 'block')} with a control missing"
                )
            rows = rows.some(whole[rows.blocks])
        for control, group in grouped(rows):
            parts[control].append(rows.totals[group])
    if any("count" in header.roles for header in reading.headers):
        raise InputError("--data needs single observations, not counts and totals")
    if empty := [control for control, own in experiment.by_control(parts).items() if not own]:
        raise InputError(f"--data has no observation of {listing(empty)}")
    warnings += reading.warnings
    return [np.concatenate(own) for own in parts]


def _bound(experiment: "Experiment", state: dict[str, Any]) -> "LowerBound | None":
    """The lower bound. Pilot data have none if, for instance, a control's are constant.

    Nor does it hold for data in blocks, whose controls are not independent.
    """
    from policy.questions.problem import question_of

    problem, costs = experiment.problem, experiment.settings["costs"]
    if "data" not in state:
        return problem.lower_bound(**state, costs=costs)
    if experiment.test.blocked:
        return None
    samples = [f.statistic(own) for f, own in zip(problem.families, state["data"], strict=True)]
    sd = None if question_of(problem).models.own_families else [sample.std() for sample in samples]
    try:
        return problem.lower_bound(mean=[sample.mean() for sample in samples], sd=sd, costs=costs)
    except ProblemError:
        return None


def _summary(data: dict[str, Any], assumptions: list[str]) -> list[str]:
    low, high = data["error_interval"]
    spread = ", ".join(f"{p}% by {n:,.0f}" for p, n in data["percentiles"].items())
    bound = "approximate lower bound" if data["approximate"] else "lower bound"
    drawn = plural(sum((data["pilot"] or {}).values()), "pilot observation")
    pilot = f"Draws are from {drawn}, whose means are taken as the truth."
    lines = [
        f"{plural(data['runs'], 'run')} of the {data['stopping']} rule with {data['tracking']} "
        f"tracking, alpha = {data['alpha']:g}, seed {data['seed']}",
        *assumptions,
        *[pilot] * bool(data["pilot"]),
        "",
        f"Samples on average: {output.samples(data['mean_stopping_time'])} (standard error "
        f"{output.samples(data['standard_error'])}; {bound} "
        f"{output.samples(data['lower_bound'])})",
        f"Runs ended: {spread}",
        f"Errors: {data['errors']:,} (95% interval for the rate: {output.number(low, 2)} to "
        f"{output.number(high, 2)})",
    ]
    if data["winners_at_ties"]:
        lines.append(
            f"{plural(data['winners_at_ties'], 'run')} put one of two tied controls ahead."
        )
    if data["mean_cost"] is not None:
        lines.append(f"Cost on average: {output.samples(data['mean_cost'])}")
    if data["undecided"]:
        lines.append(
            f"{plural(data['undecided'], 'run')} reached max_samples undecided, so these figures "
            "understate the samples that a decision takes."
        )
    return lines
