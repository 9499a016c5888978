"""``expfam derive``."""

import argparse
from collections.abc import Sequence
from typing import Any

from policy.cli.errors import InputError
from policy.cli.output import Report
from policy.tables.errors import quote

SUMMARY = "derive a family's mean, variance, conjugate and KL divergence from a density, or T and h"
EXAMPLE = 'expfam derive --T "y^2" --h y --A "-log(-2*theta)" --support "(0, oo)"'

_TRIPLE, _DENSITY = ("T", "h", "A", "domain"), ("density", "parameter", "within")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--density", metavar="FORMULA", help="the density or mass function, in y and its parameter")
    add("--parameter", metavar="NAME", help="the density's unknown parameter")
    add("--within", metavar="SET", help='the values of that parameter, such as "(0, oo)"')
    add("--T", metavar="FORMULA", help="in place of a density: the sufficient statistic, in y")
    add("--h", metavar="FORMULA", help="the base measure, in y")
    add("--A", metavar="FORMULA", help="the log-partition function, in theta (default: derived)")
    add(
        "--support",
        required=True,
        metavar="SET",
        help='the values of y: "(0, oo)", "[0, 1]", "{0, 1}", or "0..oo" for integers',
    )
    add("--variable", default="y", metavar="NAME", help="the observation's name (default: y)")
    add("--domain", metavar="SET", help="the values of theta (default: derived)")
    add(
        "--constant",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help='a known constant, as k=2.5; or "k=(0, oo)" to keep it as a symbol (repeatable)',
    )
    add(
        "--atom",
        action="append",
        default=[],
        metavar="POINT=WEIGHT",
        help="a point mass beside an interval; with a density, its probability (repeatable)",
    )
    add("--format", choices=("text", "latex"), default="text", help="how to write the formulas")


def run(arguments: argparse.Namespace) -> Report:
    from dataclasses import fields

    from expfam import Family, Template
    from expfam.reading import is_range
    from expfam.symbolic.display import as_latex, as_text

    definition = _definition(arguments)
    kind: Any = Template if any(map(is_range, definition["constants"].values())) else Family
    family = (kind.from_density if "density" in definition else kind)(**definition)
    write = as_latex if arguments.format == "latex" else as_text

    def written(value: Any) -> Any:
        if isinstance(value, tuple):
            return list(map(written, value))
        return None if value is None else write(value)

    symbolic = family.symbolic
    data = {field.name: written(getattr(symbolic, field.name)) for field in fields(symbolic)}
    data["mean_range"] = family.mean_range
    data["parameter_increasing"] = None if family.parameter is None else family.parameter_increasing
    return Report(data, family.derivation(format=arguments.format).split("\n"))


def _definition(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of a family, in one of its two forms."""
    given = {key: getattr(arguments, key) for key in (*_TRIPLE, *_DENSITY)}
    given = {key: value for key, value in given.items() if value is not None}
    needed, allowed = (_DENSITY, _DENSITY) if "density" in given else (("T", "h"), _TRIPLE)
    if missing := [f"--{key}" for key in needed if key not in given]:
        raise InputError(
            f"missing {' and '.join(missing)}: give --T and --h, or --density, --parameter and "
            "--within"
        )
    for key in (key for key in given if key not in allowed):
        raise InputError(f"--{key} does not go with --{needed[0]}")
    return given | {
        "support": arguments.support,
        "variable": arguments.variable,
        "constants": _pairs(arguments.constant, "--constant", 'k=2.5 or "k=(0, oo)"'),
        "atoms": _pairs(arguments.atom, "--atom", "0=1"),
    }


def _pairs(words: Sequence[str], flag: str, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for word in words:
        key, _, value = (part.strip() for part in word.partition("="))
        if not (key and value):
            raise InputError(f"{flag} {quote(word)} is not of the form {example}")
        if key in pairs:
            raise InputError(f"{flag} gives {quote(key)} twice")
        pairs[key] = value
    return pairs
