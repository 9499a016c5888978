"""``expfam next``."""

import csv
import inspect
import math
import os
import statistics
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pytest

import expfam
from expfam.catalogue import CATALOGUE
from policy import Mixture, TrackAndStop, best_arm
from tests.policy.cli.experiments import GAUSSIAN, NEXT, RAYLEIGH, TOTALS, TWO_BOXES, experiment
from tests.policy.tables.reading import workbook

REAL = {
    "captions": ("target_id", "count", "funny", 'name = "bernoulli"', 'kind = "top_k"\nk = 3'),
    "headlines": ("headline", "impressions", "clicks", 'name = "bernoulli"', 'kind = "best_arm"'),
    "air_conditioners": (
        *("aircraft", None, "time", 'name = "exponential"'),
        'kind = "thresholding"\nlevel = 100',
    ),
    "horse_kicks": ("corps", None, "deaths", 'name = "poisson"', 'kind = "top_k"\nk = 2'),
    "chick_weights": ("feed", None, "weight", GAUSSIAN + "\nsigma = 55", 'kind = "best_arm"'),
}


def run_on_real_data(run, folder, name):
    control, count, total, family, problem = REAL[name]
    path = folder / f"{name}.csv"
    counts, totals = Counter(), defaultdict(int)
    with path.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            counts[row[control]] += int(row[count]) if count else 1
            totals[row[control]] += int(row[total])
    controls = [int(key) if key.isdigit() else key for key in counts]
    columns = ("--count", count, "--total", total) if count else ("--value", total)
    toml = experiment(controls, family, problem)
    result = run("next", "e.toml", path, "--control", control, *columns, "--json", toml=toml).json
    return result, counts, totals


@pytest.mark.parametrize("name", REAL)
def test_real_data_give_the_counts_and_means_of_a_plain_loop(run, real_data, name):
    result, counts, totals = run_on_real_data(run, real_data, name)
    assert result["counts"] == counts
    assert result["means"] == pytest.approx({c: totals[c] / counts[c] for c in counts}, rel=1e-14)
    assert result["warnings"] == []


def test_the_headlines_rule_out_h4_and_are_undecided(run, real_data):
    result, _, _ = run_on_real_data(run, real_data, "headlines")
    assert "H4" in result["ruled_out"]
    assert (result["decision"], result["status"]) == (None, "running")
    assert result["next"][0] in ("H1", "H2", "H3")


def test_a_table_without_rows_plans_each_control_equally(run):
    toml = experiment(["A", "B", "C"])
    result = run(*NEXT, "--batch", 6, "--json", toml=toml, csv="control,value\n").json
    assert Counter(result["next"]) == {"A": 2, "B": 2, "C": 2}
    assert result["means"] == {"A": None, "B": None, "C": None}
    assert "Measure next: A (2), B (2), C (2)" in run(*NEXT, "--batch", 6).out


@pytest.mark.parametrize("tracking", ["cumulative", "direct"])
def test_a_batch_goes_to_the_controls_in_contention(run, tracking):
    toml = experiment(["A", "B", "C"], top=f'tracking = "{tracking}"')
    table = TOTALS + "A,500,250\nB,500,240\nC,500,50\n"
    planned = Counter(run(*NEXT, "--batch", 200, "--json", toml=toml, csv=table).json["next"])
    assert planned.total() == 200
    assert min(planned["A"], planned["B"]) > 80


def test_among_plans_only_the_controls_that_are_not_paused(run):
    words = (*NEXT, "--batch", 4, "--json", "--among")
    toml = experiment(["A", "B", 3])
    for among in (["a", "3"], ["A,3"], ["A", "--among", "3"]):
        assert Counter(run(*words, *among, toml=toml, csv=TOTALS).json["next"]) == {"A": 2, 3: 2}
    assert "--among: unknown control 'C'" in run(*words, "C").error


def test_the_remaining_samples_are_those_that_python_estimates(run):
    test = TrackAndStop(best_arm(expfam.bernoulli(), 2), 0.05, stopping="mixture")
    test.tell_totals([0, 1], [100, 100], [50, 60])
    outcome = run(*NEXT, "--json", toml=experiment(), csv=TOTALS + "A,100,50\nB,100,60\n")
    assert outcome.json["remaining"] == pytest.approx(test.remaining())
    assert f"Remaining: roughly {round(test.remaining(), -2):,.0f} more" in run(*NEXT).out
    assert run(*NEXT, "--json", csv=TOTALS).json["remaining"] is None


