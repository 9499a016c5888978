"""``expfam verify``. The checks themselves are tested in ``tests/policy/paper``."""

import json
import math

import pytest

from policy import paper
from policy.paper import Check
from policy.paper.harness.verdicts import Inequality


def toy(result, measured, *, uncertainty=0, subject="a toy", **options):
    finding = Inequality("small", "it is small", **options).judge(
        measured, 2, uncertainty, "a note"
    )
    return Check(result, subject, (finding,))


@pytest.fixture
def verify(run, monkeypatch):
    """Run the command as if its checks had come out like this."""

    def call(checks, *flags):
        monkeypatch.setattr(paper, "verify", lambda: checks)
        return run("verify", *flags)

    return call


@pytest.mark.parametrize(
    ("measured", "documented", "status"), [(1, False, 0), (3, True, 0), (math.nan, False, 1)]
)
def test_only_an_undocumented_failure_fails(verify, measured, documented, status):
    checks = [toy("Lemma 9", measured, documented=documented)]
    text, data = verify(checks), verify(checks, "--json")
    assert text.status == data.status == verify(checks, "--details").status == status
    assert text.out.startswith("FAILED: Lemma 9." if status else "Passed")
    assert "it is small" in text.out
    assert json.loads(data.out)["only_documented"] is (status == 0)
    assert "NaN" not in data.out


def test_a_new_failure_on_a_second_problem_decides_the_row_and_shows_its_figures(verify):
    checks = [toy("Theorem 1", 1), toy("Theorem 1", 3, subject="two coins"), toy("Lemma 2", 1)]
    verdict, rows, failures, *_ = verify(checks).out.split("\n\n")
    assert verdict.split("\n") == [
        "FAILED: Theorem 1. No known discrepancy in the paper explains this.",
        "On two coins, Theorem 1 is false.",
        "Of 2 results, 1 holds, 1 is false (Theorem 1).",
    ]
    assert [row.split()[-2:] for row in rows.split("\n")[1:]] == [
        ["false", "NEW"],
        ["weights", "holds"],
    ]
    assert 'Theorem 1, on two coins: "it is small" needs 3 <= 2 (a note).' in failures


def test_an_untestable_theorem_is_not_said_to_hold(verify):
    checks = [toy("Theorem 1", 1), toy("Theorem 2", 2, uncertainty=1), toy("Theorem 3", 1)]
    line = verify(checks).out.split("\n")[1]
    assert line == "On a toy, Theorem 1 holds, Theorem 2 is untestable, Theorem 3 holds."


def test_a_discrepancy_says_where_it_is_explained_and_the_figures_come_on_request(verify):
    checks = [paper.proposition2(samples=100, alpha=0.1)]
    brief, full = verify(checks).out, verify(checks, "--details").out
    assert 'In docs/paper.md, under "The threshold":\n    1. Proposition 2:' in brief
    assert "57.94" not in brief
    assert "--details" in brief
    assert full.split("\n")[:3] == brief.split("\n")[:3]
    assert "57.94 >= 59.11" in full
    assert "See docs/paper.md#the-threshold." in full
    [check] = verify(checks, "--json").json["checks"]
    places = [finding["explained_in"] for finding in check["findings"]]
    assert places == ["docs/paper.md#the-threshold", None, None]


def test_the_json_keeps_its_released_keys(verify):
    [check] = verify([toy("Lemma 9", 1)], "--json").json["checks"]
    figures = {"verdict", "measured", "bound", "uncertainty"}
    assert set(check) >= figures | {"result", "subject", "findings"}
    rest = {"name", "statement", "relation", "note", "role", "documented"}
    assert set(check["findings"][0]) >= figures | rest


@pytest.mark.slow
def test_the_whole_command(run):
    outcome = run("verify")
    assert (outcome.status, outcome.err) == (0, "")
    assert outcome.out.startswith("Passed, apart from 12 known discrepancies")
