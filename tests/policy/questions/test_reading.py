"""Formulas mean what was written, on any machine, or are refused at once."""

import json
import subprocess
import sys
import time

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq
from scipy.special import rel_entr

from expfam import bernoulli, gaussian
from policy import (
    Polyhedron,
    Problem,
    ProblemError,
    TrackAndStop,
    UnknownVariance,
    best_arm,
    thresholding,
)
from policy.arguments.labels import control_names

NUMBERED = [f"x{i}" for i in range(3000)]


def either(formula, controls, family=None, **known):
    return Problem(family or gaussian(), {"yes": formula, "no": "otherwise"}, controls, **known)


def verdict(problem, means):
    bound = problem.lower_bound(mean=means)
    return bound.answer, pytest.approx(bound.rate, rel=1e-6)


@pytest.mark.parametrize(
    ("formula", "controls"),
    [
        ("0.5 > placebo", ["0.5", "placebo"]),
        ("A+B > A", ["A+B", "A", "B"]),
        ("A + B > A", ["A+B", "A", "B"]),
        ("max(gpt-4, gpt) > 1", ["gpt-4", "gpt"]),
        ("10 > `5`", [10, 5]),
        ("0 > placebo", [0, "placebo"]),
        ("1 > `0`", ["1", "0"]),
        ("-1 > a", ["-1", "a"]),
        ("1e3 > a", ["1e3", "a"]),
        ("1/2 > a", ["1/2", "a"]),
        ("1–5 > a", ["1-5", "a"]),
        ("2024-01-31 > a", ["2024-01-31", "a"]),
        ("x² > 1", ["x²", "x"]),
        ("log(a) > 1", ["log(a)", "a"]),
        ("A+ - B > 0", ["A+", "A", "B"]),
        ("not - a > 0", ["not", "a"]),
        ("1 < a or b < 2", ["a or b", "a", "b"]),
    ],
)
def test_a_name_without_its_backticks_is_refused(formula, controls):
    with pytest.raises(ProblemError, match="without backticks") as refusal:
        either(formula, controls)
    assert f"`{controls[0]}`" in str(refusal.value)


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: thresholding(bernoulli(), [5, 10, 20], 0.3, given="5 <= 10 <= 20"), "backticks"),
        (lambda: best_arm(gaussian(), 3, given="0 <= 1 <= 2"), "depends on no control"),
        (lambda: best_arm(gaussian(), 3, given="0 <= 1 <= `2`"), "depends on no control"),
        (lambda: either("a > 0 and max(1, 2) > 0", ["a"]), "depends on no control"),
        (lambda: either("0.5 > a", ["0.5", "a"], given="a > -9"), "backticks"),
        (lambda: either("`a > 1", ["a"]), "not closed"),
    ],
)
def test_what_is_given_and_an_inequality_without_a_name_are_refused_too(build, reason):
    with pytest.raises(ProblemError, match=reason):
        build()


@pytest.mark.parametrize(
    ("formula", "controls", "rate"),
    [
        ("`0.5` > placebo", ["0.5", "placebo"], 1 / 2),
        ("`a b` ≥ `c d`", ["a b", "c d"], 1 / 2),
        ("`10 mg/m²` > c", ["10 mg/m²", "c"], 1 / 2),
        ("`≤ 5 − x` − `a``b` ≥ 0", ["≤ 5 − x", "a`b"], 1 / 2),
        ("`\n` > ``", ["\n", ""], 1 / 2),
        ("`+` - `-` > 0 or `+` > 99 and `+` > `-`", ["+", "-"], 1 / 2),
        ("0.50 > placebo - 1", ["0.5", "placebo"], 1 / 8),
        ("`gpt` - 4 < 0", ["gpt", "gpt-4"], 1 / 2),
        ("`0` > 1", 2, 2),
        (sp.Symbol("a") > sp.Integer(1), ["a", "1"], 2),
        (sp.Symbol("a`b") > sp.Symbol("a-1"), ["a`b", "a-1"], 1 / 2),
    ],
)
def test_what_is_not_ambiguous_is_read(formula, controls, rate):
    assert verdict(either(formula, controls), [3, 1]) == ("yes", rate)


def test_a_saved_formula_keeps_its_meaning(tmp_path):
    path = tmp_path / "test.json"
    TrackAndStop(either("0.50 > placebo", ["0.5", "placebo"]), 0.05).save(path)
    document = json.loads(path.read_text())
    document["problem"]["hypotheses"][0]["pieces"][0]["text"] = "0.5 > placebo and 1 < 2"
    path.write_text(json.dumps(document))
    TrackAndStop.load(path).save(path)
    assert verdict(TrackAndStop.load(path).problem, [9, 1.5]) == ("no", 1 / 2)


