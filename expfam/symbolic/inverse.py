"""Closed forms for the inverse of a monotone function."""

from collections.abc import Iterator

import sympy as sp

from expfam.numeric.special_functions import ELEMENTARY
from expfam.symbolic.probes import Probes
from expfam.symbolic.simplify import (
    factored,
    fewer_signs,
    has_awkward_power,
    in_exponential,
    masked,
    neatest,
    power,
    shortest,
    substituted,
)
from expfam.symbolic.work_limit import attempt

_EFFORT = 2.0
_MOST_OPERATIONS = 60
_INVERSES = {sp.exp: sp.log, sp.log: sp.exp, sp.tan: sp.atan, sp.atan: sp.tan}
_INVERSES |= {sp.sinh: sp.asinh, sp.asinh: sp.sinh, sp.tanh: sp.atanh, sp.atanh: sp.tanh}


def inverse(function: sp.Expr, x: sp.Symbol, value: sp.Symbol, probes: Probes) -> sp.Expr | None:
    """Return the root of function(x) = value that gives x back at every probe, if one is found."""

    def is_right(root: sp.Expr) -> bool:
        plain = not root.has(sp.I) and sp.count_ops(root) < _MOST_OPERATIONS
        return plain and probes.agree(substituted(root, {value: function}), x)

    root = attempt(_EFFORT, lambda: next(filter(is_right, undone(function, x, value)), None))
    return None if root is None else fewer_signs(root)


def undone(expr: sp.Expr, x: sp.Symbol, target: sp.Expr) -> Iterator[sp.Expr]:
    """Undo the outer operations one by one, and solve for what is left."""
    varying = [argument for argument in expr.args if argument.has(x)]
    if expr == x:
        yield shortest(factored(target), target)
    elif (expr.is_Add or expr.is_Mul) and expr.as_independent(x)[1] != expr:
        fixed, rest = expr.as_independent(x)
        yield from undone(rest, x, target - fixed if expr.is_Add else target / fixed)
    elif expr.is_Pow and varying == [expr.base]:
        for sign in (1, -1):
            yield from undone(expr.base, x, sign * power(target, 1 / expr.exp))
    elif expr.is_Pow and varying == [expr.exp]:
        yield from undone(expr.exp, x, sp.log(target) / sp.log(expr.base))
    elif expr.func in _INVERSES:
        yield from undone(varying[0], x, _INVERSES[expr.func](target))
    elif not has_awkward_power(expr) and sp.count_ops(expr) < _MOST_OPERATIONS:
        calls = (type(f).__name__ for f in expr.atoms(sp.Function) if f.has(x))
        if all(name in (*ELEMENTARY, "LambertW") for name in calls):
            level = sp.Dummy(real=True)
            for root in _roots(expr, x, level):
                yield root.xreplace({level: target}).replace(sp.log, lambda z: sp.log(neatest(z)))


def _roots(expr: sp.Expr, x: sp.Symbol, level: sp.Symbol) -> list[sp.Expr]:
    u = sp.Dummy(positive=True)
    plain = expr.rewrite([sp.sinh, sp.cosh, sp.tanh, sp.coth], sp.exp)
    form, rate = in_exponential(plain, x, u) or (expr, None)
    if rate is not None and form.has(x):
        return []
    unknown = x if rate is None else u
    form, numbers = masked(form)
    if form.is_rational_function(unknown):
        above, below = sp.fraction(sp.cancel(form))
        equation = sp.Poly(above - level * below, unknown)
        # The radicals of higher degrees are no more use than the numerical inverse.
        simple = equation.degree() <= 2 or equation.length() <= 2
        roots = list(sp.roots(equation)) if simple else []
    else:
        options = dict.fromkeys(("check", "simplify", "rational", "cubics", "quartics"), False)
        roots = sp.solve(form - level, unknown, **options)
    roots = [shortest(factored(r), r) for r in (root.xreplace(numbers) for root in roots)]
    return roots if rate is None else [sp.log(root) / rate for root in roots]


def composed(outer: sp.Expr, x: sp.Symbol, inner: sp.Expr, probes: Probes) -> sp.Expr:
    """Put ``inner`` for x, reading W(z*exp(z)) as z and |z| as z or -z where the probes agree."""
    result = substituted(outer, {x: inner})
    for part in sorted(result.atoms(sp.LambertW, sp.Abs), key=sp.default_sort_key):
        z = part.args[0]
        options = [z, -z] if isinstance(part, sp.Abs) else [e.exp for e in z.atoms(sp.exp)]
        for option in options:
            if probes.agree(part, option):
                result = result.xreplace({part: option})
    return result
