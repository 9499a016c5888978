"""The search for a formula for A. The caller checks whatever it finds."""

from collections.abc import Iterator

import sympy as sp

from expfam.algebra import masked, shortest, tidied
from expfam.effort import attempt
from expfam.errors import ParseError
from expfam.measure.base import Measure
from expfam.parse import expression_text, parse_expression
from expfam.symbols import theta, y

_SECONDS = 3.0
_MOST_TERMS = 32
_MOST_OPERATIONS = 200


def guesses(measure: Measure, domain: sp.Interval) -> Iterator[sp.Expr]:
    """Yield formulas that may be A, and that can be saved as text."""
    for mass in attempt(_SECONDS, lambda: _masses(measure, domain)) or ():
        if sp.count_ops(mass) > _MOST_OPERATIONS:
            continue
        try:
            yield parse_expression(expression_text(_logarithm(mass)), {"theta": theta})
        except ParseError:
            continue


def _masses(measure: Measure, domain: sp.Interval) -> list[sp.Expr]:
    support = measure.support
    if measure.discrete and support.is_finite_set and len(support) <= _MOST_TERMS:
        term = measure.h * sp.exp(theta * measure.T)
        total = sp.Add(*(term.xreplace({y: point}) for point in support))
        return [shortest(total, tidied(total, theta))]
    if measure.discrete and support.is_finite_set:
        return []
    # sympy needs to be told on which side of the domain's end theta lies.
    gap = sp.Dummy(positive=True)
    if domain.sup.is_finite:
        natural, back = domain.sup - gap, {gap: domain.sup - theta}
    elif domain.inf.is_finite:
        natural, back = domain.inf + gap, {gap: theta - domain.inf}
    else:
        natural, back = theta, {}
    x = sp.Dummy(integer=measure.discrete or None, real=True)
    if support.inf >= 0:
        sign = {"nonnegative": True} if measure.discrete else {"positive": True}
        x = sp.Dummy(integer=measure.discrete or None, **sign)
    term, numbers = masked((measure.h * sp.exp(natural * measure.T)).xreplace({y: x}))
    limits = x, support.inf, support.sup
    total = sp.summation(term, limits) if measure.discrete else sp.integrate(term, limits)
    total = sp.piecewise_fold(total)
    branches = [pair.expr for pair in total.args] if isinstance(total, sp.Piecewise) else [total]
    known = [b for b in branches if not b.has(sp.Sum, sp.Integral, sp.nan, sp.oo, -sp.oo)]
    return [b.xreplace(numbers).xreplace(back) for b in known if b.free_symbols]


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
    return plain + (-sp.log(inverse) if sp.numer(rest).is_number else sp.log(rest))
