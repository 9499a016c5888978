"""``expfam derive``."""

import argparse
from collections.abc import Sequence
from functools import partial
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
    each = partial(add, action="append")
    each("--parameter", metavar="NAME", help="an unknown parameter of the density (repeatable)")
    each("--within", metavar="SET", help='the values of each parameter in turn, as "(0, oo)"')
    each("--T", metavar="FORMULA", help="in place of a density: a statistic, in y (repeatable)")
    add("--h", metavar="FORMULA", help="the base measure, in y")
    add(
        "--A",
        metavar="FORMULA",
        help="the log-partition function, in theta or in theta_1, theta_2, ... (default: derived)",
    )
    add(
        "--support",
        required=True,
        metavar="SET",
        help='the values of y: "(0, oo)", "[0, 1]", "{0, 1}", or "0..oo" for integers',
    )
    add("--variable", default="y", metavar="NAME", help="the observation's name (default: y)")
    add(
        "--domain",
        metavar="SET",
        help='the values of theta, or for several "theta_2 < 0" (default: derived)',
    )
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

    from sympy import MatrixBase

    from expfam import Family, Template, VectorFamily
    from expfam.reading import is_range
    from expfam.symbolic.display import as_latex, as_text

    definition = _definition(arguments)
    kind: Any = Template if any(map(is_range, definition["constants"].values())) else Family
    if len(definition.get("T") or definition["parameter"]) > 1:
        if kind is Template or definition.pop("atoms"):
            raise InputError("several parameters go with neither --atom nor a constant's range")
        kind = VectorFamily
        if "density" in definition:
            names, ranges = definition.pop("parameter"), definition.pop("within")
            definition["parameters"] = dict(zip(names, ranges, strict=True))
    else:
        definition = {k: v[0] if isinstance(v, list) else v for k, v in definition.items()}
    family = (kind.from_density if "density" in definition else kind)(**definition)
    write = as_latex if arguments.format == "latex" else as_text

    def written(value: Any) -> Any:
        if isinstance(value, MatrixBase):
            value = list(value) if value.cols == 1 else value.tolist()
        if isinstance(value, tuple | list):
            return list(map(written, value))
        return None if value is None else write(value)

    symbolic = family.symbolic
    data = {field.name: written(getattr(symbolic, field.name)) for field in fields(symbolic)}
    if kind is not VectorFamily:
        data["mean_range"] = family.mean_range
        data["parameter_increasing"] = family.parameter and family.parameter_increasing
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
    names, ranges = given.get("parameter", ()), given.get("within", ())
    if not len(names) == len(set(names)) == len(ranges):
        raise InputError("give each --parameter once, and one --within for each")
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
