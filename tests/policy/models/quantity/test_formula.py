"""Formulas on floats, against sympy's own arithmetic."""

import math

import pytest
import sympy as sp

from expfam.numeric.float_formula import FloatFormula
from policy.models.quantity.formula import ScalarFormula

x, y = sp.symbols("x y", real=True)
FORMULAS = sp.Tuple(
    x * y - x**2 / y + abs(x - y),
    sp.loggamma(x * y) - sp.log(y),
    sp.polygamma(0, x) + sp.polygamma(1, y) + sp.polygamma(2, x),
    sp.sqrt(x) + (x - y) ** 5 + y**x,
    sp.exp(-x) + sp.Piecewise((x, x < y), (y, True)),
)


@pytest.mark.parametrize("second", [0.03, 1.7, 40.0])
def test_each_result_follows_the_first_symbol_while_the_second_is_held(second):
    formula = ScalarFormula(FloatFormula(FORMULAS, x, y))
    formula.hold(second)
    for first in 0.2, 3.1, 9.0:
        formula.at(first)
        exact = [float(each.subs({x: first, y: second}).evalf(30)) for each in FORMULAS]
        assert [node.value for node in formula.results] == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("each", [1 / x, sp.log(x), sp.sqrt(x - 1), sp.loggamma(x), x**-3.5])
def test_a_point_outside_the_domain_gives_no_number_and_no_error(each):
    assert not math.isfinite(ScalarFormula(FloatFormula(sp.Tuple(each), x, y)).at(0.0))
