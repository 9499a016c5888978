"""From a density in several parameters to its statistics and natural parameters."""

from collections.abc import Sequence
from typing import Any

import sympy as sp

from expfam.assembly import bounded
from expfam.density import check_product
from expfam.errors import FamilyError
from expfam.reading import Names, exactly, read_formula, read_set, symbol_in
from expfam.symbolic.factorisation import exponential, support_moves, taken_apart, zeros_move
from expfam.symbolic.logarithms import gathered
from expfam.symbolic.probes import Probes
from expfam.symbolic.separation import Inseparable
from expfam.symbolic.simplify import factored, substituted
from expfam.symbols import y
from expfam.triple import read_support
from expfam.vector.definition import VectorParametrisation, VectorTriple, dot, read_parameters
from expfam.vector.dependence import observations_in, relations
from expfam.vector.parameters import parameter_probes

_MOST_LISTED = 32


def factors_of(
    density: Any, parameters: Any, support: Any, constants: Names, variable: str
) -> tuple[VectorTriple, VectorParametrisation]:
    """Read and factor a density, and check the factors against it. The triple has no A."""
    x, within = read_parameters(parameters, constants)
    # Any end of a set can be an integer.
    ends = {part.name: sp.Symbol(part.name, integer=True) for part in x}
    if moving := read_set(support, "support", {**constants, **ends}).free_symbols:
        raise support_moves(" and ".join(sorted(map(str, moving))), several=True)
    points = read_support(support, constants)
    formula = read_formula(density, "density", {variable: y, **{p.name: p for p in x}}, constants)
    for missing in (part for part in x if not formula.has(part)):
        raise FamilyError(f"The density {formula} does not contain the parameter {missing}.")
    return bounded(lambda: _factorised(formula, x, within, points))


def _factorised(
    formula: sp.Expr, x: tuple[sp.Symbol, ...], within: tuple[sp.Interval, ...], support: sp.Set
) -> tuple[VectorTriple, VectorParametrisation]:
    # sympy takes sqrt(y**3) and (y/x)**k apart only if it knows that y is positive.
    own = symbol_in("y", sp.Interval.open(support.start, support.end)) if support.is_Interval else y
    density, observations = substituted(formula, {y: own}), observations_in(support)
    listed = support.is_finite_set and len(observations) <= _MOST_LISTED
    third = len(observations) // 3
    few = observations if listed else observations[:: len(observations) // 7]
    inner = observations if listed else observations[len(observations) // 2 :][:1]
    values = parameter_probes(
        x, within, [density.xreplace({own: sp.Rational(n)}) for n in inner], signed=False
    )
    probes = Probes({**point, own: n, y: n} for point in values.points for n in few)
    # Far along a line, a density such as exp(-exp(y)) takes seconds to work out.
    near = observations[third : 2 * third : 2] if support.is_Interval else few
    table = Probes({**point, own: n, y: n} for point in values.points[:5] for n in near)
    forms = [density]
    if listed:
        # Probabilities may be written as a sum, such as p*y + (1 - p)*(1 - y).
        cases = [(factored(substituted(density, {own: n})), sp.Eq(own, n)) for n in support]
        forms.append(sp.Piecewise(*cases[:-1], (cases[-1][0], True)))
    names = ", ".join(map(str, x))
    for form in forms:
        try:
            terms, h, B = taken_apart(form, own, x, probes)
            break
        except Inseparable:
            continue
    else:
        if zeros_move(density, own, table):
            raise support_moves(names, several=True)
        raise FamilyError(
            f"The density is not an exponential family in {names}: it does not factor as "
            f"h(y)*exp(theta({names}) . T(y) - B({names})). If one of them is known, give it a "
            "value with constants=. If it does factor, give T and h to VectorFamily."
        )
    pairs = sorted(terms.items(), key=lambda pair: (sp.count_ops(pair[1]), str(pair[0])))
    order = {u: [i for i, part in enumerate(x) if v.has(part)] for u, v in pairs}
    pairs, shift = _independent(pairs, Probes({own: n} for n in observations))
    pairs.sort(key=lambda pair: (order[pair[0]], str(pair[0])))
    pairs, rest = _independent([(gathered(v, values), u) for u, v in pairs], values)
    natural, T = tuple(v for v, _ in pairs), tuple(exactly(u, {"y": y}) for _, u in pairs)
    _require_full(T, x)
    h, B = exactly(h * exponential(rest), {"y": y}), gathered(B - shift, values)
    check_product(formula, T, h, dot(natural, T), B, table, x)
    return VectorTriple(T, h, None, support), VectorParametrisation(x, within, natural, B)


def _independent(
    pairs: list[tuple[sp.Expr, sp.Expr]], probes: Probes
) -> tuple[list[tuple[sp.Expr, sp.Expr]], sp.Expr]:
    """Write a sum of products with independent first factors, and a rest that has none."""
    found = relations([first for first, _ in pairs], probes)
    seconds, rest = [second for _, second in pairs], sp.S.Zero
    for index, (fixed, weights) in found.items():
        rest += fixed * seconds[index]
        for other, weight in weights.items():
            seconds[other] += weight * seconds[index]
    return [(pair[0], seconds[i]) for i, pair in enumerate(pairs) if i not in found], rest


def _require_full(T: Sequence[sp.Expr], x: Sequence[sp.Symbol]) -> None:
    counts = f"{len(x)} parameters, {', '.join(map(str, x))}, but"
    if len(T) > len(x):
        raise FamilyError(
            f"The density is a curved exponential family: it has {counts} needs the {len(T)} "
            f"statistics {list(T)}. Give it a parameter for each statistic."
        )
    if len(T) < len(x):
        raise FamilyError(
            f"The parameters cannot be told apart: the density has {counts} only the statistics "
            f"{list(T)}. Give one a value with constants=, or write it in terms of the others."
        )
