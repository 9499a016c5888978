import html
import re

import pytest

from expfam import bernoulli, exponential, gaussian, poisson
from policy import (
    Box,
    ModelWarning,
    Problem,
    TrackAndStop,
    anomaly,
    best_arm,
    thresholding,
    top_k,
    versus_baseline,
)
from policy.report import sentences
from policy.report.page import as_page

NAMES = ["a", "b", "c"]


def told(problem, means, count=10_000, **options):
    test = TrackAndStop(problem, **{"alpha": 0.05, "stopping": "mixture", **options})
    test.tell_totals(list(problem.controls), [count] * len(means), [m * count for m in means])
    return test


def text_of(page):
    """Return the words of the body, with a bar between cells."""
    body = re.sub("</t[dh]>", "|", page[page.index("<body>") :])
    return html.unescape(re.sub("<[^>]*>", "", body))


def baseline(**options):
    return versus_baseline(poisson(), NAMES, "b", **options)


def boxes():
    return Problem(gaussian(2), {"low": Box([-1], [0]), "high": Box([1], [2])})


@pytest.mark.parametrize(
    ("problem", "claim"),
    [
        (lambda: best_arm(poisson(), NAMES), "“c” has the highest average"),
        (
            lambda: best_arm(poisson(), NAMES, lowest=True, tolerance=0.1),
            "“a” has an average at most 0.1 higher than that of any other option",
        ),
        (
            lambda: best_arm(exponential(), NAMES, space="parameter"),
            "“a” has the highest value of rate",
        ),
        (lambda: top_k(poisson(), NAMES, 2), "“b” and “c” have the 2 highest averages"),
        (
            lambda: thresholding(poisson(), NAMES, level=1.5),
            "“b” and “c” have an average above 1.5, and the other does not",
        ),
        (lambda: thresholding(poisson(), NAMES, level=9), "no option has an average above 9"),
        (baseline, "“c” has an average above that of “b”, and the other does not"),
        (
            lambda: baseline(lowest=True, margin=0.25, relative=True),
            "“a” has an average more than 25% below that of “b”, and the other does not",
        ),
        (
            lambda: baseline(margin=-1.5, tolerance=0.1),
            "“a” and “c” have an average at most 1.6 lower than that of “b”",
        ),
        (
            lambda: baseline(margin=0.3, tolerance=0.1, lowest=True, relative=True),
            "“a” has an average at least 20% lower than that of “b”, and “c” has an average at "
            "most 40% lower than that of “b”",
        ),
        (
            lambda: baseline(margin=-0.1, tolerance=0.1),
            "“c” has an average at most 0.2 lower than that of “b”, and “a” has an average no "
            "higher than that of “b”",
        ),
        (
            lambda: baseline(margin=-0.5),
            "“c” has an average at most 0.5 lower than that of “b”, and “a” has an average at "
            "least 0.5 lower than that of “b”",
        ),
        (
            lambda: top_k(poisson(), NAMES, 2, tolerance=0.1),
            "“b” and “c” have an average at most 0.1 lower than that of any option left out",
        ),
        (
            lambda: thresholding(poisson(), NAMES, level=1.3, tolerance=0.1),
            "“b” and “c” have an average of at least 1.2, and “a” has an average of at most 1.4",
        ),
    ],
)
def test_the_verdict_says_what_was_asked(problem, claim):
    assert sentences.verdict(told(problem(), [1, 2, 3])) == f"Decided: {claim}."


def test_the_question_is_stated():
    problems = [best_arm(poisson(), 3, lowest=True), top_k(poisson(), 3, 2), baseline(margin=1)]
    assert list(map(sentences.question, problems)) == [
        "Which option has the lowest average?",
        "Which options have the 2 highest averages?",
        "Which options have an average more than 1 above that of “b”?",
    ]


def test_the_verdicts_of_other_problems_and_endings():
    assert "“b” is the one that" in sentences.verdict(told(anomaly(poisson(), NAMES), [1, 2, 1]))
    assert sentences.verdict(told(boxes(), [6])) == "Decided: the answer is “high”."
    many = told(thresholding(poisson(), 12, level=1), [2] * 12)
    assert "“7” and 4 others have" in sentences.verdict(many)


