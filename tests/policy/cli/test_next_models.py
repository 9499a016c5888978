"""``expfam next`` says what it assumed, and serves every model and question."""

import math
import statistics
from pathlib import Path

import pytest

import expfam
from policy import TrackAndStop, best_arm, versus_baseline
from policy.cli import estimates
from tests.policy.cli.experiments import GAUSSIAN, NEXT, TOTALS, UNKNOWN, experiment
from tests.policy.tables.reading import workbook

TIMINGS = "control,value\nold,13148\nnew,12049\n"
OLD_NEW = ("old", "new")
BETTING = 'stopping = "betting"'
MARGIN = """kind = "regions"
hypotheses.ahead = { A_ub = [[1, -1]], b_ub = [-3] SPACE }
hypotheses.within = { A_ub = [[-1, 1]], b_ub = [3] SPACE }
"""


def test_an_unstated_sigma_is_shown_and_qualifies_the_guarantee(run):
    outcome = run(*NEXT, toml=experiment(OLD_NEW, GAUSSIAN), csv=TIMINGS)
    assert "does not state sigma, so sigma = 1 is assumed" in outcome.err
    assert "Model: Gaussian, sigma = 1 (the default)" in outcome.out
    result = run(*NEXT, "--json").json
    assert (result["models"][0]["constants"], result["models"][0]["defaults"]) == (
        {"sigma": 1},
        ["sigma"],
    )
    assert "rests on defaults" in result["guarantee"]
    assert result["guarantee"] in outcome.out


def test_a_stated_sigma_is_shown_without_a_warning(run):
    toml = (
        experiment(OLD_NEW, GAUSSIAN + "\nsigma = 1400") + f"[families.new]\n{GAUSSIAN}\nsigma = 1"
    )
    outcome = run(*NEXT, toml=toml, csv=TIMINGS)
    assert outcome.err == ""
    assert "Model for 'old': Gaussian, sigma = 1400.\nModel for 'new': Gaussian, sigma = 1." in (
        outcome.out
    )


@pytest.mark.parametrize(
    "words", [NEXT, ("plan", "e.toml", "--mean", 1, 9), ("simulate", "e.toml", "--mean", 1, 9)]
)
def test_every_command_warns_of_any_constant_left_at_its_default(run, words):
    outcome = run(*words, "--json", toml=experiment(family='name = "laplace"'), csv=TOTALS)
    assert "location = 0 is assumed" in outcome.err
    assert any("location = 0" in warning for warning in outcome.json["warnings"])


def test_two_rows_are_undecided_under_an_unknown_variance(run):
    result = run(*NEXT, "--json", toml=experiment(OLD_NEW, UNKNOWN, top=""), csv=TIMINGS).json
    assert (result["status"], result["stopping"], result["warnings"]) == ("running", "betting", [])
    assert "approximate" in result["guarantee"]


def test_a_margin_is_read_in_the_space_that_it_states(run):
    def judge(space, family=GAUSSIAN + "\nsigma = 10"):
        toml = experiment(OLD_NEW, family, MARGIN.replace("SPACE", space))
        table = TOTALS + "old,50,5000\nnew,50,10000\n"
        result = run(*NEXT, "--json", toml=toml, csv=table).json
        return result["decision"], result["warnings"]

    assert judge(', space = "mean"') == ("ahead", [])
    assert judge(', space = "natural"') == ("within", [])
    assert judge("", GAUSSIAN + "\nsigma = 1") == ("ahead", [])
    decision, warnings = judge("")
    assert decision == "within"
    assert "read in natural parameters, which for 'old', 'new' are not the means" in warnings[0]