def test_the_output_names_its_sheet_and_says_that_rounds_must_be_closed(run):
    workbook("t.xlsx", Notes=[["by", "the lab"]], Data=[["hour", "A", "B"], [1, 0, 1]])
    words = ("next", "e.toml", "t.xlsx")
    outcome = run(*words, "--round", "hour", toml=experiment())
    assert "2 observations in 1 round from the sheet 'Data'" in outcome.out
    assert "Rounds must be closed" in outcome.out
    assert "Rounds" not in run(*words).out


def test_units_and_the_flags_that_this_test_has_no_use_for(run):
    table = "user,control,value\nu,A,1\nu,A,0\nv,A,1\nw,B,0\n"
    toml = experiment(family='name = "bounded"\nlower = 0\nupper = 1', top="")
    result = run(*NEXT, "--unit", "user", "--json", toml=toml, csv=table).json
    assert (result["counts"], result["means"]) == ({"A": 2, "B": 1}, {"A": 0.75, "B": 0})
    assert "blocked = true" in run(*NEXT, "--block", "user").error
    assert "takes no exposure" in run(*NEXT, "--exposure", "user").error


def test_a_decision_and_its_statistic(run):
    table = TOTALS + "A,100,0\nB,100,200\n"
    toml = experiment(family=GAUSSIAN, top='stopping = "concentration"')
    result = run(*NEXT, "--json", toml=toml, csv=table).json
    assert (result["decision"], result["next"], result["ruled_out"]) == ("B", [], ["A"])
    # Both means move to 1, at a cost of 1/2 for each of 200 observations.
    assert result["statistic"] == pytest.approx(100)
    low, high = result["intervals"]["B"]
    assert 1 < low < 2 < high < 3
    assert "Decision: B" in run(*NEXT).out


def test_the_rule_judges_all_the_rows_and_no_prefix(run):
    rows = ["A,1000,900\n", "B,1000,100\n", "A,1000,100\n", "B,1000,900\n"]
    forward = run(*NEXT, "--json", toml=experiment(), csv=TOTALS + "".join(rows)).json
    assert forward["decision"] is None
    backward = run(*NEXT, "--json", csv=TOTALS + "".join(reversed(rows))).json
    unworded = {"warnings": [], "model_warnings": []}
    assert backward | unworded == forward | unworded


def test_raw_rows_and_their_totals_agree(run):
    raw = "control,value\n" + "A,yes\n" * 30 + "A,no\n" * 10 + "B,no\n" * 9
    one = run(*NEXT, "--json", toml=experiment(), csv=raw).json
    other = run(*NEXT, "--json", csv=TOTALS + "A,40,30\nB,9,0\n").json
    assert one | {"columns": None} == other | {"columns": None}


def test_a_set_is_a_list_in_the_order_of_the_controls(run):
    toml = experiment([30, 20, 10], problem='kind = "top_k"\nk = 2')
    table = TOTALS + "10,900,800\n20,900,100\n30,900,700\n"
    result = run(*NEXT, "--json", toml=toml, csv=table).json
    assert result["decision"] == result["confirmed"] == [30, 10]
    assert list(result["counts"]) == ["30", "20", "10"]


def test_a_decision_states_its_tolerance(run):
    toml = experiment(problem='kind = "best_arm"\ntolerance = 0.05')
    outcome = run(*NEXT, toml=toml, csv=TOTALS + "A,100000,50000\nB,100000,50010\n")
    assert "B (“B” has an average at most 0.05 lower than that of any other option)" in outcome.out


def test_identical_coins_within_a_tolerance_are_not_called_higher(run):
    toml = experiment(problem='kind = "versus_baseline"\nbaseline = "A"\ntolerance = 0.005')
    table = TOTALS + "A,1000000,100000\nB,1000000,100010\n"
    proved = "“B” has an average at most 0.005 lower than that of “A”"
    assert f"Decision: B ({proved})" in run(*NEXT, "--report", "r.html", toml=toml, csv=table).out
    assert f"Decided: {proved}." in Path("r.html").read_text("utf-8")
    assert run(*NEXT, "--json").json["claim"] == proved


def test_a_blocked_result_is_about_the_blocks_so_far(run):
    toml, table = experiment(top="blocked = true"), "A,B\n" + "0,1\n" * 40 + "1,1\n"
    out = run(*NEXT, "--report", "r.html", toml=toml, csv=table).out
    assert "about the blocks so far" in out[out.index("Decision: B") :]
    assert "about the blocks so far" in Path("r.html").read_text("utf-8")


CLEAR = TOTALS + "A,900,90\nB,900,800\n"
ABOVE = 'kind = "thresholding"\nlevel = {}'.format
STATED = 'hypotheses = { up = "B > A", down = "otherwise" }'


