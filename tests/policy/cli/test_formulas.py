"""Hypotheses as formulas in an experiment file."""

from pathlib import Path

from policy.registry import PRESETS
from tests.policy.extensions.test_new_preset import all_above

HEAD = 'alpha = 0.05\nstopping = "betting"\ncontrols = ["day", "night"]\nfamily.name = "poisson"\n'
QUIET = HEAD + '[problem.hypotheses]\nquiet = "day < 4 and night < 4"\nbusy = "otherwise"\n'
EITHER = '[problem.hypotheses]\nby_day = "day < 4"\nby_night = "night < 4"\nnever = "otherwise"\n'


def told(run, toml, day, night, *flags):
    csv = f"control,count,total\nday,100,{100 * day}\nnight,100,{100 * night}\n"
    return run("next", "e.toml", "t.csv", *flags, toml=toml, csv=csv)


def test_a_decision_is_shown_with_its_formula(run):
    lines = told(run, QUIET, 2, 1).out.splitlines()
    assert {"Ruled out: busy", "Decision: quiet (day < 4 and night < 4)"} <= set(lines)
    assert told(run, QUIET, 2, 1, "--json").json["decision"] == "quiet"


def test_otherwise_is_every_other_state(run):
    assert "Decision: busy (no other hypothesis holds)\n" in told(run, QUIET, 7, 1).out


def test_plan_and_simulate_take_formulas(run):
    words = "e.toml", "--mean", 2, 1
    assert "values: quiet (day < 4 and night < 4)\n" in run("plan", *words, toml=QUIET).out
    simulated = run("simulate", *words, "--runs", 5, "--json").json
    assert simulated["decisions"] == [{"answer": "quiet", "runs": 5}]


def test_hypotheses_overlap_only_if_the_file_says_so(run):
    assert "overlap" in told(run, HEAD + EITHER, 7, 1).error
    allowed = f"{HEAD}[problem]\noverlap = true\n{EITHER}"
    assert "Decision: by_night (night < 4)" in told(run, allowed, 7, 1, "--report", "r.html").out
    assert "any of those is a right answer" in Path("r.html").read_text("utf-8")
    assert "true or false" in told(run, allowed.replace("true", '"yes"'), 7, 1).error


def test_a_misspelt_formula_is_refused_by_name(run):
    error = told(run, QUIET.replace("night <", "nigth <"), 2, 1).error
    assert all(word in error for word in ("e.toml", "[problem]", "'quiet'", "nigth", "mean night"))


def test_formulas_stay_text(run):
    toml = QUIET.replace('"night"', '"<b>\\u001b"').replace("night <", "`<b>\\u001b` <")
    csv = "control,count,total\nday,100,200\n<b>\x1b,100,100\n"
    out = run("next", "e.toml", "t.csv", "--report", "r.html", toml=toml, csv=csv).out
    assert "Decision: quiet (day < 4 and `<b>\\x1b` < 4)" in out
    page = Path("r.html").read_text("utf-8")
    assert "“quiet” means that day &lt; 4 and `&lt;b&gt;" in page
    assert "“busy” means that no other hypothesis holds." in page
    assert "<b>" not in page


def test_a_preset_from_outside_gets_plain_words(run, monkeypatch):
    monkeypatch.setitem(PRESETS, "all_above", all_above)
    toml = HEAD + '[problem]\nkind = "all_above"\nlevel = 4\n'
    assert "\nDecision: no\n" in told(run, toml, 7, 1).out
    assert told(run, toml, 7, 1, "--report", "r.html").status == 0
    assert "Decided: the answer is “no”." in Path("r.html").read_text("utf-8")
