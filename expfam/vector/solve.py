"""Closed forms for the inverse of a map between vectors, by elimination."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import sympy as sp

from expfam.symbolic.inverse import undone
from expfam.symbolic.logarithms import gathered
from expfam.symbolic.probes import Probes
from expfam.symbolic.simplify import fewer_signs, neatest, shortest, substituted
from expfam.symbolic.work_limit import attempt

_EFFORT = 5.0
#: A formula in more symbols than this takes sympy too long to simplify.
_MOST_SYMBOLS = 8

#: A formula in the unknowns, and what it equals.
Equation = tuple[sp.Expr, sp.Expr]


def solved(
    functions: Sequence[sp.Expr],
    unknowns: Sequence[sp.Symbol],
    targets: Sequence[sp.Symbol],
    probes: Probes,
) -> dict[sp.Symbol, sp.Expr]:
    """Solve functions = targets for as many unknowns as possible. Each root holds at the probes."""
    # Stand-ins keep the two sets of names apart, and tell sympy the sign of each.
    inner, outer = ([_signed(f, probes) for f in side] for side in (unknowns, functions))
    known = _with_values(probes, dict(zip(inner + outer, [*unknowns, *functions], strict=True)))
    change = dict(zip(unknowns, inner, strict=True))
    equations = [(substituted(f, change), t) for f, t in zip(functions, outer, strict=True)]
    symbols = [x.as_coeff_Mul()[1] for x in inner]
    roots = attempt(_EFFORT, lambda: _eliminated(equations, symbols, known)) or {}
    back = {
        t.as_coeff_Mul()[1]: t.as_coeff_Mul()[0] * x for t, x in zip(outer, targets, strict=True)
    }
    found = {x: substituted(own, roots) for x, own in change.items()}
    return {
        x: fewer_signs(substituted(root, back))
        for x, root in found.items()
        if root.free_symbols <= set(back)
    }


def tidy(
    expr: sp.Expr, probes: Probes, values: Mapping[sp.Symbol, sp.Expr] | None = None
) -> sp.Expr:
    """Put formulas in for some symbols, and simplify with the signs that hold at the probes."""
    expr = substituted(expr, values or {})
    if len(expr.free_symbols) > _MOST_SYMBOLS:
        return expr
    signs = {x: _signed(x, probes) for x in sorted(expr.free_symbols, key=str)}
    back = {s.as_coeff_Mul()[1]: s.as_coeff_Mul()[0] * x for x, s in signs.items()}

    def work() -> sp.Expr:
        form = substituted(expr, signs).replace(
            lambda e: e.is_Add and e.has(sp.sin) and e.has(sp.cos),
            lambda e: shortest(e, neatest(e.replace(_is_squared_sine, _by_cosine))),
        )
        if form.has(sp.loggamma, sp.polygamma):
            form = form.replace(sp.loggamma, lambda x: sp.loggamma(neatest(x)))
        return shortest(neatest(form).xreplace(back), form.xreplace(back))

    plain = attempt(2.0, work) or expr
    return gathered(plain, probes) if plain.has(sp.log) else plain


def _is_squared_sine(expr: sp.Basic) -> bool:
    return bool(expr.is_Pow and expr.exp == 2 and isinstance(expr.base, sp.sin))


def _by_cosine(square: sp.Expr) -> sp.Expr:
    return 1 - sp.cos(*square.base.args) ** 2


def _signed(expr: sp.Expr, probes: Probes) -> sp.Expr:
    """Return a new symbol, or minus one, that has the sign of a formula if that is constant."""
    sign = probes.sign(expr)
    return sign * sp.Dummy(positive=True) if sign else sp.Dummy(real=True)


def _with_values(probes: Probes, meanings: Mapping[sp.Expr, sp.Expr]) -> Probes:
    """Give new symbols, which may be negated, the values of formulas at each probe."""
    signs, symbols = zip(*(key.as_coeff_Mul() for key in meanings), strict=True)
    columns = [probes.values(s * f) for s, f in zip(signs, meanings.values(), strict=True)]
    return Probes(
        {**point, **dict(zip(symbols, row, strict=True))}
        for point, *row in zip(probes.points, *columns, strict=True)
        if None not in row
    )


def _eliminated(
    equations: list[Equation], unknowns: list[sp.Symbol], probes: Probes
) -> dict[sp.Symbol, sp.Expr]:
    equations = _in_polar_form(equations, probes)
    # With a shared denominator as one more unknown, each equation often holds one other.
    below = [
        {p.base for p in f.atoms(sp.Pow) if p.exp == -1 and p.base.is_Add} for f, _ in equations
    ]
    for shared in sorted(set.intersection(*below), key=str)[:1]:
        name = _signed(shared, probes)
        probes = _with_values(probes, {name: shared})
        equations = [(f.xreplace({shared: name}), t) for f, t in equations]
        equations.append((shared / name, sp.S.One))
        unknowns = [*unknowns, *name.free_symbols]
    roots: dict[sp.Symbol, sp.Expr] = {}
    while step := next(_roots(equations, unknowns, probes), None):
        used, x, root = step
        equations = [(_put(f, x, root), t) for f, t in equations if (f, t) != used]
        roots = {z: _put(known, x, root) for z, known in roots.items()} | {x: root}
    return roots


def _put(expr: sp.Expr, x: sp.Symbol, root: sp.Expr) -> sp.Expr:
    if not expr.has(x) or len(expr.free_symbols | root.free_symbols) > _MOST_SYMBOLS:
        return substituted(expr, {x: root})
    return neatest(substituted(expr, {x: root}).replace(sp.log, lambda z: sp.log(neatest(z))))


def _roots(
    equations: list[Equation], unknowns: list[sp.Symbol], probes: Probes
) -> Iterator[tuple[Equation, sp.Symbol, sp.Expr]]:
    """Solve one equation for one unknown, with the simplest choices first."""

    def effort(choice: tuple[Equation, sp.Symbol]) -> tuple[int, ...]:
        (f, _), x = choice
        others = sum(map(f.has, unknowns))
        return others, f.count(x), sum(g.has(x) for g, _ in equations), sp.count_ops(f)

    choices = [(equation, x) for equation in equations for x in unknowns if equation[0].has(x)]
    for (f, target), x in sorted(choices, key=effort):
        for root in attempt(1.0, lambda: list(undone(f, x, target))) or ():  # noqa: B023
            if not root.has(sp.I) and probes.agree(root, x, 1e-9):
                yield (f, target), x, root


def _in_polar_form(equations: list[Equation], probes: Probes) -> list[Equation]:
    """Replace r*cos(a) = u and r*sin(a) = v by an equation for r and one for a."""
    for (f, u), (g, v) in itertools.permutations(equations, 2):
        for cosine in sorted(f.atoms(sp.cos), key=str):
            radius, (angle,) = f / cosine, cosine.args
            if radius == g / sp.sin(angle) and probes.sign(radius) > 0:
                turns = sp.atan2(v, u), sp.pi + sp.atan2(-v, -u)
                rest = [e for e in equations if e not in ((f, u), (g, v))]
                rest += [(angle, turn) for turn in turns if probes.agree(turn, angle, 1e-9)][:1]
                return [*rest, (radius, sp.sqrt(u**2 + v**2))]
    return equations
