"""``expfam plan``."""

import argparse

from policy.cli import options, output
from policy.cli.output import Report

SUMMARY = "before measuring: how to split the samples, and how many to expect"
EXAMPLE = "expfam plan experiment.toml --mean 0.10 0.15 0.08"


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_experiment(parser)
    options.add_state(parser)


def run(arguments: argparse.Namespace) -> Report:
    from policy import expected_samples
    from policy.cli.experiment.reader import PROVED_RULES, read_experiment

    experiment = read_experiment(arguments.experiment)
    problem, alpha = experiment.problem, experiment.alpha
    state = experiment.state(arguments.mean, arguments.natural)
    bound = problem.lower_bound(**state)
    # The lemma behind the bound holds only for alpha up to one half.
    least = bound.samples(alpha) if alpha <= 0.5 else float("nan")
    estimates = {
        name: expected_samples(problem, alpha=alpha, stopping=experiment.rule(name), **state)
        for name in PROVED_RULES
    }
    limit = experiment.max_samples
    if limit is not None and limit < estimates.get(experiment.stopping, least):
        output.complain("warning", f"max_samples = {limit:,} is likely too few for a decision")
    if experiment.tracking == "uniform":
        output.complain("warning", "the estimates are for the optimal shares, not uniform tracking")
    data = {
        "alpha": alpha,
        "answer": experiment.ordered(bound.answer),
        "weights": experiment.by_control(bound.weights),
        "rate": bound.rate,
        "gap": bound.gap,
        "lower_bound": least,
        "estimated_samples": estimates,
    }

    [(space, values)] = state.items()
    shares = [
        (control, output.number(value, 15), f"{weight:.1%}")
        for control, value, weight in zip(experiment.controls, values, bound.weights, strict=True)
    ]
    costs = [
        ("lower bound on the average, for any rule", output.samples(least)),
        *((f"estimate for the {name} rule", output.samples(n)) for name, n in estimates.items()),
    ]
    lines = [
        *output.table(("control", space, "share of samples"), shares, "<>>"),
        "",
        *output.table((f"at alpha = {alpha:g}", "samples"), costs, "<>"),
        "",
    ]
    if bound.rate > 0:
        lines += [
            f"Right answer at these values: {experiment.claim(bound.answer)}",
            f"Evidence grows by D* = {output.number(bound.rate)} per sample at best.",
            "The estimates are heuristic; expfam simulate measures the average and the spread.",
        ]
    else:
        lines.append("These values are a tie between answers, which no amount of data settles.")
        if experiment.kind == "best_arm":
            lines.append("A tolerance in [problem] lets the experiment accept a near tie.")
    return Report(data, lines)
