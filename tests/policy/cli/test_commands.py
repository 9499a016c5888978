"""``derive``, ``plan``, ``simulate`` and ``demo``."""

import math
import os
import sys
from pathlib import Path

import pytest
import sympy as sp

import expfam
from policy import UnknownVariance, best_arm, simulate
from policy.cli.commands import demo
from tests.policy.cli.experiments import GAUSSIAN, RAYLEIGH, TWO_BOXES, UNKNOWN, experiment

DERIVE = ("derive", "--T", "y^2", "--h", "y", "--support", "(0, oo)")
PNG = b"\x89PNG"
TWO_GAUSSIANS = experiment(family=GAUSSIAN + "\nsigma = 1")


def test_derive_gives_the_moments_of_the_rayleigh_family(run):
    result = run(*DERIVE, "--A", "-log(-2*theta)", "--json").json
    assert sp.sympify(result["mean"]).subs("theta", sp.Rational(-1, 4)) == 4
    assert sp.sympify(result["variance"]).subs("theta", sp.Rational(-1, 4)) == 16
    assert result["mean_range"] == [0, None]


def test_derive_works_out_an_omitted_a(run):
    assert sp.sympify(run(*DERIVE, "--json").json["mean"]).subs("theta", sp.Rational(-1, 4)) == 4


def test_derive_writes_text_or_latex(run):
    arguments = (*DERIVE, "--A", "-log(-2*theta)")
    assert "-1/theta" in run(*arguments).out
    assert r"\frac{1}{\theta}" in run(*arguments, "--format", "latex").out


def test_derive_refuses_code_and_a_wrong_normaliser(run):
    assert "print" in run(*DERIVE, "--A", "print(1)").error
    assert "normalise" in run(*DERIVE, "--A", "-log(-theta)").error


def test_plan_matches_the_closed_form_for_two_gaussians(run):
    result = run("plan", "e.toml", "--mean", 0, 1, "--json", toml=TWO_GAUSSIANS).json
    assert (result["answer"], result["rate"]) == ("B", pytest.approx(1 / 8))
    assert result["weights"] == pytest.approx({"A": 0.5, "B": 0.5})
    assert result["lower_bound"] == pytest.approx(8 * 0.9 * math.log(0.95 / 0.05))
    estimates = result["estimated_samples"]
    assert (
        result["lower_bound"]
        < estimates["betting"]
        < estimates["mixture"]
        < estimates["concentration"]
    )
    assert "heuristic" in run("plan", "e.toml", "--mean", 0, 1).out


@pytest.mark.parametrize(
    "words",
    [
        ["e.toml", "--mean", "-1e-3", "-2.001"],
        ["e.toml", "--mean", "-1e-3,-2.001"],
        ["e.toml", "--mean", "-1e-3,", "-2.001"],
        ["e.toml", "--mean", "-1e-3 -2.001"],
        ["e.toml", "--mean=-.001", "-2.001"],
        ["--mean", "-1e-3", "\u22122.001", "e.toml"],
        ["e.toml", "--natural", "-1e-3", "-2.001"],
    ],
)
def test_ways_to_write_the_means(run, words):
    result = run("plan", *words, "--json", toml=TWO_GAUSSIANS).json
    assert (result["answer"], result["rate"]) == ("A", pytest.approx(2**2 / 8))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["0.5"], "1 number, but the experiment has 2 controls"),
        (["0,5", "0,4"], "mixes separators"),
        (["0.5", "nan"], "'nan' is not a finite number"),
        (["0.5,,0.4"], "not a finite number"),
        (["0.5", "1.5"], "1.5"),
        ([], "--mean"),
    ],
)
def test_bad_means(run, words, cause):
    assert cause in run("plan", "e.toml", "--mean", *words, toml=experiment()).error


def test_plan_warns_of_settings_that_its_estimates_leave_out(run):
    words = ("plan", "e.toml", "--mean", 0.1, 0.2)
    assert "too few" in run(*words, toml=experiment(top="max_samples = 100")).err
    assert "uniform" in run(*words, toml=experiment(top='tracking = "uniform"')).err
    assert run(*words, toml=experiment(top="max_samples = 100000")).err == ""


def test_plan_takes_the_usual_parameter(run):
    toml = experiment(family='name = "exponential"')
    rates = run("plan", "e.toml", "--parameter", 0.5, 4, "--json", toml=toml).json
    means = run("plan", "e.toml", "--mean", 2, 0.25, "--json").json
    assert (rates["answer"], rates["rate"]) == ("A", pytest.approx(means["rate"]))


def test_plan_labels_its_approximation_for_an_unknown_variance(run):
    words = ("plan", "e.toml", "--mean", 0, 1)
    assert "give sd" in run(*words, toml=experiment(family=UNKNOWN, top="")).error
    result = run(*words, "--sd", 1, 3, "--json").json
    assert (result["approximate"], list(result["estimated_samples"])) == (True, ["betting"])
    assert result["weights"] == pytest.approx({"A": 0.25, "B": 0.75}, rel=1e-3)
    assert "approximate lower bound" in run(*words, "--sd", 2).out


def test_plan_and_simulate_with_costs(run):
    toml = experiment(family=GAUSSIAN + "\nsigma = 1", top="costs = [1, 9]")
    result = run("plan", "e.toml", "--mean", 0, 1, "--json", toml=toml).json
    assert (result["rate"], result["cost_per_sample"]) == pytest.approx((1 / 32, 3), rel=1e-3)
    assert "per unit of cost" in run("plan", "e.toml", "--mean", 0, 1).out
    result = run("simulate", "e.toml", "--mean", 0, 3, "--runs", 5, "--json").json
    price = result["shares"]["A"] + 9 * result["shares"]["B"]
    assert result["mean_cost"] == pytest.approx(price * result["mean_stopping_time"])