@pytest.mark.parametrize(
    ("mean", "options", "words"),
    [(2, {}, "rule out every one"), (2, {"count": 1, "max_samples": 1}, "limit on measurements")],
)
def test_an_ending_without_a_decision_plans_nothing(mean, options, words):
    text = text_of(as_page(told(boxes(), [mean], **options), planned={0: 5}))
    assert words in text
    assert "measure next" not in text
    assert "is left" not in text


def test_a_running_test_shows_its_rounds_its_plan_and_an_estimate():
    test, rounds, shares = told(best_arm(gaussian(2), ["old", "new"]), [0, 0.5], count=100), [], []
    for label in ("week 1", "week 2"):
        if rounds:
            test.tell_totals(["old", "new"], [100, 100], [0, 50])
        rounds.append((label, test.samples))
        shares.append(max(int(100 * test.statistic / test.threshold), 0))
    page = as_page(test, rounds=rounds, planned={"new": 1200}, assumptions=["sigma is 2"])
    text = text_of(page)
    assert f"week 1|200|{shares[0]}%|week 2|400|{shares[1]}%|" in text
    low, high = re.search(r"new\|200\|0.5\|(.*?)\|(.*?)\|", text).groups()
    assert (float(low), float(high)) == pytest.approx(test.intervals[1], rel=0.01)
    assert f"Estimate: roughly {float(f'{test.remaining():.2g}'):,.0f} more" in text
    for words in ("No decision yet", "only a guess", "new|1,200|", "sigma is 2.", test.guarantee):
        assert words in text


def test_a_guess_says_which_part_of_it_is_confirmed():
    (guess,) = sentences.leaning(told(thresholding(poisson(), NAMES, level=2), [1, 2.001, 3]))
    assert "“b” and “c” have" in guess
    assert guess.endswith("only a guess. Already confirmed: “c”.")


def test_warnings_come_once_and_beside_the_verdict():
    test = told(best_arm(bernoulli(), ["A", "B"]), [0.2, 0.25], count=1000)
    with pytest.warns(ModelWarning):
        test.tell_totals(["A", "B"], [5000, 5000], [500, 550])
    text = text_of(as_page(test, warnings=[*test.warnings, "2 cells were empty"]))
    assert text.count(test.warnings[0]) == text.count("2 cells were empty.") == 1
    assert text.index("Read the warnings") < text.index(test.guarantee)
    assert "all the bars together, but see the warnings" in text


def test_an_unproved_rule_claims_no_confidence():
    test = told(best_arm(poisson(), NAMES), [1, 2, 3], stopping="heuristic")
    assert "confidence" not in text_of(as_page(test))


def test_relative_differences_are_in_percent_and_the_averages_follow():
    text = text_of(as_page(told(baseline(relative=True), [1, 2, 3])))
    assert re.search(r"Difference \(%\).*a\|-50\|.*c\|50\|.*b\|10,000\|2\|", text, re.S)


def test_a_test_without_data_has_a_report():
    text = text_of(as_page(TrackAndStop(baseline(), alpha=0.05)))
    assert "cannot be estimated yet" in text
    assert "nan" not in text


@pytest.mark.parametrize(
    ("statistic", "words"),
    [(-float("inf"), "0%"), (1, "33%"), (2.9999, "99%"), (3, "enough"), (float("inf"), "enough")],
)
def test_evidence_is_never_rounded_up_to_enough(statistic, words):
    assert sentences.progress(statistic, 3) == words


def test_a_test_writes_its_own_report_and_is_not_changed_by_it(tmp_path):
    test, path = (
        told(best_arm(gaussian(2), ["old", "new"]), [0, 0.5], count=10),
        tmp_path / "r.html",
    )
    test.report(path)
    text = text_of(path.read_text("utf-8"))
    for words in ("No decision yet", "What to measure next", "Model: Gaussian", "new|10|0.5|"):
        assert words in text
    assert not test.pending.any()
    test.tell_totals(["old", "new"], [900, 900], [0, 450])
    test.report(str(path))
    assert "Decided: “new” has the highest average." in path.read_text("utf-8")