def test_totals_with_their_spread_agree_with_single_rows(run):
    values = {"A": [9, 11, 10, 12, 8] * 4, "B": [14, 17, 15, 13, 16] * 4}
    raw = "control,value\n" + "".join(f"{c},{v}\n" for c, own in values.items() for v in own)
    expected = run(*NEXT, "--json", toml=experiment(family=UNKNOWN, top=""), csv=raw).json
    assert expected["decision"] == "B"
    table = "control,count,total,ss,s\n" + "".join(
        f"{c},20,{sum(own)},{sum(v * v for v in own)},{statistics.stdev(own)}\n"
        for c, own in values.items()
    )
    for flags in (("--squares", "ss"), ("--sd", 5)):
        result = run(*NEXT, *flags, "--json", csv=table).json
        assert result["statistic"] == pytest.approx(expected["statistic"])
    assert "line 2, column 3 ('total'): with an unknown variance" in run(*NEXT).error


def test_bounded_scores(run):
    toml = experiment(family='name = "bounded"\nlower = 1\nupper = 5', top="")
    outcome = run(*NEXT, toml=toml, csv="control,value,n\nA,2,90\nA,3,90\nB,4,99\nB,5,80\n")
    assert "Decision" not in outcome.out
    assert "Decision: B" in run(*NEXT, "--count", "n").out
    assert "6 is outside the support [1" in run(*NEXT, csv="control,value\nA,6\n").error


def test_the_controls_are_compared_with_the_baseline(run):
    problem = 'kind = "versus_baseline"\nbaseline = "A"\nmargin = -0.1\nrelative = true'
    toml = experiment(["A", "B", "C"], problem=problem, top=BETTING)
    table = TOTALS + "A,9000,4500\nB,9000,4600\nC,9000,3000\n"
    result = run(*NEXT, "--json", toml=toml, csv=table).json
    question = versus_baseline(expfam.bernoulli(), 3, 0, margin=-0.1, relative=True)
    test = TrackAndStop(question, 0.05, "betting")
    test.tell_totals([0, 1, 2], [9000] * 3, [4500, 4600, 3000])
    shown = result["comparisons"]
    assert (shown["against"], shown["pairs"], list(shown["controls"])) == ("A", 2, ["B", "C"])
    assert shown["controls"]["C"]["ratio"] == pytest.approx(2 / 3)
    assert shown["controls"]["C"]["difference_interval"] == pytest.approx(
        test.compare(2, 0, pairs=2).difference_interval
    )
    assert "Decision: B (“B” has an average at most 10% lower than that of “A”" in run(*NEXT).out


@pytest.mark.parametrize(
    ("lowest", "leader", "rivals"), [("false", "B", "CD"), ("true", "A", "CD")]
)
def test_comparisons_with_a_leader_hold_for_every_pair(run, monkeypatch, lowest, leader, rivals):
    monkeypatch.setattr(estimates, "MAX_COMPARISONS", 2)
    toml = experiment(list("ABCDE"), problem=f'kind = "best_arm"\nlowest = {lowest}', top=BETTING)
    table = TOTALS + "A,90,20\nB,90,70\nC,90,40\nD,90,50\n"
    shown = run(*NEXT, "--json", toml=toml, csv=table).json["comparisons"]
    assert (shown["against"], shown["pairs"], shown["omitted"]) == (leader, 10, 1)
    assert list(shown["controls"]) == list(rivals)


@pytest.mark.parametrize(("space", "decision"), [("mean", "A"), ("parameter", "B")])
def test_a_parameter_that_falls_as_the_mean_rises(run, space, decision):
    toml = experiment(
        family='name = "exponential"', problem=f'kind = "best_arm"\nspace = "{space}"'
    )
    result = run(*NEXT, "--json", toml=toml, csv=TOTALS + "A,100,400\nB,100,50\n").json
    assert result["decision"] == result["comparisons"]["against"] == decision
    low, high = result["intervals"]["A"]
    assert result["parameters"]["A"] == {
        "name": "rate",
        "estimate": pytest.approx(0.25),
        "interval": pytest.approx([1 / high, 1 / low]),
    }
    text = run(*NEXT).out
    assert "the highest mean has the lowest rate" in text
    assert " rate  95% interval" in text