@pytest.mark.parametrize(
    ("family", "model"), [(UNKNOWN, UnknownVariance), (RAYLEIGH, expfam.rayleigh)]
)
def test_simulate_draws_from_pilot_data(run, family, model):
    words = ("simulate", "e.toml", "--data", "t.csv", "--runs", 5)
    toml = experiment(family=family, top='stopping = "betting"')
    result = run(*words, "--json", toml=toml, csv="A,B\n1,5\n2,9\n3,4\n").json
    problem, data = best_arm(model(), 2), [[1, 2, 3], [5, 9, 4]]
    direct = simulate(problem, data=data, alpha=0.05, runs=5, seed=0, stopping="betting")
    assert result["mean_stopping_time"] == direct.mean_stopping_time
    assert "6 pilot observations" in run(*words).out
    assert "no observation of 'B'" in run(*words, csv="control,value\nA,1\n").error
    assert "single observations" in run(*words, csv="control,count,total\nA,1,2\nB,1,3\n").error


def test_plan_at_a_tie(run):
    result = run("plan", "e.toml", "--mean", 1, 1, "--json", toml=TWO_GAUSSIANS).json
    assert (result["rate"], result["lower_bound"]) == (0, None)
    assert result["estimated_samples"] == dict.fromkeys(["betting", "mixture", "concentration"])
    assert "tie" in run("plan", "e.toml", "--mean", 1, 1).out


@pytest.mark.parametrize("command", ["plan", "simulate"])
def test_a_state_in_no_hypothesis_is_refused(run, command):
    toml = experiment(family=GAUSSIAN, problem=TWO_BOXES)
    assert "hypothes" in run(command, "e.toml", "--mean", 9, 9, toml=toml).error


def test_simulate_reports_what_the_library_finds(run):
    words = ("simulate", "e.toml", "--mean", 0, 1, "--runs", 30, "--seed", 7)
    result = run(*words, "--json", toml=TWO_GAUSSIANS).json
    problem = best_arm(expfam.gaussian(), ["A", "B"])
    direct = simulate(problem, mean=[0, 1], alpha=0.05, runs=30, seed=7, stopping="mixture")
    assert result["mean_stopping_time"] == pytest.approx(sum(direct.stopping_times) / 30)
    assert result["decisions"][0] == {"answer": "B", "runs": direct.decisions.count("B")}
    assert f"{result['mean_stopping_time']:.1f}" in run(*words).out


def test_simulate_shows_its_progress_on_a_terminal_only(run, monkeypatch):
    words = ("simulate", "e.toml", "--mean", 0, 3, "--runs", 7, "--json")
    quiet = run(*words, toml=TWO_GAUSSIANS)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    shown = run(*words)
    assert (quiet.err, quiet.json) == ("", shown.json)
    assert "7/7" in shown.err


def test_simulate_says_when_runs_are_cut_short(run):
    toml = experiment(top="max_samples = 20")
    words = ("simulate", "e.toml", "--mean", 0.5, 0.5, "--runs", 1)
    result = run(*words, "--json", toml=toml).json
    assert (result["undecided"], result["decisions"]) == (1, [])
    outcome = run(*words)
    assert "understate" in outcome.out
    assert "tie" in outcome.err


def test_simulate_saves_a_plot_whatever_the_names(run):
    toml = experiment([r"$\nonsense{$", "B"], GAUSSIAN)
    outcome = run("simulate", "e.toml", "--mean", 2, 0, "--runs", 9, "--plot", "p.png", toml=toml)
    assert outcome.status == 0
    assert Path("p.png").read_bytes().startswith(PNG)


@pytest.mark.parametrize(
    ("plot", "cause"),
    [
        ("e.toml", "is an input"),
        ("link.png", "is an input"),
        (".", "is a folder"),
        ("missing/p.png", "no folder"),
        ("observations.csv", "must end in"),
    ],
)
def test_a_plot_never_replaces_an_input(run, plot, cause):
    Path("e.toml").write_text(TWO_GAUSSIANS)
    os.link("e.toml", "link.png")
    assert cause in run("simulate", "e.toml", "--mean", 0, 1, "--plot", plot).error
    assert Path("e.toml").read_text() == TWO_GAUSSIANS


def test_demo_decides_compares_the_rules_and_saves_the_figure(run, monkeypatch):
    monkeypatch.setattr(demo, "FIGURE_RUNS", 2)
    outcome = run("demo", "--json")
    result = outcome.json
    assert outcome.err == ""
    assert "-1/theta" in result["family"]["derivation"]
    assert result["experiment"]["decision"] == result["experiment"]["truth"] == "H1"
    times = result["stopping_times"]
    assert times["lower_bound"] == pytest.approx(0.8 * math.log(0.9 / 0.1) / 0.4, rel=1e-4)
    # Means from a separate implementation, which breaks ties in its own way.
    for rule, reference in (("concentration", 196.3), ("mixture", 36.6)):
        margin = 0.03 * reference + 3 * times[rule]["standard_error"]
        assert times[rule]["mean_stopping_time"] == pytest.approx(reference, abs=margin)
    assert times["betting"]["mean_stopping_time"] < times["mixture"]["mean_stopping_time"]
    assert os.listdir() == [result["plot"]] == ["figure1.png"]
    assert Path("figure1.png").read_bytes().startswith(PNG)


def test_demo_refuses_a_plot_that_it_could_not_save(run):
    assert "no folder" in run("demo", "--plot", "missing/p.png").error
