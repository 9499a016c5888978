"""A family's definition, brought to one form whichever way it was written."""

import numbers
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from expfam.errors import FamilyError
from expfam.numeric.high_precision import can_evaluate
from expfam.parse import parse_expression, parse_set
from expfam.symbolic.simplify import rational
from expfam.symbolic.time_limit import attempt
from expfam.symbols import theta, y

_SYMBOLS = {"y": y, "theta": theta, "θ": theta}
_INTEGERS = {
    sp.Integers: sp.Range(-sp.oo, sp.oo),
    sp.Naturals0: sp.Range(0, sp.oo),
    sp.Naturals: sp.Range(1, sp.oo),
}


class Triple(NamedTuple):
    """Formulas in the package's own symbols, with fractions in place of floats."""

    T: sp.Expr
    h: sp.Expr
    A: sp.Expr | None
    support: sp.Set
    domain: sp.Interval | None


def read_triple(T: Any, h: Any, A: Any, support: Any, domain: Any) -> Triple:
    """Check the form of each argument of `Family`."""
    return Triple(
        _formula(T, "T", y),
        _formula(h, "h", y),
        None if A is None else _formula(A, "A", theta),
        _support(support),
        None if domain is None else _domain(domain),
    )


def _formula(given: Any, letter: str, variable: sp.Symbol) -> sp.Expr:
    if isinstance(given, str):
        given = parse_expression(given, {"y": y, "theta": theta}, exact=True)
    elif isinstance(given, numbers.Real) and not isinstance(given, sp.Basic | bool):
        given = (
            sp.Rational(given) if isinstance(given, numbers.Rational) else sp.Float(float(given))
        )
    elif not isinstance(given, sp.Basic):
        raise TypeError(
            f"{letter} must be a sympy expression, text or a number, not {type(given).__name__}."
        )
    if not isinstance(given, sp.Expr):
        raise FamilyError(f"{letter} = {given} is not a formula with a numerical value.")
    stray = sorted({str(s) for s in given.free_symbols if _own(s) != variable})
    if stray:
        raise FamilyError(
            f"{letter} = {given} may depend on {variable} alone, but it contains "
            f"{', '.join(stray)}. Put a number in its place, or move it to where it belongs."
        )
    if given.has(sp.nan, sp.zoo) or given.is_infinite:
        raise FamilyError(f"{letter} = {given} is not finite.")
    if given.has(sp.Sum, sp.Integral) and letter == "A":
        raise FamilyError(
            f"A = {given} holds a sum or an integral. Leave A out to have it derived."
        )
    unknown = [
        part
        for part in sp.preorder_traversal(given)
        if isinstance(part, AppliedUndef) or not can_evaluate(part)
    ]
    if unknown:
        raise FamilyError(
            f"{letter} = {given} contains {unknown[0]}, which cannot be evaluated. Write it with "
            "elementary or common special functions."
        )
    formula = attempt(5.0, lambda: _canonical(given))
    if formula is None:
        raise FamilyError(f"{letter} = {given} cannot be worked out for a real {variable}.")
    return formula


def _own(symbol: sp.Basic) -> sp.Symbol | None:
    return _SYMBOLS.get(getattr(symbol, "name", "").lstrip("\\"))


def _canonical(expr: sp.Basic) -> sp.Basic:
    if expr.is_Symbol:
        return _own(expr)
    if expr.is_Float:
        value = float(expr)
        return rational(value) if sp.Float(value) == expr else sp.Rational(str(expr))
    return expr.func(*map(_canonical, expr.args)) if expr.args else expr


def _set(given: Any, what: str) -> sp.Set:
    if isinstance(given, str):
        given = parse_set(given)
    if not isinstance(given, sp.Set):
        raise TypeError(
            f'The {what} must be a sympy set or text such as "(0, oo)", "[0, 1]", "{{0, 1}}" or '
            f'"0..oo", not {type(given).__name__}.'
        )
    if given.free_symbols:
        names = ", ".join(sorted(map(str, given.free_symbols)))
        raise FamilyError(
            f"The {what} {given} contains {names}; it must be a fixed set of numbers."
        )
    if isinstance(given, sp.Interval):
        ends = _canonical(given.start), _canonical(given.end)
        return sp.Interval(*ends, given.left_open, given.right_open)
    return _INTEGERS.get(given, given)


def _support(given: Any) -> sp.Set:
    support = _set(given, "support")
    if isinstance(support, sp.Range) and abs(support.step) != 1 and support.size.is_finite:
        support = sp.FiniteSet(*support) if support.size <= 1000 else support
    if isinstance(support, sp.FiniteSet):
        if not all(point.is_real for point in support):
            raise FamilyError(f"The support {support} must hold finite real numbers.")
        support = sp.FiniteSet(*map(_canonical, support))
    elif isinstance(support, sp.Range) and abs(support.step) == 1 and support.size != 0:
        support = sp.Range(support.inf, support.sup + 1)
    elif not isinstance(support, sp.Interval):
        raise FamilyError(
            f"The support {support} is not an interval, a finite set or a range of consecutive "
            "integers. Give one that contains it, and make h zero on the rest with Piecewise."
        )
    if not isinstance(support, sp.Interval) and support.inf == support.sup:
        raise FamilyError(f"The support {support} has one point; a family needs at least two.")
    return support


def _domain(given: Any) -> sp.Interval:
    domain = _set(given, "domain")
    if not isinstance(domain, sp.Interval):
        raise FamilyError(f"The domain {domain} is not an interval. Leave it out to have it found.")
    if not (domain.left_open and domain.right_open):
        raise FamilyError(
            f"The domain must be open, but it includes an end. Use ({domain.inf}, {domain.sup}), "
            "or leave it out to have it found."
        )
    return domain
