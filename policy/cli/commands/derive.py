"""``expfam derive``."""

import argparse

from policy.cli.output import Report

SUMMARY = "derive a family's mean, variance, conjugate and KL divergence from T, h and A"
EXAMPLE = 'expfam derive --T "y^2" --h y --A "-log(-2*theta)" --support "(0, oo)"'

_EXPRESSIONS = ("T", "h", "log_partition", "mean", "variance", "natural", "conjugate", "kl")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--T", required=True, metavar="FORMULA", help="the sufficient statistic, in y")
    add("--h", required=True, metavar="FORMULA", help="the base measure, in y")
    add("--A", metavar="FORMULA", help="the log-partition function, in theta (default: derived)")
    add(
        "--support",
        required=True,
        metavar="SET",
        help='the values of y: "(0, oo)", "[0, 1]", "{0, 1}", or "0..oo" for integers',
    )
    add("--domain", metavar="SET", help="the values of theta (default: derived)")
    add("--format", choices=("text", "latex"), default="text", help="how to write the formulas")


def run(arguments: argparse.Namespace) -> Report:
    import sympy as sp

    from expfam import Family
    from expfam.parse import set_text

    family = Family(
        T=arguments.T,
        h=arguments.h,
        A=arguments.A,
        support=arguments.support,
        domain=arguments.domain,
    )
    latex = arguments.format == "latex"

    def written(expression: sp.Basic | None) -> str | None:
        return None if expression is None else sp.latex(expression) if latex else str(expression)

    symbolic = family.symbolic
    gradient = symbolic.kl_grad
    data = {
        **{name: written(getattr(symbolic, name)) for name in _EXPRESSIONS},
        "kl_grad": None if gradient is None else [written(part) for part in gradient],
        **{
            name: (sp.latex if latex else set_text)(getattr(symbolic, name))
            for name in ("support", "domain")
        },
        "mean_range": family.mean_range,
    }
    return Report(data, family.derivation(format=arguments.format).split("\n"))
