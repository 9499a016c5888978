"""Write a formula in two variables as a sum of products, each factor in one of them."""

import itertools
from collections.abc import Iterable, Sequence

import sympy as sp

from expfam.symbolic.logarithms import split_log
from expfam.symbolic.probes import Probes
from expfam.symbolic.simplify import factored, power

#: A sum of products u(y)*v(x), as the pairs (u, v).
Products = list[tuple[sp.Expr, sp.Expr]]

_LARGEST_POWER = 6


class Inseparable(Exception):
    """No way was found to take a formula apart."""


class Separation:
    """Separates the observation ``y`` from the parameters ``x``."""

    def __init__(self, y: sp.Symbol, x: Sequence[sp.Symbol], probes: Probes) -> None:
        self._y, self._x, self._probes = y, x, probes

    def of(self, expr: sp.Expr) -> Products:
        """Separate a formula."""
        if not expr.has(*self._x):
            return [(expr, sp.S.One)]
        if not expr.has(self._y):
            return [(sp.S.One, expr)]
        if expr.is_Add:
            return [pair for term in expr.args for pair in self.of(term)]
        if expr.is_Mul:
            return _multiplied(map(self.of, expr.args))
        if isinstance(expr, sp.exp):
            return [self._exponential(expr.exp)]
        if isinstance(expr, sp.log):
            return self.of_log(expr.args[0])
        if isinstance(expr, sp.Abs):
            u, v = self._single(expr.args[0])
            return [(abs(u), v)]
        if expr.is_Pow and not expr.exp.has(*self._x, self._y):
            terms = self._by_parameter(self.of(expr.base))
            if len(terms) > 1 and expr.exp.is_Integer and 0 < expr.exp <= _LARGEST_POWER:
                return _multiplied([terms] * int(expr.exp))
            u, v = self._single(expr.base)
            return [(power(u, expr.exp), power(v, expr.exp))]
        if isinstance(expr, sp.sin | sp.cos) and expr.args[0].is_Add:
            return self.of(sp.expand_trig(expr, deep=False))
        if isinstance(expr, sp.Piecewise):
            return self._by_cases(expr, [self.of(value) for value, _ in expr.args])
        raise Inseparable

    def of_log(self, expr: sp.Expr) -> Products:
        """Separate the logarithm of a formula's absolute value."""
        if not (expr.has(*self._x) and expr.has(self._y)):
            return self.of(self._log(expr))
        if isinstance(expr, sp.exp):
            return self.of(expr.exp)
        if expr.is_Mul:
            return [pair for factor in expr.args for pair in self.of_log(factor)]
        if expr.is_Pow:
            return _multiplied([self.of(expr.exp), self.of_log(expr.base)])
        if isinstance(expr, sp.Piecewise):
            return self._by_cases(expr, [self.of_log(value) for value, _ in expr.args])
        if expr.is_Add and not (product := factored(expr)).is_Add:
            return self.of_log(product)
        return [pair for side in self._single(expr) for pair in self.of_log(side)]

    def by_observation(self, products: Products) -> dict[sp.Expr, sp.Expr]:
        """Return the coefficient of each function of y, with 1 for the terms without y."""
        return grouped_by(products, self._y)

    def _log(self, expr: sp.Expr) -> sp.Expr:
        # A statistic such as log(1 + y/2) is kept whole, as a textbook would keep it.
        if expr.is_Add and expr.has(self._y) and self._probes.sign(expr) > 0:
            return sp.log(expr)
        return split_log(expr, self._probes)

    def _by_parameter(self, products: Products) -> Products:
        return [(u, v) for v, u in grouped_by([(v, u) for u, v in products], *self._x).items()]

    def _single(self, expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Return u and a positive v whose product is the formula."""
        products = self.of(expr)
        terms = self._by_parameter(products)
        terms = terms if len(terms) == 1 else list(self.by_observation(products).items())
        sign = self._probes.sign(terms[0][1]) if len(terms) == 1 else 0
        if not sign:
            raise Inseparable
        return sign * terms[0][0], sign * terms[0][1]

    def _exponential(self, exponent: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        terms = self.by_observation(self.of(exponent))
        rest = terms.pop(sp.S.One, sp.S.Zero)
        if any(v.has(*self._x) for v in terms.values()):
            raise Inseparable
        return sp.exp(sp.Add(*(u * v for u, v in terms.items()))), sp.exp(rest)

    def _by_cases(self, cases: sp.Piecewise, branches: list[Products]) -> Products:
        conditions = [condition for _, condition in cases.args]
        if sp.Tuple(*conditions).has(*self._x):
            raise Inseparable
        tables = [{v: u for u, v in self._by_parameter(branch)} for branch in branches]
        return [
            (sp.Piecewise(*zip([t.get(v, 0) for t in tables], conditions, strict=True)), v)
            for v in dict.fromkeys(itertools.chain(*tables))
        ]


def _multiplied(sums: Iterable[Products]) -> Products:
    return [
        (sp.Mul(*(u for u, _ in pairs)), sp.Mul(*(v for _, v in pairs)))
        for pairs in itertools.product(*sums)
    ]


def grouped_by(products: Products, *variables: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    """Gather by the first factors, with their sums split and their constants moved across."""
    groups: dict[sp.Expr, sp.Expr] = {}
    pending = list(products)
    while pending:
        first, second = pending.pop(0)
        fixed, varying = first.as_independent(*variables, as_Add=False)
        if varying.is_Add:
            pending += [(term, fixed * second) for term in varying.args]
        elif fixed != 0:
            groups[varying] = groups.get(varying, sp.S.Zero) + fixed * second
    return {first: second for first, second in groups.items() if second != 0}
