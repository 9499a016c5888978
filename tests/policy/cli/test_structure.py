"""What is known beforehand, on the command line and in what it prints."""

from pathlib import Path

import pytest
from scipy.special import expit

from expfam import gaussian
from policy import TrackAndStop, best_arm
from policy.report.page import as_page
from tests.policy.cli.experiments import GAUSSIAN, experiment

RULE = 'stopping = "betting"'
LINE = experiment(
    list("abc"),
    GAUSSIAN,
    'kind = "best_arm"\nunknowns = ["base", "slope"]\ngiven = "slope <= 9"\n'
    "features = [[1, 0], [1, 1], [1, 2]]",
    RULE,
)
TWO_POINTS = "control,count,total\na,200,100\nb,200,400\n"


def test_next_gives_the_line_through_two_points(run):
    unknowns = run("next", "e.toml", "t.csv", "--json", toml=LINE, csv=TWO_POINTS).json["unknowns"]
    assert list(unknowns) == ["base", "slope"]
    for (estimate, low, high), truth in zip(unknowns.values(), (0.5, 1.5), strict=True):
        assert low < estimate == pytest.approx(truth)
        assert high > truth


def test_the_text_and_the_report_state_the_knowledge_once(run):
    out = run("next", "e.toml", "t.csv", "--report", "r.html", toml=LINE, csv=TWO_POINTS).out
    page = Path("r.html").read_text("utf-8")
    for text in (out, page.replace("&lt;", "<")):
        assert text.count("taken as known that slope <= 9.") == 1
        assert text.count("every mean is linear in the 2 features.") == 1
    assert "The estimate of slope is 1.5, and its interval" in out
    assert '>slope</td><td style="text-align:right">1.5<' in page


def test_a_test_in_python_shows_the_same_and_keeps_names_as_text():
    problem = best_arm(gaussian(), 3, features=[[1, 0], [1, 1], [1, 2]], unknowns=["<i>", "b"])
    test = TrackAndStop(problem, 0.05, "betting")
    assert "The estimate of b is not yet known" in str(test)
    test.tell_totals([0, 1], [200, 200], [100, 400])
    assert "The estimate of <i> is 0.5," in str(test)
    for page in (as_page(test), test._repr_html_()):
        assert "&lt;i&gt;" in page
        assert "<i>" not in page
    assert "linear in the 2 features" in as_page(test)


def test_the_truth_may_be_given_as_unknowns(run):
    toml = experiment(
        list("abc"),
        'name = "bernoulli"',
        'kind = "best_arm"\nfeatures = [[1, 0], [1, 1], [1, 2]]',
        RULE,
    )
    means = expit([-1, 0, 1])
    by_mean = run("plan", "e.toml", "--mean", *means, "--json", toml=toml).json
    by_unknowns = run("plan", "e.toml", "--unknowns", "-1", "1", "--json").json
    assert by_unknowns["rate"] == pytest.approx(by_mean["rate"], rel=1e-5)
    assert f"{means[0]:.6g}" in run("plan", "e.toml", "--unknowns", "-1", "1").out
    found = run("simulate", "e.toml", "--unknowns", "-2,2", "--runs", "3", "--json").json
    assert found["decisions"] == [{"answer": "c", "runs": 3}]


def test_unknowns_that_do_not_suit_the_problem_are_refused(run):
    assert "['base', 'slope']" in run("plan", "e.toml", "--unknowns", "1", toml=LINE).error
    plain = experiment(list("abc"), GAUSSIAN, 'kind = "best_arm"', RULE)
    assert "no unknowns or features" in run("plan", "e.toml", "--unknowns", "1", toml=plain).error
