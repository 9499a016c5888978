"""Formulas as callables, and the bound on their rounding errors."""

import inspect
import re

import numpy as np
import pytest
import sympy as sp

from expfam.numeric.float_formula import FloatFormula
from expfam.numeric.high_precision import Exact
from expfam.numeric.rounding_error import with_error
from tests.expfam.cases import mp

x = sp.Symbol("x", real=True)


@pytest.mark.parametrize("name", ["v1", "f2", "lambda", "a); raise SystemExit #"])
def test_no_name_reaches_the_generated_code(name):
    symbol = sp.Symbol(name)
    formula = sp.exp(symbol) / (sp.Rational(7, 4) + symbol)
    function = FloatFormula(formula, symbol).function
    assert function(np.array([0.25])) == pytest.approx([np.exp(0.25) / 2])
    assert float(Exact(formula, symbol)(0.25)) == pytest.approx(np.exp(0.25) / 2)
    words = set(re.sub(r"\b[fv]\d+\b|\W", " ", inspect.getsource(function)).split())
    assert words <= {"def", "_lambdifygenerated", "del", "return"}


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        (sp.log(1 + sp.exp(x)), lambda t: mp.log1p(mp.exp(t))),
        ((sp.exp(x) - 1) / x - 1, lambda t: mp.expm1(t) / t - 1),
        (sp.pi * x - x**3 / 3, lambda t: mp.pi * t - t**3 / 3),
        (sp.sin(1000 * sp.sqrt(abs(x))), lambda t: mp.sin(1000 * mp.sqrt(abs(t)))),
        (sp.Piecewise((x / 3, x < 0), (sp.erf(x), True)), lambda t: t / 3 if t < 0 else mp.erf(t)),
        (sp.sqrt(2), lambda t: mp.sqrt(2)),
    ],
    ids=lambda value: str(value) if isinstance(value, sp.Basic) else "",
)
def test_the_bound_covers_the_error_of_the_function_that_runs(formula, truth):
    points = np.outer([-1, 1], np.geomspace(1e-12, 60, 100)).ravel()
    compiled = FloatFormula(formula, x)
    values, bounds = with_error(compiled, points)
    assert values.tolist() == compiled.function(points).tolist()
    errors = [float(abs(truth(mp.mpf(p)) - v)) for p, v in zip(points, values, strict=True)]
    assert (errors <= bounds).all()
    assert np.median(np.divide(errors, bounds)) > 0.005


def test_a_long_sum():
    formula = sp.Add(*(x**k for k in range(400)))
    assert FloatFormula(formula, x).function(np.array([0.5])) == pytest.approx([2])


def test_only_the_piece_that_applies_is_evaluated_exactly():
    exact = Exact(sp.Piecewise((sp.gamma(x), x > 0), (7, x > -3)), x)
    assert [exact(4), exact(-1), exact(-5)] == [6, 7, None]
