"""The search for a formula for A. The caller checks whatever it finds."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import sympy as sp

from expfam.symbolic.logarithms import gathered
from expfam.symbolic.probes import Probes
from expfam.symbolic.simplify import (
    factored,
    has_awkward_power,
    hyperbolic,
    is_linear,
    masked,
    shortest,
    substituted,
    tidied,
)
from expfam.symbolic.work_limit import attempt
from expfam.symbols import theta, y
from expfam.triple import Triple

_EFFORT = 3.0
_MOST_TERMS = 32
_MOST_OPERATIONS = 40
#: How many first terms a series may lack, for the whole series to be tried in its place.
_MOST_MISSING = 8


def guesses(triple: Triple, domain: sp.Interval, probes: Probes) -> Iterator[sp.Expr]:
    """Yield formulas that may be A. The probes are values of theta and of any constants."""
    if has_awkward_power(sp.Tuple(triple.h, triple.T)):
        return
    atoms = sum(
        weight * sp.exp(theta * substituted(triple.T, {y: at})) for at, weight in triple.atoms
    )
    listed = triple.discrete and not triple.support.free_symbols and triple.support.is_finite_set
    masses = _written_out(triple) if listed else _solved(triple, domain)
    for mass in itertools.chain(_bessel_series(triple), masses):
        A = sp.log(mass + atoms)
        yield hyperbolic(A if listed and not mass.is_Pow else gathered(A, probes))


def _written_out(triple: Triple) -> Iterator[sp.Expr]:
    support = triple.support
    if (support.size if isinstance(support, sp.Range) else len(support)) <= _MOST_TERMS:
        term = triple.h * sp.exp(theta * triple.T)
        total = attempt(_EFFORT, lambda: sp.Add(*(term.xreplace({y: p}) for p in support)))
        if total is not None:
            yield shortest(total, tidied(total, theta))


def _bessel_series(triple: Triple) -> Iterator[sp.Expr]:
    """Use the generating function of I_y(z) over the integers, which sympy does not know."""
    if y == triple.T and triple.support == sp.Range(-sp.oo, sp.oo):
        for call in triple.h.atoms(sp.besseli):
            rest, (order, z) = triple.h / call, call.args
            first = rest.xreplace({y: sp.S.Zero})
            if order in (y, abs(y)) and not z.has(y):
                ratio = rest.xreplace({y: sp.S.One}) / first
                yield first * sp.exp(z * (ratio * sp.exp(theta) + sp.exp(-theta) / ratio) / 2)


def _solved(triple: Triple, domain: sp.Interval) -> Iterator[sp.Expr]:
    support, T = triple.support, triple.T
    # sympy needs to be told on which side of the domain's end theta lies.
    z = sp.Dummy(positive=True)
    if domain.end.is_finite:
        natural, back = domain.end - z, {z: domain.end - theta}
    elif domain.start.is_finite:
        natural, back = domain.start + z, {z: theta - domain.start}
    else:
        natural, back = theta, {}
    if isinstance(T, sp.log):
        tilt = T.args[0] ** natural
    elif triple.discrete:
        tilt, back = z**T, {z: sp.exp(theta)}
    else:
        tilt = sp.exp(natural * T)
    for mass in closed_masses(triple.h * tilt, T, support, [z, theta]):
        yield mass.xreplace(back)


def closed_masses(
    term: sp.Expr, T: sp.Expr, support: sp.Set, parameters: Sequence[sp.Symbol]
) -> Iterator[sp.Expr]:
    """Yield short formulas in some parameters that may be the sum or integral of a term over y."""
    term, numbers = masked(term)
    for total in _integrals(term, T, support) if support.is_Interval else _sums(term, support):
        for branch in [pair.expr for pair in total.args] if total.is_Piecewise else [total]:
            unsolved = branch.has(sp.Sum, sp.Integral, sp.nan, sp.oo, -sp.oo)
            if branch.has(*parameters) and not unsolved:
                plain = _simplified(branch)
                if sp.count_ops(plain) <= _MOST_OPERATIONS:
                    yield plain.xreplace(numbers)


def _sums(term: sp.Expr, support: sp.Set) -> Iterator[sp.Expr]:
    """Sum a series; one that starts late, first as the whole series less its first terms."""
    if not isinstance(support, sp.Range):
        return
    low, high = support.start, support.stop - 1
    n = sp.Dummy(integer=True, **({"nonnegative": True} if low.is_nonnegative else {}))
    starts = [low]
    if low.is_Integer and 0 < low <= _MOST_MISSING and term.has(sp.factorial, sp.binomial):
        starts.insert(0, sp.S.Zero)
    for start in starts:
        missing = sp.Add(
            *(term.xreplace({y: sp.S(k)}) for k in range(low - start if start == 0 else 0))
        )
        if not missing.has(sp.nan, sp.zoo):
            yield from _worked_out(sp.summation, term.xreplace({y: n}), (n, start, high), -missing)


def _integrals(term: sp.Expr, T: sp.Expr, support: sp.Interval) -> Iterator[sp.Expr]:
    """Integrate; where T is the logarithm of a linear function, first over that function."""
    ends = support.start, support.end
    if isinstance(T, sp.log) and T.args[0] != y and is_linear(T.args[0], y):
        u, line = sp.Dummy(positive=True), T.args[0]
        slope = line.diff(y)
        moved = term.xreplace({line: u}).xreplace({y: (u - line.xreplace({y: 0})) / slope})
        yield from _worked_out(sp.integrate, moved / slope, (u, *(line.subs(y, e) for e in ends)))
    x = sp.Dummy(real=True, **({"positive": True} if ends[0].is_nonnegative else {}))
    yield from _worked_out(sp.integrate, term.xreplace({y: x}), (x, *ends))


def _worked_out(
    operation: Callable[..., sp.Expr], term: sp.Expr, limits: tuple[sp.Expr, ...], extra: Any = 0
) -> Iterator[sp.Expr]:
    total = attempt(_EFFORT, lambda: sp.piecewise_fold(operation(term, limits) + extra))
    if total is not None:
        yield total


def _simplified(mass: sp.Expr) -> sp.Expr:
    # cosh(x) - sinh(x) would lose more digits than any precision has.
    mass = mass.rewrite([sp.sinh, sp.cosh], sp.exp)
    expanded = attempt(_EFFORT / 3, lambda: sp.powsimp(factored(sp.expand(mass))))
    return shortest(mass, mass if expanded is None else expanded)