@pytest.mark.parametrize(
    ("problem", "table", "answers", "status"),
    [
        ('kind = "best_arm"', CLEAR, ["B"], 0),
        ('kind = "best_arm"', CLEAR, ["A"], 3),
        ('kind = "best_arm"', TOTALS, ["B"], 4),
        ('kind = "best_arm"', CLEAR, ["C"], 1),
        ('kind = "best_arm"', CLEAR, ["none"], 1),
        ('kind = "best_arm"', CLEAR, ["A", "B"], 1),
        ('kind = "top_k"\nk = 1', CLEAR, ["B"], 0),
        ('kind = "versus_baseline"\nbaseline = "B"', CLEAR, ["none"], 0),
        (ABOVE(0.01), CLEAR, ["B", "A"], 0),
        (ABOVE(0.01), CLEAR, ["B"], 3),
        (ABOVE(0.5), CLEAR, ["none"], 3),
        (ABOVE(0.5), TOTALS, ["none"], 4),
        (STATED, CLEAR, ["up"], 0),
        (STATED, CLEAR, ["down"], 3),
    ],
)
def test_the_status_says_whether_the_decision_is_the_expected_one(
    run, problem, table, answers, status
):
    flags = [word for answer in answers for word in ("--expect", answer)]
    assert run(*NEXT, *flags, toml=experiment(problem=problem), csv=table).status == status


def test_the_flags_for_labels_and_repeated_ids(run):
    table = "user,control,value\nu,A,Click\nu,A,No-click\nv,B,No-click\n"
    assert "--success" in run(*NEXT, toml=experiment(), csv=table).error
    result = run(*NEXT, "--success", "Click", "--no-unit", "--json").json
    assert (result["counts"], result["totals"]) == ({"A": 2, "B": 1}, {"A": 1, "B": 0})
    assert run(*NEXT, "--no-unit", "--unit", "user").status == 2


def test_values_are_cut_off_only_on_request_and_the_result_says_so(run):
    bounded, table = 'name = "bounded"\nlower = 0\nupper = 100', "A,B\n900,-5\n50,20\n"
    assert "clip = true" in run(*NEXT, toml=experiment(family=bounded, top=""), csv=table).error
    toml = experiment(family=f"{bounded}\nclip = true", top="")
    result = run(*NEXT, "--json", "--report", "r.html", toml=toml).json
    assert (result["means"], result["warnings"]) == ({"A": 75, "B": 10}, [])
    assert "each mean is of the cut values" in run(*NEXT).out
    assert "each mean is of the cut values" in Path("r.html").read_text("utf-8")


def test_a_tiny_alpha_is_not_rounded_to_certainty(run):
    assert "1 - 1e-30 interval" in run(*NEXT, toml=experiment(alpha=1e-30), csv=TOTALS).out


def test_an_empty_set_is_a_decision(run):
    toml = experiment(problem='kind = "thresholding"\nlevel = 0.9')
    assert run(*NEXT, "--json", toml=toml, csv=TOTALS + "A,900,9\nB,900,9\n").json["decision"] == []
    assert "Decision: none of the controls" in run(*NEXT).out


def test_data_that_fit_no_hypothesis(run):
    toml = experiment(family=GAUSSIAN, problem=TWO_BOXES)
    result = run(*NEXT, "--json", toml=toml, csv=TOTALS + "A,100,900\nB,100,0\n").json
    assert (result["status"], result["decision"], result["next"]) == ("no_fit", None, [])
    assert sorted(result["ruled_out"]) == ["high", "low"]
    assert "No hypothesis fits" in run(*NEXT).out


def test_max_samples_limits_the_batch_and_ends_without_a_guess(run):
    toml = experiment(top="max_samples = 20")
    result = run(*NEXT, "--batch", 9, "--json", toml=toml, csv=TOTALS + "A,9,5\nB,9,4\n").json
    assert len(result["next"]) == 2
    result = run(*NEXT, "--json", csv=TOTALS + "A,19,9\nB,9,4\n").json
    assert (result["status"], result["decision"], result["next"]) == ("exhausted", None, [])
    assert "max_samples" in run(*NEXT).out


def test_a_rule_without_a_proof_promises_nothing(run):
    toml = experiment(top='stopping = "heuristic"')
    outcome = run(*NEXT, "--json", toml=toml, csv=TOTALS + "A,90,80\nB,90,10\n")
    assert (outcome.json["proved"], outcome.json["intervals"]) == (False, None)
    assert "no proved bound" in outcome.err
    assert "at most alpha" not in run(*NEXT).out