@pytest.mark.parametrize("formula", ["polygamma(1/2, a) < 1", "polylog(2, a) < 1", "erf(a, 2) < 1"])
def test_a_function_without_a_value_is_refused(formula):
    with pytest.raises(ProblemError, match="hypothesis 'yes'"):
        either(formula, ["a"])


def at_most_one(n):
    return f"(1-p)^{n} + {n}*p*(1-p)^{n - 1} > 0.9"


@pytest.mark.parametrize("n", [4, 12, 17, 30])
def test_a_polynomial_is_its_intervals(n):
    edge = brentq(lambda p: (1 - p) ** n + n * p * (1 - p) ** (n - 1) - 0.9, 0, 1, xtol=1e-16)
    problem = either(at_most_one(n), ["p"], bernoulli())
    for p, answer in (edge / 2, "yes"), (0.6, "no"):
        rate = rel_entr(p, edge) + rel_entr(1 - p, 1 - edge)
        assert verdict(problem, [p]) == (answer, rate)


def test_a_polynomial_is_its_intervals_where_hypotheses_leave_a_gap():
    problem = Problem(bernoulli(), {"yes": at_most_one(30), "no": "p > 0.5"}, ["p"])
    assert verdict(problem, [0.01]) == ("yes", rel_entr(0.01, 0.5) + rel_entr(0.99, 0.5))


def test_a_polynomial_without_roots_has_one_sign():
    assert verdict(either("a^2 + 1 > 0 and b > 0", ["a", "b"]), [0, 2]) == ("yes", 2)


@pytest.mark.parametrize("model", [gaussian(), UnknownVariance()], ids=repr)
@pytest.mark.parametrize("coefficients", [[1, 0, -3, 1], [1, *[0] * 8, -5, 1, 0], [-1, *[1] * 13]])
def test_every_root_of_a_polynomial_is_found(model, coefficients):
    roots = [float(r.real) for r in mpmath.polyroots(coefficients, 200) if not r.imag]
    problem = either(f"{sp.Poly(coefficients, sp.Symbol('a')).as_expr()} > 0", ["a"], model)
    spread = {"sd": 1} if isinstance(model, UnknownVariance) else {}
    for mean in np.add.outer(roots, [-1e-6, 1e-6]).ravel():
        answer = "yes" if np.polyval(coefficients, mean) > 0 else "no"
        bound = problem.lower_bound(mean=[mean], **spread)
        assert (bound.answer, bound.rate) == (answer, pytest.approx(5e-13, rel=1e-6))


@pytest.mark.slow
def test_a_slow_interpreter_builds_saves_and_loads_the_same_problem(tmp_path):
    hypotheses = {"yes": at_most_one(12), "no": "otherwise"}
    program = f"""
import expfam, policy
problem = policy.Problem(expfam.bernoulli(), {hypotheses}, ["p"])
policy.TrackAndStop(problem, 0.05).save("test.json")
print(policy.TrackAndStop.load("test.json").problem.lower_bound(mean=[0.5]).rate)
"""
    command = [sys.executable, "-X", "tracemalloc=1", "-c", program]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    assert float(printed) == Problem(bernoulli(), hypotheses, ["p"]).lower_bound(mean=[0.5]).rate


ORDER = [f"x{i} <= x{i + 1}" for i in range(2999)]


@pytest.mark.parametrize(
    "build",
    [
        lambda g: either("(x0+x1+x2+x3+x4+x5)^40 < 1", NUMBERED[:6], g),
        lambda g: either("exp((x0+x1+x2+x3+x4+x5)^40) < 1", NUMBERED[:6], g),
        lambda g: either("*".join(f"(x{i}+x{i + 12})" for i in range(12)) + "<1", NUMBERED[:24], g),
        lambda g: either("*".join(f"(x0+{i}*x1)" for i in range(1, 13)) + "<1", NUMBERED[:2], g),
        lambda g: either("(1-x0)^1000000 + x0 < 1", ["x0"], g),
        lambda g: best_arm(g, NUMBERED[:6], given="(x0+x1+x2+x3+x4+x5)^40 < 1"),
        lambda g: either("<".join(NUMBERED), NUMBERED, g),
        lambda g: either(ORDER, NUMBERED, g),
        lambda g: best_arm(g, NUMBERED, given="<".join(NUMBERED)),
        lambda g: best_arm(g, NUMBERED, given=ORDER),
        lambda g: best_arm(g, 3000, given="`0` <= `1`"),
        lambda g: Polyhedron(np.diff(np.eye(3000), axis=0), np.zeros(2999)),
        lambda g: control_names(10**9),
        lambda g: control_names(range(10**9)),
    ],
)
def test_what_is_too_large_is_refused_at_once(build):
    family, start = gaussian(), time.process_time()
    with pytest.raises(ProblemError, match="limit"):
        build(family)
    assert time.process_time() - start < 1
