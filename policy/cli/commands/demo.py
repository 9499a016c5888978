"""``expfam demo``."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from policy.cli import figures, output
from policy.cli.output import Report

SUMMARY = "a short tour: a derived family, the paper's example, and its Figure 1"
EXAMPLE = "expfam demo --plot figure1.png"

ALPHA = 0.1
RUNS = 500
SEED = 0
FIGURE_RUNS = 100
TRIPLE: dict[str, Any] = {"T": "y**2", "h": "y", "A": "-log(-2*theta)", "support": "(0, oo)"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--plot",
        type=Path,
        default=Path("figure1.png"),
        metavar="FILE",
        help="where to save the figure (default: figure1.png)",
    )


def run(arguments: argparse.Namespace) -> Report:
    figures.check_destination(arguments.plot)
    parts = {
        "family": _derive(),
        "experiment": _experiment(),
        "stopping_times": _compare_rules(),
        "plot": _figure(arguments.plot),
    }
    lines = [line for part in parts.values() for line in (*part.lines, "")]
    lines.append("To run your own experiment: expfam plan --help, then expfam next --help.")
    return Report({name: part.data for name, part in parts.items()}, lines)


def _indented(lines: list[str]) -> list[str]:
    return [f"   {line}".rstrip() for line in lines]


def _derive() -> Report:
    from expfam import Family

    derivation = Family(**TRIPLE, name="Rayleigh").derivation(format="text")
    lines = ["1. A family, derived from its T, h and A", "", *_indented(derivation.split("\n"))]
    return Report({**TRIPLE, "derivation": derivation}, lines)


def _experiment() -> Report:
    import numpy as np

    from policy import TrackAndStop, paper

    problem, truth = paper.example(), paper.EXAMPLE_NATURAL
    rng = np.random.default_rng(SEED)
    test = TrackAndStop(problem, alpha=ALPHA)
    while not test.done:
        control = test.ask()
        index = problem.controls.index(control)
        test.tell(control, problem.families[index].sample(truth[index], rng=rng))
    bound = problem.lower_bound(natural=truth)
    rows = [
        (control, count, f"{count / test.samples:.0%}", f"{weight:.0%}")
        for control, count, weight in zip(problem.controls, test.counts, bound.weights, strict=True)
    ]
    body = [
        *output.table(("control", "samples", "share", "an optimal share"), rows, "<>>>"),
        "",
        f"Decision after {test.samples} samples: {test.decision} (the truth is {bound.answer})",
    ]
    data = {
        "alpha": ALPHA,
        "decision": test.decision,
        "truth": bound.answer,
        "samples": test.samples,
        "counts": dict(zip(problem.controls, test.counts, strict=True)),
    }
    title = f"2. The paper's example, run once on simulated data at alpha = {ALPHA}"
    return Report(data, [title, "", *_indented(body)])


def _compare_rules() -> Report:
    from policy import paper, simulate

    problem, truth = paper.example(), paper.EXAMPLE_NATURAL
    least = problem.lower_bound(natural=truth).samples(ALPHA)
    rules: dict[str, dict[str, Any]] = {}
    for rule in ("concentration", "mixture", "betting"):
        result = simulate(
            problem, natural=truth, alpha=ALPHA, runs=RUNS, seed=SEED, stopping=rule, progress=False
        )
        rules[rule] = {
            "mean_stopping_time": result.mean_stopping_time,
            "standard_error": result.standard_error,
            "errors": result.errors,
        }
    rows = [
        (rule, f"{r['mean_stopping_time']:.1f}", f"{r['standard_error']:.1f}", r["errors"])
        for rule, r in rules.items()
    ]
    rows.append(("lower bound for any rule", f"{least:.1f}", "", ""))
    saving = rules["concentration"]["mean_stopping_time"] / rules["betting"]["mean_stopping_time"]
    body = [
        *output.table(("stopping rule", "mean samples", "standard error", "errors"), rows, "<>>>"),
        "",
        "All three rules are proved to err with probability at most alpha. The concentration rule,",
        f"the default, follows the paper and takes {saving:.1f} times the samples of betting here.",
        'For real experiments, use stopping="betting".',
    ]
    title = f"3. The same example, {RUNS} times under each proved stopping rule"
    data = {"alpha": ALPHA, "runs": RUNS, "lower_bound": least, **rules}
    return Report(data, [title, "", *_indented(body)])


def _figure(path: Path) -> Report:
    from policy import paper, plots

    figures.save(path, partial(plots.figure1, paper.figure1(runs=FIGURE_RUNS, seed=SEED)))
    line = f"4. The paper's Figure 1, from {FIGURE_RUNS} runs at each level, is saved as {path}"
    return Report(str(path), [line])
