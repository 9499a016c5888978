"""The parser of formulas and sets."""

import contextlib
import math

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from expfam import Family, FamilyError, ParseError, theta, y
from expfam.parse import expression_text, parse_expression, parse_set, set_text

SYMBOLS = {"theta": theta, "y": y}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("θ^2/2", theta**2 / 2),
        ("-y**2", -(y**2)),
        ("2^-y", 2**-y),
        ("2^3^2", 512),
        ("1/2/y", 1 / (2 * y)),
        ("1 − y", 1 - y),
        ("ln(abs(y))", sp.log(abs(y))),
        ("2^y/y!", 2**y / sp.factorial(y)),
        ("(y + 1)!^2", sp.factorial(y + 1) ** 2),
        ("y != 3", sp.Ne(y, 3)),
        ("e^theta · e^{−y²}", sp.exp(theta) * sp.exp(-(y**2))),
        ("||y| - 1|*|θ|", abs(abs(y) - 1) * abs(theta)),
        ("exp[-y]/√(2*π)", sp.exp(-y) / sp.sqrt(2 * sp.pi)),
        ("Γ(y)*C(5, y)/B(y, 2)", sp.gamma(y) * sp.binomial(5, y) / sp.beta(y, 2)),
        ("I_0(y) + K1(y)", sp.besseli(0, y) + sp.besselk(1, y)),
        ("1.5e-3*y", 0.0015 * y),
        ("0 < y <= 1", (y > 0).reversed & (y <= 1)),
        (
            "Piecewise((0, theta == 0), (1/theta, True))",
            sp.Piecewise((0, sp.Eq(theta, 0)), (1 / theta, True)),
        ),
    ],
)
def test_reads(text, expected):
    assert parse_expression(text, SYMBOLS) == expected


def test_decimals_can_be_exact():
    assert parse_expression("0.1 + 0.2", {}, exact=True) == sp.Rational(3, 10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("print(1)", "unknown function 'print'"),
        ("__import__('os')", "unknown function"),
        ("y.real", "found '.'"),
        ("lambda: 1", "unknown name"),
        ("-beta*log(-theta)", "unknown name 'beta'"),
        ("sqr(y)", "did you mean sqrt"),
        ("2y", "an operator"),
        ("(y", "expected"),
        ("|y", "expected"),
        ("y!!", "an operator"),
        ("(10^9)!", "up to 1,000"),
        ("", "found the end"),
        ("1/0", "undefined"),
        ("1e999", "range of a float"),
        ("9**9**9**9", "more than 1,000 digits"),
        ("(2*y)^(10^9)", "more than 1,000 digits"),
        ("exp(10^9*log(2))", "more than 1,000 digits"),
        ("factorial(10^9)", "up to 1,000"),
        pytest.param("(" * 100 + "y" + ")" * 100, "nested more than 40", id="deep"),
        pytest.param("-" * 5000 + "y", "nested more than 40", id="signs"),
        pytest.param("y+" * 10_001, "the limit is 20,000", id="long"),
    ],
)
def test_refuses(text, message, capsys):
    with pytest.raises(ParseError, match=message):
        parse_expression(text, SYMBOLS)
    with pytest.raises(ValueError, match=message):
        Family("y", 1, text, support="{0, 1}")
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("text", ["12^(723456789/10^9)", "exp(723456789/10^9*log(12))"])
def test_a_root_of_huge_degree(text):
    assert float(parse_expression(text, {})) == pytest.approx(12**0.723456789, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(0, oo)", sp.Interval.open(0, sp.oo)),
        ("[-pi, pi)", sp.Interval.Ropen(-sp.pi, sp.pi)),
        ("{0, 1/2}", sp.FiniteSet(0, sp.S.Half)),
        ("0..10", sp.Range(11)),
        ("-oo..oo", sp.Range(-sp.oo, sp.oo)),
    ],
)
def test_sets(text, expected):
    assert parse_set(text) == expected
    assert set_text(expected) == text


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("{0,1,2,...}", "0..oo"),
        ("1, 2, …", "1..oo"),
        ("{0, 1, ..., 10}", "0..10"),
        ("{..., -1, 0, 1, ...}", "-oo..oo"),
        ("{..., -2, -1}", "-oo..-1"),
    ],
)
def test_sets_with_dots(text, plain):
    assert parse_set(text) == parse_set(plain)


