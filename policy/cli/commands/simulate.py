"""``expfam simulate``."""

import argparse
import sys
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

from policy.cli import figures, options, output
from policy.cli.errors import plural
from policy.cli.output import Report

SUMMARY = "run the experiment many times on simulated data"
EXAMPLE = "expfam simulate experiment.toml --mean 0.10 0.15 0.08 --runs 200 --plot samples.png"

MAX_RUNS = 10_000_000
_PERCENTILES = (10, 50, 90)


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_experiment(parser)
    options.add_state(parser)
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


def run(arguments: argparse.Namespace) -> Report:
    import numpy as np

    from policy import simulate
    from policy.cli.experiment.reader import PROVED_RULES, read_experiment

    if arguments.plot:
        figures.check_destination(arguments.plot, [arguments.experiment])
    experiment = read_experiment(arguments.experiment)
    state = experiment.state(arguments.mean, arguments.natural)
    if experiment.stopping not in PROVED_RULES:
        output.complain("warning", f"the {experiment.stopping} rule has no proved error bound")
    bound = experiment.problem.lower_bound(**state)
    if bound.rate == 0:
        output.complain("warning", "these values are a tie, so runs may last until max_samples")
    result = simulate(
        experiment.problem,
        runs=arguments.runs,
        seed=arguments.seed,
        n_jobs=arguments.jobs,
        progress=sys.stderr.isatty(),
        **state,
        **experiment.settings(),
    )
    decisions = Counter(d for d in result.decisions if d is not None).most_common()
    percentiles = np.percentile(result.stopping_times, _PERCENTILES)
    data = {
        "alpha": experiment.alpha,
        "stopping": experiment.stopping,
        "tracking": experiment.tracking,
        "runs": arguments.runs,
        "seed": arguments.seed,
        "mean_stopping_time": result.mean_stopping_time,
        "standard_error": result.standard_error,
        "percentiles": dict(zip(_PERCENTILES, percentiles, strict=True)),
        "lower_bound": bound.samples(experiment.alpha) if experiment.alpha <= 0.5 else np.nan,
        "errors": result.errors,
        "error_rate": result.error_rate,
        "error_interval": result.error_interval(),
        "undecided": result.undecided,
        "no_fit": result.no_fit,
        "decisions": [{"answer": experiment.ordered(d), "runs": n} for d, n in decisions],
        "shares": experiment.by_control(result.shares),
        "plot": arguments.plot and str(arguments.plot),
    }
    shares = [
        (control, f"{share:.1%}", f"{weight:.1%}")
        for (control, share), weight in zip(data["shares"].items(), bound.weights, strict=True)
    ]
    outcomes = [(experiment.spoken(decision), runs) for decision, runs in decisions]
    outcomes += [(f"({key.replace('_', ' ')})", data[key]) for key in ("undecided", "no_fit")]
    lines = [
        *_summary(data),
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


def _summary(data: dict[str, Any]) -> list[str]:
    low, high = data["error_interval"]
    spread = ", ".join(f"{p}% by {n:,.0f}" for p, n in data["percentiles"].items())
    lines = [
        f"{plural(data['runs'], 'run')} of the {data['stopping']} rule with {data['tracking']} "
        f"tracking, alpha = {data['alpha']:g}, seed {data['seed']}",
        "",
        f"Samples on average: {output.samples(data['mean_stopping_time'])} (standard error "
        f"{output.samples(data['standard_error'])}; lower bound "
        f"{output.samples(data['lower_bound'])})",
        f"Runs ended: {spread}",
        f"Errors: {data['errors']:,} (95% interval for the rate: {output.number(low, 2)} to "
        f"{output.number(high, 2)})",
    ]
    if data["undecided"]:
        lines.append(
            f"{plural(data['undecided'], 'run')} reached max_samples undecided, so these figures "
            "understate the samples that a decision takes."
        )
    return lines
