"""``expfam plan``."""

import argparse
from typing import TYPE_CHECKING, Any

from policy.cli import options, output
from policy.cli.output import Report

if TYPE_CHECKING:
    from policy.cli.experiment.reader import Experiment

SUMMARY = "before measuring: how to split the samples, and how many to expect"
EXAMPLE = "expfam plan experiment.toml --mean 0.10 0.15 0.08"


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_experiment(parser)
    options.add_state(parser)


def run(arguments: argparse.Namespace) -> Report:
    from policy.cli.experiment.reader import read_experiment
    from policy.questions.problem import question_of
    from policy.questions.truth import Supposed, state_of

    experiment = read_experiment(arguments.experiment)
    alpha, costs, state = (
        experiment.alpha,
        experiment.settings["costs"],
        experiment.state(arguments),
    )
    bound = experiment.problem.lower_bound(**state, costs=costs)
    # The lemma behind the bound holds only for alpha up to one half.
    least = bound.samples(alpha) if alpha <= 0.5 else float("nan")
    estimates = _estimates(experiment, state)
    warnings, limit = list(experiment.warnings), experiment.max_samples
    if limit is not None and limit < estimates.get(experiment.stopping, least):
        warnings.append(f"max_samples = {limit:,} is likely too few for a decision")
    if experiment.tracking == "uniform":
        warnings.append("the estimates are for the optimal shares, not uniform tracking")
    if experiment.test.blocked:
        warnings.append(
            "each block has every active control equally often; the shares and the lower bound are "
            "for a test that needs no blocks"
        )
    for warning in warnings:
        output.complain("warning", warning)
    data = {
        "alpha": alpha,
        "answer": experiment.ordered(bound.answer),
        "weights": experiment.by_control(bound.weights),
        "rate": bound.rate,
        "gap": bound.gap,
        "lower_bound": least,
        "approximate": bound.approximate,
        "estimated_samples": estimates,
        "cost_per_sample": None if costs is None else bound.cost_per_sample,
        "models": [assumption.as_data() for assumption in experiment.assumptions],
        "warnings": warnings,
    }

    if "unknowns" in state:
        truth = state_of(question_of(experiment.problem).models, Supposed(**state))
        state = {"mean": [float(f"{own.mean:.6g}") for own in truth]}
    columns = [[*map(_stated, values)] for values in state.values()]
    shares = zip(experiment.controls, *columns, (f"{w:.1%}" for w in bound.weights), strict=True)
    lines = [
        *experiment.sentences(),
        "",
        *output.table(("control", *state, "share of samples"), shares, "<>" + ">" * len(state)),
        "",
        *_sizes(data),
        "",
    ]
    if bound.rate > 0:
        lines += [
            f"Right answer at these values: {experiment.claim(bound.answer)}",
            f"Evidence grows by {'about ' * bound.approximate}D* = {output.number(bound.rate)} per "
            f"{'sample' if costs is None else 'unit of cost'} at best.",
            "The estimates are heuristic; expfam simulate measures the average and the spread.",
        ]
    else:
        lines.append("These values are a tie between answers, which no amount of data settles.")
        if "tolerance" in experiment.problem.options:
            lines.append("A tolerance in [problem] lets the experiment accept a near tie.")
    return Report(data, lines)


def _stated(value: Any) -> str:
    """One control's part of the true state, which is a number or a pair."""
    return " ".join(output.number(x, 15) for x in (value if isinstance(value, tuple) else [value]))


def _estimates(experiment: "Experiment", state: dict[str, Any]) -> dict[str, float]:
    """The samples under each proved rule that the models allow."""
    from policy import expected_samples
    from policy.questions.problem import question_of

    problem, settings = experiment.problem, experiment.settings
    exact = bool(question_of(problem).models.own_families) and not settings["blocked"]
    rules = {name: name for name in ("betting", *("mixture", "concentration") * exact)}
    if experiment.test.proved:
        rules[experiment.stopping] = settings["stopping"]
    shared = {"alpha": experiment.alpha, "costs": settings["costs"], **state}
    shared["blocked"] = settings["blocked"]
    return {
        name: expected_samples(problem, stopping=rule, **shared) for name, rule in rules.items()
    }


def _sizes(data: dict[str, Any]) -> list[str]:
    price = data["cost_per_sample"]
    bound = "approximate lower bound" if data["approximate"] else "lower bound"
    sizes = {f"estimate for the {name} rule": n for name, n in data["estimated_samples"].items()}
    scope = "on the average, for any rule" if price is None else "on the cost, for any rule"
    factors = {"samples": 1} if price is None else {"samples": 1, "cost": price}
    rows = [
        (label, *(output.samples(size * factor).removesuffix(".0") for factor in factors.values()))
        for label, size in {f"{bound} {scope}": data["lower_bound"], **sizes}.items()
    ]
    return output.table((f"at alpha = {data['alpha']:g}", *factors), rows, "<" + ">" * len(factors))