def test_costs_steer_the_batch(run):
    toml = experiment(family=GAUSSIAN + "\nsigma = 2", top="costs = { B = 9, A = 1 }")
    table = TOTALS + "A,300,0\nB,100,10\n"
    planned = run(*NEXT, "--batch", 2000, "--json", toml=toml, csv=table).json["next"]
    assert planned.count("A") / 2000 == pytest.approx(0.75, abs=0.04)


def test_rounds_are_judged_in_order_and_a_decision_lasts(run):
    toml = experiment(top=BETTING)
    table = "week,control,count,total\n10,A,200,60\n10,B,200,140\n9,A,200,140\n9,B,200,60\n"
    assert run(*NEXT, "--json", toml=toml, csv=table).json["decision"] is None
    outcome = run(*NEXT, "--round", "week", "--json")
    result = outcome.json
    assert (result["decision"], result["counts"]) == ("A", {"A": 400, "B": 400})
    assert [(entry["round"], entry["samples"]) for entry in result["rounds"]] == [
        ("9", 400),
        ("10", 800),
    ]
    assert outcome.err.count("drift") >= 1
    assert len(outcome.err.splitlines()) == len(set(result["warnings"]))
    text = run(*NEXT, "--round", "week").out
    assert "The test ended with round 9" in text
    assert "no guarantee" in text
    assert "is at most alpha" not in text


def test_rounds_give_what_a_live_test_gives(run):
    rounds = [(30, 18), (25, 22), (31, 20)]
    table = "day,control,count,total\n" + "".join(
        f"2025-03-0{day},A,50,{a}\n2025-03-0{day},B,50,{b}\n"
        for day, (a, b) in enumerate(rounds, 1)
    )
    result = run(*NEXT, "--round", 1, "--json", toml=experiment(top=BETTING), csv=table).json
    test = TrackAndStop(best_arm(expfam.bernoulli(), ["A", "B"]), 0.05, "betting")
    for totals in rounds:
        test.tell_totals(["A", "B"], [50, 50], totals)
    assert math.isclose(result["statistic"], test.statistic)


def test_a_workbook_and_a_text_file_become_a_report(run):
    workbook("week1.xlsx", [["week", "<b>A", "B"], *[[1, 5, 9]] * 3])
    toml, table = experiment(["<b>A", "B"], GAUSSIAN), "week,control,value\n2,B,9.5\n"
    words = ("next", "e.toml", "week1.xlsx", "t.csv", "--round", "week", "--report", "r.html")
    assert "7 observations in 2 rounds" in run(*words, toml=toml, csv=table).out
    page = Path("r.html").read_text(encoding="utf-8")
    assert "does not state sigma" in page
    assert "&lt;b&gt;A" in page
    assert "<b>A" not in page


def test_a_report_never_replaces_an_input(run):
    Path("table.html").write_text(TOTALS)
    words = ("next", "e.toml", "table.html", "--report")
    assert "is an input" in run(*words, "./table.html", toml=experiment()).error
    assert "must end in .html" in run(*words, "other.csv").error
    assert Path("table.html").read_text() == TOTALS


WITH_SD = *NEXT, "--control", "control", "--count", "count", "--total", "total", "--sd", "sd"


def test_a_wait_and_what_totals_cannot_show_are_said(run):
    table = "control,count,total,sd\nold,100,100.1,0\nnew,100,100,0\n"
    outcome = run(*WITH_SD, toml=experiment(OLD_NEW, UNKNOWN, top=BETTING), csv=table)
    assert "Control 'old' has shown no spread" in outcome.out
    assert "totals do not show skew" in outcome.err
    assert len(run(*WITH_SD, "--json").json["waiting"]) == 2


def test_a_verdict_that_is_ahead_of_its_p_value_is_explained(run):
    table = "control,count,total,sd\nold,400,80,1\nnew,400,171,1\n"
    outcome = run(*WITH_SD, toml=experiment(OLD_NEW, UNKNOWN, top=BETTING), csv=table)
    result = run(*WITH_SD, "--json").json
    assert result["decision"] == "new"
    assert result["comparisons"]["controls"]["old"]["p_value"] > result["alpha"]
    assert "A verdict is one-sided" in outcome.out
