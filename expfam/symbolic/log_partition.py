"""The search for a formula for A. The caller checks whatever it finds."""

from collections.abc import Iterator

import sympy as sp

from expfam.errors import ParseError
from expfam.parse import expression_text, parse_expression
from expfam.symbolic.simplify import factored, has_awkward_power, masked, shortest, tidied
from expfam.symbolic.time_limit import attempt
from expfam.symbols import theta, y
from expfam.triple import Triple

_SECONDS = 3.0
_MOST_TERMS = 32
_MOST_OPERATIONS = 40


def guesses(triple: Triple, domain: sp.Interval) -> Iterator[sp.Expr]:
    """Yield formulas that may be A, and that can be saved as text."""
    if has_awkward_power(sp.Tuple(triple.h, triple.T)):
        return
    finite = triple.discrete and triple.support.is_finite_set
    for mass in _written_out(triple) if finite else _solved(triple, domain):
        try:
            yield parse_expression(expression_text(_logarithm(mass)), {"theta": theta})
        except ParseError:
            continue


def _written_out(triple: Triple) -> list[sp.Expr]:
    support = triple.support
    if (support.size if isinstance(support, sp.Range) else len(support)) > _MOST_TERMS:
        return []
    term = triple.h * sp.exp(theta * triple.T)
    total = attempt(_SECONDS, lambda: sp.Add(*(term.xreplace({y: p}) for p in support)))
    return [] if total is None else [shortest(total, tidied(total, theta))]


def _solved(triple: Triple, domain: sp.Interval) -> Iterator[sp.Expr]:
    support, T = triple.support, triple.T
    # sympy needs to be told on which side of the domain's end theta lies.
    z = sp.Dummy(positive=True)
    if domain.sup.is_finite:
        natural, back = domain.sup - z, {z: domain.sup - theta}
    elif domain.inf.is_finite:
        natural, back = domain.inf + z, {z: theta - domain.inf}
    else:
        natural, back = theta, {}
    if isinstance(T, sp.log):
        tilt = T.args[0] ** natural
    elif triple.discrete:
        tilt, back = z**T, {z: sp.exp(theta)}
    else:
        tilt = sp.exp(natural * T)
    sign = {"nonnegative" if triple.discrete else "positive": True} if support.inf >= 0 else {}
    x = sp.Dummy(integer=triple.discrete or None, real=True, **sign)
    term, numbers = masked((triple.h * tilt).xreplace({y: x}))
    operation = sp.summation if triple.discrete else sp.integrate
    limits = x, support.inf, support.sup
    total = attempt(_SECONDS, lambda: sp.piecewise_fold(operation(term, limits)))
    if total is None:
        return
    for branch in [pair.expr for pair in total.args] if total.is_Piecewise else [total]:
        if branch.free_symbols and not branch.has(sp.Sum, sp.Integral, sp.nan, sp.oo, -sp.oo):
            plain = _simplified(branch)
            if sp.count_ops(plain) <= _MOST_OPERATIONS:
                yield plain.xreplace(numbers).xreplace(back)


def _simplified(mass: sp.Expr) -> sp.Expr:
    # cosh(x) - sinh(x) would lose more digits than any precision has.
    mass = mass.rewrite([sp.sinh, sp.cosh], sp.exp)
    expanded = attempt(_SECONDS / 3, lambda: sp.powsimp(factored(sp.expand(mass))))
    return shortest(mass, mass if expanded is None else expanded)


def _logarithm(mass: sp.Expr) -> sp.Expr:
    """Split the logarithm of a product only where each factor is plainly positive."""
    plain, rest = sp.S.Zero, sp.S.One
    for factor in sp.Mul.make_args(mass):
        if isinstance(factor, sp.exp):
            plain += factor.exp
        elif isinstance(factor, sp.gamma):
            plain += sp.loggamma(*factor.args)
        else:
            rest *= factor
    inverse = 1 / rest
    return plain + (
        -sp.log(inverse) if sp.numer(rest).is_number and rest.free_symbols else sp.log(rest)
    )
