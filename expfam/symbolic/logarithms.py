"""Formulas with logarithms, written as a textbook would."""

import sympy as sp

from expfam.symbolic.probes import Probes
from expfam.symbolic.simplify import factored, fewer_signs, is_linear, neatest, shortest
from expfam.symbolic.work_limit import attempt

_EFFORT = 2.0


def split_log(argument: sp.Expr, probes: Probes) -> sp.Expr:
    """Return log|argument| as a sum over its factors, for an argument that keeps its sign."""
    if isinstance(argument, sp.exp):
        return argument.exp
    if isinstance(argument, sp.gamma) and probes.sign(argument.args[0]) > 0:
        return sp.loggamma(*argument.args)
    if isinstance(argument, sp.factorial | sp.binomial | sp.beta) and argument.free_symbols:
        return split_log(_as_gammas(argument), probes)
    if argument.is_Pow and probes.sign(argument.base):
        return argument.exp * split_log(argument.base, probes)
    if argument.is_Rational:
        return sp.log(abs(argument.p)) - sp.log(argument.q)
    argument = argument.replace(sp.atanh, lambda z: (sp.log(1 + z) - sp.log(1 - z)) / 2)
    product = factored(argument) if argument.is_Add or argument.is_Mul else argument
    if product.is_Pow and probes.sign(product.base):
        return split_log(product, probes)
    steady = [factor for factor in product.args if product.is_Mul and probes.sign(factor)]
    # Factors that change sign together, like the two of (exp(x) - 1)/x, stay together.
    rest = sp.Mul(*(factor for factor in sp.Mul.make_args(product) if factor not in steady))
    if not steady or not probes.sign(rest):
        steady, rest = [], argument
    kept = sp.log(-rest if probes.sign(rest) < 0 else rest)
    return kept + sp.Add(*(split_log(factor, probes) for factor in steady))


def _as_gammas(expr: sp.Expr) -> sp.Expr:
    """Write a factorial, a binomial coefficient or a beta function by the gamma function."""
    if isinstance(expr, sp.factorial):
        return sp.gamma(expr.args[0] + 1)
    a, b = expr.args
    if isinstance(expr, sp.beta):
        return sp.gamma(a) * sp.gamma(b) / sp.gamma(a + b)
    return sp.gamma(a + 1) / (sp.gamma(b + 1) * sp.gamma(a - b + 1))


def gathered(expr: sp.Expr, probes: Probes) -> sp.Expr:
    """Split every logarithm, join those with the same coefficient, and simplify what is left."""
    result = attempt(_EFFORT, lambda: _gathered(expr, probes))
    return expr if result is None else result


def _gathered(expr: sp.Expr, probes: Probes) -> sp.Expr:
    rest, slopes = _by_logarithm(expr.replace(sp.log, lambda inner: split_log(inner, probes)))
    products: dict[sp.Expr, sp.Expr] = {}
    for log, slope in slopes.items():
        slope = neatest(slope)
        if slope == 0:
            continue
        ratios = ((known, factored(slope / known)) for known in products)
        key, power = next((pair for pair in ratios if pair[1] in (1, -1)), (slope, 1))
        products[key] = products.get(key, sp.S.One) * log.args[0] ** power
    total = neatest(rest)
    for slope, product in products.items():
        above, below = sp.fraction(product)
        # Prefer log(3) to log(1/3), log(x) to log(1/x), and otherwise a positive coefficient.
        if product.is_number:
            falls = bool(product < 1)
        elif above.is_number or below.is_number:
            falls = above.is_number
        else:
            falls = probes.sign(slope) < 0
        sign, log = (-1, sp.log(below / above)) if falls else (1, sp.log(product))
        if probes.sign(slope) < 0:
            sign, slope = -sign, -slope
        # All the factors at once, or sympy would multiply out the -(mu + 1) in -(mu + 1)*log(mu).
        total += fewer_signs(sp.Mul(sign, *sp.Mul.make_args(factored(slope)), log))
    return shortest(total, _common_factor_out(total))


def _by_logarithm(expr: sp.Expr) -> tuple[sp.Expr, dict[sp.Expr, sp.Expr]]:
    """Return a rest, and the coefficient of each logarithm in which the formula is linear."""
    names = {log: sp.Dummy() for log in sorted(expr.atoms(sp.log), key=sp.default_sort_key)}
    back = {name: log for log, name in names.items()}
    rest, slopes = expr.xreplace(names), {}
    for log, name in sorted(names.items(), key=lambda item: item[0].is_number):
        if rest.has(name) and is_linear(rest, name):
            rest, slopes[log] = rest.xreplace({name: sp.S.Zero}), rest.diff(name).xreplace(back)
    return rest.xreplace(back), slopes


def _common_factor_out(total: sp.Expr) -> sp.Expr:
    """Write k*a + k*b as k*(a + b), if k is more than a number."""
    factors = [set(sp.Mul.make_args(term)) for term in sp.Add.make_args(total)]
    common = sp.Mul(*(f for f in set.intersection(*factors) if f.free_symbols))
    return common * sp.Add(*(term / common for term in sp.Add.make_args(total)))
