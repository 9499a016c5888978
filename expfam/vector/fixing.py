"""What is left of a family when some of its parameters are known."""

from typing import Any

import sympy as sp

from expfam.errors import FamilyError
from expfam.reading import Names, exactly
from expfam.symbolic.simplify import substituted
from expfam.symbols import components, theta
from expfam.vector.assembly import VectorParts
from expfam.vector.definition import dot
from expfam.vector.dependence import relations
from expfam.vector.parameters import parameter_probes


def remaining_triple(parts: VectorParts, known: Names) -> dict[str, Any]:
    """Return T, h and A without some natural parameters."""
    T, h, A, _, _ = parts.triple
    statistics = dict(zip(parts.triple.naturals, T, strict=True))
    values = _values(list(statistics), known)
    rest = [x for x in statistics if x not in values]
    names = components(theta, len(rest)) if len(rest) > 1 else [theta]
    return {
        "T": [statistics[x] for x in rest] if len(rest) > 1 else statistics[rest[0]],
        "h": h * sp.exp(dot(values.values(), map(statistics.get, values))),
        "A": None if A is None else substituted(A, values | dict(zip(rest, names, strict=True))),
    }


def remaining_density(parts: VectorParts, known: Names) -> tuple[sp.Expr, dict[str, sp.Set]]:
    """Return the density with some usual parameters put in, and the ranges of the others."""
    assert parts.usual is not None
    (T, h, A, _, _), (x, within, natural, B) = parts.triple, parts.usual.given
    values = _values(list(x), known)
    if B is None and A is None:
        raise FamilyError(
            "This family has no formula for A or B, so its parameters cannot be fixed."
        )
    if B is None:
        B = substituted(A, dict(zip(parts.triple.naturals, natural, strict=True)))
    ranges = {}
    for part, allowed in zip(x, (substituted(r, values) for r in within), strict=True):
        if part not in values:
            ranges[part] = allowed
        elif allowed.closure.contains(values[part]) is sp.false:
            raise FamilyError(
                f"{part} = {values[part]} is outside ({allowed.start}, {allowed.end})."
            )
    density = substituted(h * sp.exp(dot(natural, T) - B), values)
    if density.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise FamilyError(f"No member has {dict(known)}. Use a value inside the range.")
    left = [substituted(part, values) for part in natural]
    probes = parameter_probes(list(ranges), list(ranges.values()), left, signed=True)
    if len(left) - len(relations(left, probes)) > len(ranges):
        raise FamilyError(
            f"With {' and '.join(known)} fixed, the natural parameters {left} lie on a curve, and "
            "a curved family is not supported. Fix another parameter."
        )
    return exactly(density, {}), {part.name: allowed for part, allowed in ranges.items()}


def _values(symbols: list[sp.Symbol], known: Names) -> dict[sp.Symbol, sp.Expr]:
    names = {x.name: x for x in symbols}
    if not (known and set(known) < set(names)):
        raise FamilyError(
            f"fix takes values for some but not all of {', '.join(names)}, and was given "
            f"{', '.join(known) or 'none'}."
        )
    return {names[name]: value for name, value in known.items()}
