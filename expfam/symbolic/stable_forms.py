"""Other ways to write a formula, which lose fewer digits somewhere."""

import functools

import sympy as sp

from expfam.numeric import special_functions as fn
from expfam.symbolic.simplify import factored, linear_in, tidied

_MOST_EXPONENTIALS = 12


def is_long(expr: sp.Expr) -> bool:
    """Whether a formula has so many exponentials that rewriting it would take seconds."""
    return len(expr.atoms(sp.exp)) > _MOST_EXPONENTIALS


def candidates(expr: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """Return forms that equal the formula wherever they are real."""
    if is_long(expr):
        return [expr]
    forms = []
    for form in dict.fromkeys([expr, tidied(expr, x), tidied(expr, x, -1)]):
        forms += [form, near_one(form), _with_expm1(form)]
        if form.has(sp.log):
            forms += [_log_of_ratio(form, 1), _log_of_ratio(form, -1)]
    return list(dict.fromkeys(form.replace(sp.loggamma, fn.log_gamma) for form in forms))


def near_one(expr: sp.Expr, collect: bool = True) -> sp.Expr:
    """Use log1p for log(c + x), and expm1 for exp(x) - 1."""

    def logarithm(log: sp.Expr) -> sp.Expr:
        (inner,) = log.args
        fixed, rest = inner.as_independent(*inner.free_symbols, as_Add=True)
        if fixed.is_positive and rest != 0:
            return sp.log(fixed) + fn.log1p(rest / fixed)
        return log

    rewritten = expr.replace(lambda e: isinstance(e, sp.log) and e.args[0].is_Add, logarithm)
    if collect and rewritten != expr and rewritten.is_Add:
        # The logarithms of constants that were split off often cancel between terms.
        found = linear_in(rewritten, sp.log, fn.log1p)
        if found is not None:
            rest, slopes = found
            rewritten = rest + sp.Add(*(slope * log for log, slope in slopes.items()))
    return _with_expm1(rewritten)


def _with_expm1(expr: sp.Expr) -> sp.Expr:
    def rewrite(total: sp.Expr) -> sp.Expr:
        fixed, rest = total.as_independent(*total.free_symbols, as_Add=True)
        for term in sp.Add.make_args(rest):
            if fixed != 0 and isinstance(power := term / -fixed, sp.exp):
                return rest - term - fixed * fn.expm1(power.exp)
        return total

    return expr.replace(lambda e: e.is_Add, rewrite) if expr.has(sp.exp) else expr


def _log_of_ratio(expr: sp.Expr, sign: int) -> sp.Expr:
    return expr.replace(
        lambda e: isinstance(e, sp.log) and not e.is_number,
        lambda e: sign * fn.log1p(factored(e.args[0] ** sign - 1)),
    )


def with_open_logs(expr: sp.Expr) -> sp.Expr:
    """Take the logarithm of an exponential before it overflows, and use `near_one` on the rest."""
    if not expr.has(sp.log, fn.log1p):
        return _with_expm1(expr)
    expr = expr.replace(fn.log1p, lambda x: sp.log(1 + x) if x.has(sp.exp) else fn.log1p(x))
    return near_one(
        expr.replace(
            lambda e: isinstance(e, sp.log) and _may_overflow(e.args[0]),
            lambda e: log_of(e.args[0]),
        )
    )


def _may_overflow(expr: sp.Expr) -> bool:
    return expr.func in _LOGARITHMS or bool(expr.has(sp.exp) and expr.is_positive)


def log_of(expr: sp.Expr) -> sp.Expr:
    """Return log|expr| in a form that does not overflow on the way."""
    expr = fn.with_tails(expr)
    arguments = expr.args
    if expr == 0:
        return -sp.oo
    if isinstance(expr, sp.exp):
        return expr.exp
    if expr.is_Mul:
        return sp.Add(*map(log_of, arguments))
    if expr.is_Pow:
        return expr.exp * log_of(expr.base)
    if isinstance(expr, sp.Abs):
        return log_of(arguments[0])
    if isinstance(expr, sp.Piecewise):
        return sp.Piecewise(*((log_of(value), condition) for value, condition in arguments))
    if (
        expr.is_Add
        and expr.has(sp.exp, sp.cosh, sp.sech)
        and all(term.is_nonnegative for term in arguments)
    ):
        return functools.reduce(fn.log_add, map(log_of, arguments))
    if expr.is_Add and len(arguments) == 2 and expr.has(sp.exp):
        for big, small in (arguments, arguments[::-1]):
            if isinstance(big, sp.exp) and big.exp.is_positive and small == -1:
                return big.exp + fn.log_abs(fn.expm1(-big.exp))
    if expr.func in _LOGARITHMS:
        return _LOGARITHMS[expr.func](*arguments)
    return sp.S.Zero if expr in (1, -1) else fn.log_abs(near_one(expr))


_g = fn.log_gamma
_LOGARITHMS = {
    sp.gamma: _g,
    sp.factorial: lambda n: _g(n + 1),
    sp.binomial: lambda n, k: _g(n + 1) - _g(k + 1) - _g(n - k + 1),
    sp.beta: lambda a, b: _g(a) + _g(b) - _g(a + b),
    sp.RisingFactorial: lambda a, k: _g(a + k) - _g(a),
    sp.FallingFactorial: lambda a, k: _g(a + 1) - _g(a - k + 1),
    sp.cosh: lambda x: fn.log_add(x, -x) - sp.log(2),
    sp.sech: lambda x: sp.log(2) - fn.log_add(x, -x),
    sp.sinh: lambda x: abs(x) + fn.log_abs(fn.expm1(-2 * abs(x)) / 2),
    sp.erfc: fn.log_erfc,
    fn.normal_tail: fn.log_erfc,
    sp.besseli: lambda n, x: fn.log_scaled_i(n, x) + abs(x),
    sp.besselk: lambda n, x: fn.log_abs(fn.scaled_k(n, x)) - x,
}
