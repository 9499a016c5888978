"""The whole suite, on the paper's example and on other problems."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from expfam import bernoulli, exponential, gaussian, poisson
from policy import (
    Bounded,
    ConvergenceError,
    UnknownVariance,
    anomaly,
    best_arm,
    paper,
    top_k,
    versus_baseline,
)
from policy.paper import report
from policy.paper.descriptions import DISCREPANCIES, MANUAL, RESULTS
from policy.paper.suite import CHECKS
from tests.policy.paper.subjects import gamma_shape, mixed_boxes, uneven
from tests.problems import reference

MANUAL_TEXT = (Path(__file__).parents[3] / MANUAL).read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def results():
    return paper.verify()


def not_holding(checks):
    return {
        (check.result, finding.name): finding.verdict
        for check in checks
        for finding in check.findings
        if finding.verdict != "holds"
    }


@pytest.mark.slow
def test_the_example_shows_exactly_the_documented_discrepancies(results):
    assert not_holding(results[: len(CHECKS)]) == {
        ("Duality", "printed_estimate"): "false",
        ("Lemma 1", "large_alpha"): "false",
        ("Proposition 1", "uniqueness"): "step fails",
        ("Proposition 1", "convexity_coin"): "step fails",
        ("Proposition 2", "printed"): "false",
        ("Theorem 1", "union"): "step fails",
        ("Theorem 3", "constant"): "step fails",
        ("Claim 2", "bound"): "vacuous",
        ("Claim 2", "constant_coin"): "step fails",
        ("Claim 3", "shares"): "vacuous",
        ("Section VI", "printed_constant"): "false",
        ("Section VI", "disjoint"): "false",
        ("Lemma 4", "signed"): "false",
        ("Lemma 5", "joint_coins"): "step fails",
    }
    others = {check.result: check.verdict for check in results if check.verdict != "holds"}
    assert others == {"Proposition 2": "false", "Claim 2": "vacuous", "Claim 3": "vacuous"}
    assert report.only_documented(results)


@pytest.mark.slow
def test_the_manual_shows_the_verdict_that_is_printed(results):
    verdict, rows, *_ = report.summary(results).split("\n\n")
    assert f"```text\n{verdict}\n```" in MANUAL_TEXT
    assert len(rows.split("\n")) == 1 + len(CHECKS)
    assert [check.result for check in results[: len(CHECKS)]] == list(RESULTS)
    assert max(map(len, report.summary(results).split("\n"))) <= 100


@pytest.mark.slow
def test_every_known_discrepancy_points_to_a_heading_of_the_manual(results):
    known = {(d.result, name) for d in DISCREPANCIES for name in d.findings}
    documented = {(c.result, f.name) for c in results for f in c.findings if f.documented}
    # These two are known to fail only at a large alpha, and with hundreds of controls.
    assert known == documented | {("Lemma 1", "bound"), ("Theorem 1", "errors")}
    for discrepancy in DISCREPANCIES:
        assert f"\n## {discrepancy.heading}\n" in MANUAL_TEXT


@pytest.mark.slow
def test_appendix_c_is_also_enumerated(results):
    exact = [check.result for check in results if "exactly" in check.findings[0].note]
    assert exact == ["Martingale", "Lemma 4", "Lemma 5", "Theorem 4"]


def test_every_exported_check_is_run():
    rest = {"EXAMPLE_NATURAL", "Check", "Figure1", "Finding", "example", "figure1", "report"}
    assert {check.__name__ for check in CHECKS} == set(paper.__all__) - rest - {"verify"}


@pytest.mark.slow
def test_the_json_is_strict_and_complete(results):
    data = json.loads(json.dumps(report.as_json(results), allow_nan=False))
    assert data["only_documented"] is True
    assert [row["verdict"] for row in data["checks"]] == [check.verdict for check in results]
    claim = next(row for row in data["checks"] if row["result"] == "Claim 2")
    assert claim["measured"] is None
    assert claim["findings"][0]["bound"] > 1


@pytest.mark.slow
def test_the_table_has_every_finding_and_marks_a_new_failure(results):
    text = report.table(results)
    assert all(f.statement in text for check in results for f in check.findings)
    assert max(map(len, text.split("\n"))) <= 100
    assert "!" not in text
    first = results[0].findings[0]
    assert first.note not in text
    assert first.note in report.table(results[0], notes=True)
    broken = replace(results[0], findings=(replace(first, verdict="false"),))
    assert "false !" in report.table(broken)
    assert not report.only_documented([*results, broken])


@pytest.mark.slow
def test_everything_holds_on_a_family_with_no_closed_form_conjugate():
    assert gamma_shape().symbolic.conjugate is None
    checks = paper.verify(gamma_shape())
    assert report.only_documented(checks)
    assert {c.result for c in checks if c.verdict != "holds"} == {"Proposition 2", "Claim 2"}


@pytest.mark.slow
def test_everything_holds_on_a_union_of_boxes_over_mixed_families():
    checks = paper.verify(**mixed_boxes())
    assert report.only_documented(checks)
    assert {c.result for c in checks if c.verdict != "holds"} == {"Proposition 2", "Claim 2"}


@pytest.mark.slow
def test_the_example_in_the_docstring_of_verify():
    assert report.only_documented(paper.verify(exponential()))


OTHERS = {
    "anomaly": lambda: (anomaly(poisson(), 3), [1, 1, 6]),
    "top two": lambda: (top_k(bernoulli(), 3, 2, lowest=True), [0.1, 0.2, 0.9]),
    "baseline": lambda: (versus_baseline(poisson(), 3, 0, 0.5, relative=True), [2, 8, 0.5]),
    "polyhedra": lambda: reference("mixed sensors"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_the_geometric_checks_hold_on_presets_and_polyhedra(name):
    problem, mean = OTHERS[name]()
    assert paper.proposition1(problem, mean=mean).verdict == "holds"
    assert paper.theorem3(problem, mean=mean, steps=100)["constant_repaired"].verdict == "holds"
    for check in (paper.lemma3, paper.claim1):
        assert check(problem, mean=mean, runs=2).verdict == "holds"


@pytest.mark.parametrize(
    "check", [paper.lemma1, paper.theorem1, paper.theorem3, paper.section6, paper.theorem2]
)
def test_a_problem_beyond_the_budget_is_untestable(check):
    options = {"steps": 1000} if check is paper.theorem2 else {}
    assert check(gaussian(), mean=[0.001, 0], **options).verdict == "untestable"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("steps", [100, 3000])
def test_short_runs_never_refute_a_limit(steps, seed):
    checks = (paper.proposition3, paper.lemma3, paper.claim1, paper.theorem2)
    assert report.only_documented([check(**uneven(), steps=steps, seed=seed) for check in checks])


def test_the_error_rate_can_be_checked_under_betting():
    check = paper.theorem1(**uneven(), stopping="betting", runs=200)
    assert check.verdict == check["errors_betting"].verdict == "holds"
    assert check["errors"].note == check["errors_betting"].note != check["errors_repaired"].note


def test_a_blind_guess_against_a_baseline_is_among_the_sets_of_other_controls():
    check = paper.lemma1(versus_baseline(gaussian(2), 4, 0), mean=[0, 9, 9, -9], runs=2)
    assert "probability 1/8" in check["large_alpha"].note


@pytest.mark.slow
def test_unfinished_runs_do_not_count_as_right_ones():
    check = paper.theorem1(runs=200, max_samples=200)
    assert (check.verdict, check.measured) == ("untestable", 0)
    assert check.uncertainty > 0.1


def test_a_seed_fixes_the_result():
    first, again, other = (paper.lemma1(**uneven(), runs=10, seed=seed) for seed in (1, 1, 2))
    assert first == again
    assert first.measured != other.measured


@pytest.mark.slow
def test_figure1_matches_the_reference_stopping_times():
    curve = paper.figure1(log_alphas=[-1000, -20, -100], runs=200)
    assert curve.log_alphas.tolist() == [-20, -100, -1000]
    # The references allow 3% for tie-breaking, beside three standard errors.
    expected = np.array([274.4, 566.7, 3154])
    allowed = 0.03 * expected + 3 * curve.standard_errors
    assert (abs(curve.mean_stopping_times - expected) < allowed).all()
    assert curve.lower_bounds == pytest.approx([50, 250, 2500])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: paper.verify("gaussian"), TypeError, "a Problem or a Family"),
        (lambda: paper.verify(best_arm(gaussian(), 2)), ValueError, "exactly one of mean"),
        (lambda: paper.verify(gaussian(), mean=[1, 1]), ValueError, "touches two"),
        (lambda: paper.verify(natural=[9] * 5), ValueError, "in no hypothesis"),
        (lambda: paper.verify(bernoulli(), mean=2), ValueError, "strictly inside"),
        (lambda: paper.lemma3(best_arm(gaussian(), 2, 1), mean=[2, 0]), ValueError, "tolerance"),
        (lambda: paper.verify(best_arm(Bounded(0, 1), 2), mean=[0.6, 0.3]), ValueError, "Bounded"),
        (lambda: paper.duality(UnknownVariance()), ValueError, "UnknownVariance is not one"),
        (lambda: paper.lemma3(runs=1), ValueError, "runs must be at least 2"),
        (lambda: paper.lemma3(steps=3), ValueError, "steps must be at least"),
        (lambda: paper.theorem1(alpha=1), ValueError, "between 0 and 1"),
        (lambda: paper.theorem4(beta=1), ValueError, "beta of at least"),
        (lambda: paper.theorem4(steps=4), ValueError, "steps must be at least 5"),
        (lambda: paper.figure1(log_alphas=[10]), ValueError, "must be negative"),
        (lambda: paper.figure1(log_alphas=[]), ValueError, "at least one"),
        (lambda: paper.figure1(runs=2, max_samples=9), ConvergenceError, "too low"),
        (lambda: paper.proposition2()["nothing"], KeyError, "restored"),
        (lambda: report.only_documented([]), ValueError, "no results"),
        (lambda: report.table("Lemma 1"), TypeError, "results of checks"),
    ],
)
def test_bad_input_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize(
    ("family", "mean"),
    [
        (bernoulli, [1e-4, 1e-2]),
        (bernoulli, [0.9999, 1e-6]),
        (poisson, [1e-5, 1e-3]),
        (poisson, [2000, 2100]),
        (exponential, [1e-6, 1e6]),
    ],
)
@pytest.mark.slow
def test_rare_events_and_odd_scales(family, mean):
    for check in (paper.duality, paper.kl_formula, paper.proposition1, paper.martingale):
        assert check(family(), mean=mean).verdict == "holds"


@pytest.mark.slow
def test_rounding_error_is_untestable_and_not_false():
    assert paper.duality(gaussian(), mean=1e6).verdict == "untestable"
