"""``derive``, and densities in the experiment file."""

import math

import pytest
import sympy as sp

from tests.policy.cli.experiments import experiment

POSITIVE = "(0, oo)"
RAYLEIGH = ("derive", "--T", "y^2", "--h", "y", "--support", POSITIVE)
WEIBULL = ("derive", "--density", "k/s * (y/s)^(k-1) * exp(-(y/s)^k)", "--parameter", "s")
WEIBULL += ("--within", POSITIVE, "--support", POSITIVE)


def test_gradients_in_text_and_latex(run):
    assert "dKL/dtheta_1 = (theta_1 - theta_2)/theta_1**2" in run(*RAYLEIGH).out
    assert r"\partial \mathrm{KL} / \partial \mu_{2} &=" in run(*RAYLEIGH, "--format", "latex").out
    result = run(*RAYLEIGH, "--json").json
    for name, variable in (("kl", "theta"), ("kl_mean", "mu")):
        for index, slope in enumerate(result[f"{name}_grad"], 1):
            expected = sp.sympify(result[name]).diff(f"{variable}_{index}")
            assert sp.simplify(sp.sympify(slope) - expected) == 0


def test_a_density_with_a_constant_as_a_number_or_a_symbol(run):
    assert run(*WEIBULL, "--constant", "k=2", "--json").json["T"] == "y**2"
    general = run(*WEIBULL, "--constant", f"k={POSITIVE}", "--json").json
    assert general["kl_parameter"] == "k*log(s_2/s_1) + (s_1/s_2)**k - 1"
    assert (general["parameter"], general["parameter_increasing"]) == ("s", True)


def test_a_reversed_order_is_stated(run):
    density = ("--density", "r*exp(-r*y)", "--parameter", "r", "--within", POSITIVE)
    assert "r ranks in reverse" in run("derive", *density, "--support", POSITIVE).out


def test_several_parameters(run):
    flags = ("--density", "b^a/Gamma(a) * t^(a-1) * exp(-b*t)", "--variable", "t")
    flags += ("--parameter", "a", "--within", POSITIVE, "--parameter", "b", "--within", POSITIVE)
    result = run("derive", *flags, "--support", POSITIVE, "--json").json
    assert (result["T"], result["to_natural"]) == (["log(t)", "t"], ["a - 1", "-b"])
    assert (result["fisher"][0][1], result["natural"]) == ("-1/theta_2", None)
    shown = run("derive", "--T", "y", "--T", "y^2", "--h", "1", "--support", "(-oo, oo)").out
    assert "F_1_1 = -1/(2*theta_2)" in shown


def test_an_atom(run):
    flags = ("--T", "y", "--h", "I1(2*sqrt(y))/sqrt(y)", "--support", POSITIVE, "--atom", "0=1")
    result = run("derive", *flags, "--json").json
    assert (result["log_partition"], result["atoms"]) == ("-1/theta", [["0", "1"]])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("derive", "--support", POSITIVE), "missing --T and --h"),
        (WEIBULL[:3] + WEIBULL[-2:], "missing --parameter and --within"),
        ((*WEIBULL, "--T", "y"), "--T does not go with --density"),
        ((*WEIBULL, "--parameter", "k"), "one --within for each"),
        ((*WEIBULL, "--constant", "k"), "not of the form k=2.5"),
        ((*WEIBULL, "--constant", "k=1", "--constant", "k=2"), "twice"),
        ((*WEIBULL, "--constant", "k=print(1)"), "unknown function"),
        (WEIBULL, "unknown name 'k'"),
    ],
)
def test_mistakes(run, words, message):
    assert message in run(*words).error


DENSITY = """
density = "r^k * y^(k-1) * exp(-r*y) / Gamma(k)"
parameter = "r"
within = "(0, oo)"
support = "(0, oo)"
constants = { k = 2.5 }
"""
ATOMS = 'T = "y"\nh = "I1(2*sqrt(y))/sqrt(y)"\nsupport = "(0, oo)"\natoms = { "0" = 1 }'


def test_a_density_in_the_file_plans_as_the_catalogue_does(run):
    plans = [
        run("plan", "e.toml", "--mean", 1, 2, "--json", toml=experiment(family=family)).json
        for family in (DENSITY, 'name = "gamma_rate"\nshape = 2.5')
    ]
    assert plans[0]["rate"] == pytest.approx(plans[1]["rate"])


def test_atoms_in_the_file(run):
    result = run("plan", "e.toml", "--mean", 1, 2, "--json", toml=experiment(family=ATOMS)).json
    assert 0 < result["rate"] < math.inf
    unquoted = experiment(family=ATOMS.replace('"0"', "0.5"))
    assert "each point in quotes" in run("plan", "e.toml", "--mean", 1, 2, toml=unquoted).error