def test_a_name_may_also_be_that_of_a_function_or_a_constant():
    beta, e = sp.symbols("beta e")
    assert parse_expression("β*e*beta(e, 2)", {"beta": beta, "e": e}) == beta * e * sp.beta(e, 2)


@pytest.mark.parametrize("letter", ["T", "h", "A", "support"])
def test_an_error_names_the_argument(letter):
    with pytest.raises(ParseError, match=f"^In {letter}: Cannot read"):
        Family(**{"T": "y", "h": 1, "support": "{0, 1}", letter: "(1 +"})


@pytest.mark.parametrize("support", [sp.Interval(0, 1) | sp.FiniteSet(2), "[0, 1] U {2}"])
def test_a_point_beside_an_interval_is_an_atom(support):
    with pytest.raises(FamilyError, match="atoms=") as caught:
        Family("y", 1, support=support)
    assert "zero" not in str(caught.value)
    assert Family("y", 1, support="[0, 1]", atoms={2: 1}).mean(0) == pytest.approx(1.25)


@pytest.mark.parametrize(
    "text",
    [
        "{0, 2, 4, ...}",
        "{1/2, 3/2, ...}",
        "{0, ..., 1, ...}",
        "(1, 0)",
        "0, 1",
        "[0, 1, 2]",
        "{}",
        "0.5..3",
        "3..1",
        "{y}",
    ],
)
def test_bad_sets(text):
    with pytest.raises(ParseError):
        parse_set(text)


def trees(leaves, branches):
    return st.recursive(leaves, branches, max_leaves=8)


#: Text, with the value that Python's own arithmetic gives it at y = 0.7.
ARITHMETIC = trees(
    st.sampled_from([("y", 0.7), ("2", 2.0), ("3.5", 3.5), ("pi", math.pi)]),
    lambda inner: st.one_of(
        st.builds(lambda a, b: (f"({a[0]} + {b[0]})", a[1] + b[1]), inner, inner),
        st.builds(lambda a, b: (f"({a[0]} - {b[0]})", a[1] - b[1]), inner, inner),
        st.builds(lambda a, b: (f"{a[0]} * {b[0]}", a[1] * b[1]), inner, inner),
        st.builds(lambda a, b: (f"{a[0]}/(1 + ({b[0]})^2)", a[1] / (1 + b[1] ** 2)), inner, inner),
        st.builds(lambda a: (f"-{a[0]}", -a[1]), inner),
        st.builds(lambda a: (f"atan({a[0]})", math.atan(a[1])), inner),
    ),
)
FORMULAS = trees(
    st.one_of(
        st.sampled_from([y, theta, sp.pi]),
        st.fractions(-9, 9, max_denominator=7).map(sp.Rational),
        st.floats(0.01, 100).map(sp.Float),
    ),
    lambda inner: st.one_of(
        st.builds(sp.Add, inner, inner),
        st.builds(sp.Mul, inner, inner),
        st.builds(lambda a, n: (a + y**3) ** n, inner, st.sampled_from([-2, -1, 2, sp.S.Half])),
        st.builds(lambda f, a: f(a + theta**3), st.sampled_from([sp.exp, sp.log, sp.gamma]), inner),
    ),
)


@given(ARITHMETIC)
def test_precedence_is_that_of_arithmetic(case):
    text, value = case
    assert float(parse_expression(text, SYMBOLS).subs(y, 0.7)) == pytest.approx(value, abs=1e-9)


@settings(max_examples=150)
@given(FORMULAS)
def test_text_reads_back(formula):
    assert parse_expression(expression_text(formula), SYMBOLS) == formula


@settings(max_examples=300)
@given(
    st.text(max_size=20)
    | st.lists(st.sampled_from([*"()+-*/^,<.y09 ", "exp", "gamma", "oo", "Piecewise"])).map("".join)
)
def test_any_text_is_read_or_refused(text):
    with contextlib.suppress(ParseError):
        assert isinstance(parse_expression(text, SYMBOLS), sp.Basic)


def test_a_formula_outside_the_syntax_is_not_written():
    with pytest.raises(ParseError, match="cannot be written as text"):
        expression_text(sp.airyai(y))