@pytest.mark.parametrize(
    ("written", "mean_range"),
    [("[0.01, 0.05]", (0.01, 0.05)), ("{ B = [0.01, 0.05] }", [None, (0.01, 0.05)])],
)
def test_the_file_narrows_the_priors_as_python_does(run, written, mean_range):
    table = TOTALS + "A,1000,20\nB,1000,30\n"
    wide = run(*NEXT, "--json", toml=experiment(), csv=table).json["intervals"]["B"]
    toml = experiment() + f"[mixture]\nmean_range = {written}"
    narrow = run(*NEXT, "--json", toml=toml).json["intervals"]["B"]
    test = TrackAndStop(best_arm(expfam.bernoulli(), 2), 0.05, stopping=Mixture(mean_range))
    test.tell_totals([0, 1], [1000, 1000], [20, 30])
    assert narrow == pytest.approx(test.intervals[1])
    assert narrow[1] - narrow[0] < wide[1] - wide[0]


def test_a_statistic_other_than_y_is_pointed_out(run):
    outcome = run(*NEXT, toml=experiment(family=RAYLEIGH), csv="control,value\nA,3\nA,4\n")
    assert "12.5" in outcome.out
    assert "Means are of T(y) = y**2" in outcome.out
    assert "sums of T(y) = y**2" in run(*NEXT, csv=TOTALS + "A,2,25\n").err


def test_a_wrong_sigma_is_pointed_out(run):
    values = [100, 120, 140, 160, 180]
    table = "control,value\n" + "".join(f"A,{v}\nB,{v + 5}\n" for v in values)
    outcome = run(*NEXT, "--json", toml=experiment(family=GAUSSIAN + "\nsigma = 1"), csv=table)
    [warning] = outcome.json["warnings"]
    assert f"{statistics.variance(values):,.0f} times the variance" in warning
    assert "no guarantee" in run(*NEXT).out
    assert run(*NEXT, toml=experiment(family=GAUSSIAN + "\nsigma = 30")).err == ""


def test_batches_that_disagree_are_pointed_out(run):
    assert "drift" in run(*NEXT, toml=experiment(), csv=TOTALS + "A,500,100\nA,500,300\n").err
    assert run(*NEXT, csv=TOTALS + "A,500,190\nA,500,210\nB,9,0\nB,9,0\n").err == ""


@pytest.mark.parametrize("name", CATALOGUE)
def test_each_catalogue_family_decides_on_its_own_samples_without_a_warning(run, name):
    arguments = dict.fromkeys(inspect.signature(CATALOGUE[name]).parameters, 3)
    family, rng = CATALOGUE[name](**arguments), np.random.default_rng(0)
    low = max(family.mean_range[0], 0)
    samples = [family.sample(family.natural(low + step), 1000, rng=rng) for step in (0.2, 0.9)]
    rows = "".join(f"{c},{float(v)!r}\n" for c, own in zip("AB", samples, strict=True) for v in own)
    keys = "".join(f"\n{key} = {value}" for key, value in arguments.items())
    toml = experiment(family=f'name = "{name}"{keys}', problem='kind = "best_arm"\ntolerance = 0.6')
    result = run(*NEXT, "--json", toml=toml, csv="control,value\n" + rows).json
    assert (result["decision"], result["warnings"]) == ("B", [])
    assert result["means"]["B"] == pytest.approx(family.statistic(samples[1]).mean())


def test_large_means_are_shown_with_the_digits_that_differ(run):
    table = "control,value\nA,1000000.25\nB,1000000.75\n"
    assert "1000000.2" in run(*NEXT, toml=experiment(family=GAUSSIAN), csv=table).out


def test_warnings_go_to_stderr_and_into_the_json(run):
    outcome = run(*NEXT, "--json", toml=experiment(), csv="control,value\nA,\nB,1\n")
    [warning] = outcome.json["warnings"]
    assert outcome.err == f"expfam: warning: {warning}\n"


def test_the_options_reach_the_reader(run):
    Path("t.csv").write_bytes("control;value\né;1,234\nZ;1\n".encode("mac_roman"))
    flags = ("--decimal", "comma", "--encoding", "mac_roman", "--ignore-unlisted", "--json")
    result = run(*NEXT, *flags, toml=experiment(["é", "B"], GAUSSIAN)).json
    assert math.isclose(result["means"]["é"], 1.234)


def test_nothing_is_written(run):
    first = run(*NEXT, toml=experiment(), csv="control,value\nA,1\n")
    before = {name: os.stat(name).st_mtime_ns for name in os.listdir()}
    assert run(*NEXT) == first
    assert {name: os.stat(name).st_mtime_ns for name in os.listdir()} == before
    assert sorted(before) == ["e.toml", "t.csv"]


def test_control_characters_never_reach_the_terminal(run):
    toml = experiment(["\x1b[2JA", "B\u202e\x9b"])
    shown = run(*NEXT, toml=toml, csv="control,value\n").out
    shown += run(*NEXT, "--json").out + run(*NEXT, csv="control,value\n\x1b]0;x\x07,1\n").error
    assert "\\x1b[2JA" in shown
    assert shown.replace("\n", "").isprintable()
