"""The experiment file gives the problem that Python would, or an error that names the cause."""

import inspect
import math
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import expfam
from expfam.catalogue import CATALOGUE
from policy.cli.errors import InputError
from policy.cli.experiment import document
from policy.cli.experiment.reader import read_experiment
from policy.registry import STOPPING
from tests.policy.cli.experiments import (
    GAUSSIAN,
    NEXT,
    RAYLEIGH,
    TOTALS,
    TWO_BOXES,
    UNKNOWN,
    experiment,
)
from tests.policy.extensions.test_new_rule import Streak

BASIC = experiment()
BOXES = experiment(family=GAUSSIAN, problem=TWO_BOXES)


def read(content):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "e.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_experiment(path)


def test_the_default_is_betting():
    for family in ('name = "bernoulli"', UNKNOWN):
        result = read(experiment(family=family, top=""))
        assert result.stopping == "betting"
        assert "betting rule" in result.test.guarantee
        assert result.tracking in ("racing", "top_two")
    assert read(experiment(top='stopping = "concentration"')).tracking == "cumulative"


def test_every_command_bets_by_default(run):
    toml, table = experiment(top=""), "control,count,total\nA,10000,1000\nB,10000,1208\n"
    assert run("next", "e.toml", "t.csv", "--json", toml=toml, csv=table).json["decision"] == "B"
    state = ("e.toml", "--mean", "0.2", "0.8", "--json")
    default = [run("simulate", *state, "--runs", "5").json, run("plan", *state).json]
    toml = experiment(top='stopping = "betting"')
    stated = [run("simulate", *state, "--runs", "5", toml=toml).json, run("plan", *state).json]
    assert default == stated


def test_a_registered_rule_is_read_with_its_options(run, monkeypatch):
    monkeypatch.setitem(STOPPING, "streak", Streak)
    toml = experiment(top='stopping = "streak"') + "[streak]\nsteps = 1"
    result = run(*NEXT, "--json", toml=toml, csv=TOTALS + "A,200,100\nB,200,150\n").json
    assert (result["decision"], result["stopping"], result["threshold"]) == ("B", "streak", 1)


@pytest.mark.parametrize(
    ("given", "controls"), [(3, (0, 1, 2)), ([18, 7], (18, 7)), (["a", 7], ("a", 7))]
)
def test_controls_are_names_or_integers_or_a_number(given, controls):
    assert read(experiment(given)).controls == controls


@pytest.mark.parametrize("name", CATALOGUE)
def test_each_catalogue_family_takes_its_arguments_beside_its_name(name):
    arguments = dict.fromkeys(inspect.signature(CATALOGUE[name]).parameters, 3)
    keys = "".join(f"\n{key} = {value}" for key, value in arguments.items())
    problem = read(experiment(family=f'name = "{name}"{keys}')).problem
    assert problem.families[0] == CATALOGUE[name](**arguments)


def test_a_custom_family():
    family = read(experiment(family=RAYLEIGH + '\nname = "Wind"')).problem.families[0]
    assert family.name == "Wind"
    assert family.mean(-0.25) == pytest.approx(4)


def test_a_whole_definition_wins_over_a_name_in_the_catalogue():
    family = read(experiment(family=RAYLEIGH + '\nname = "gaussian"')).problem.families[0]
    assert family.mean(-0.25) == pytest.approx(4)


def test_words_may_be_in_any_letter_case():
    result = read(
        experiment(("A", "B"), 'name = "Poisson"', 'kind = "Best_Arm"', 'stopping = "MIXTURE "')
    )
    assert (result.problem.kind, result.stopping) == ("best_arm", "mixture")
    assert result.problem.families[0].mean(1) == pytest.approx(math.e)


def test_a_control_may_have_a_family_of_its_own():
    text = experiment([7, "B"], GAUSSIAN) + f"[families.7]\n{GAUSSIAN}\nsigma = 3"
    bound = read(text).problem.lower_bound(mean=[1, 0])
    assert bound.weights == pytest.approx([0.75, 0.25], rel=1e-3)
    assert bound.rate == pytest.approx(1 / (2 * (3 + 1) ** 2), rel=1e-5)


@pytest.mark.parametrize(
    ("problem", "mean", "answer"),
    [
        ('kind = "best_arm"', [1, 3, 2], "B"),
        ('kind = "best_arm"\nlowest = true\ntolerance = 0.1', [1, 3, 2], "A"),
        ('kind = "top_k"\nk = 2', [1, 3, 2], {"B", "C"}),
        ('kind = "top_k"\nk = 2\nlowest = true', [1, 3, 2], {"A", "C"}),
        ('kind = "thresholding"\nlevel = 2.5', [1, 3, 2], {"B"}),
        ('kind = "top_k"\nk = 1\ntolerance = 0.1\nspace = "Parameter"', [1, 3, 2], {"B"}),
        ('kind = "versus_baseline"\nbaseline = "A"\nmargin = 1.5', [1, 3, 2], {"B"}),
        ('kind = "anomaly"', [1, 1, 2], "C"),
    ],
)
def test_presets(problem, mean, answer):
    problem = read(experiment(["A", "B", "C"], GAUSSIAN, problem)).problem
    assert problem.lower_bound(mean=mean).answer == answer


def test_unions_of_boxes_and_polyhedra():
    regions = """kind = "regions"
        [[problem.hypotheses.outer]]
        lower = [3, -inf]
        upper = [inf, inf]
        space = "natural"
        [[problem.hypotheses.outer]]
        A_ub = [[1, 0]]
        b_ub = [-2]
        [problem.hypotheses.point]
        A_eq = [[1, 0], [0, 1]]
        b_eq = [0, 0]
    """
    bound = read(experiment(family=GAUSSIAN, problem=regions)).problem.lower_bound(mean=[0, 0])
    assert (bound.answer, bound.rate) == ("point", pytest.approx(2**2 / 2, rel=1e-5))


def test_a_box_is_in_the_space_that_it_names():
    regions = """kind = "regions"
        hypotheses.low = { lower = [0], upper = [1], space = "mean" }
        hypotheses.high = { lower = [1], upper = [inf], space = "natural" }
    """
    bound = read(experiment(1, 'name = "poisson"', regions)).problem.lower_bound(mean=[0.5])
    assert bound.rate == pytest.approx(0.5 * math.log(0.5 / math.e) + math.e - 0.5, rel=1e-5)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace(" ", "\u00a0"),
        lambda text: f"# Größe\n{text}".encode("cp1252"),
    ],
)
def test_files_as_editors_save_them(save):
    assert read(save(BASIC.replace('"A"', '"Café"'))).controls == ("Café", "B")


@pytest.mark.parametrize(
    ("text", "wrong", "right"),
    [
        (BASIC.replace("alpha", "alhpa"), "alhpa", "alpha"),
        (BASIC.replace("[problem]", "[Problem]"), "Problem", "problem"),
        (BASIC.replace("name", "nmae"), "nmae", "name"),
        (BASIC.replace("kind", "knid"), "knid", "kind"),
        (BASIC.replace("bernoulli", "bernouli"), "bernouli", "bernoulli"),
        (BASIC.replace("bernoulli", "Normal"), "Normal", "gaussian"),
        (BASIC.replace("best_arm", "best-arm"), "best-arm", "best_arm"),
        (BASIC.replace("mixture", "mixtur"), "mixtur", "mixture"),
        (BASIC + "tolerence = 0.1", "tolerence", "tolerance"),
        (BASIC + "[mixture]\nmean_rang = [0, 1]", "mean_rang", "mean_range"),
        (BASIC + "[mixture.mean_range]\nb = [0, 1]", "b", "B"),
        (BASIC + '[families.a]\nname = "poisson"', "a", "A"),
        (experiment(family=GAUSSIAN + "\nsigam = 2"), "sigam", "sigma"),
        (experiment(family=RAYLEIGH.replace("support", "suport")), "suport", "support"),
        (BOXES.replace("upper", "uper"), "uper", "upper"),
    ],
)
def test_an_unknown_word_names_the_nearest_valid_one(text, wrong, right):
    with pytest.raises(InputError, match=f"'{wrong}'; the nearest valid \\w+ is '{right}'"):
        read(text)


REFUSALS = {
    "is empty": "",
    "'alpha' is missing": BASIC.replace("alpha = 0.05", ""),
    "between 0 and 1, not 5": experiment(alpha=5),
    "between 0 and 1, not nan": experiment(alpha="nan"),
    "not the text '0.05'": experiment(alpha='"0.05"'),
    "line 1.*0,05": experiment(alpha="0,05"),
    "curly quotes": BASIC.replace('"bernoulli"', "\u201cbernoulli\u201d"),
    "'alpha' belongs above": BASIC.replace("alpha = 0.05", "") + "alpha = 0.05",
    "'max_samples' belongs above": BASIC + "max_samples = 10",
    "'1' is listed 2 times": experiment([1, "1"]),
    "list of names or integers": experiment([True, 1.5]),
    "from 1 to 10,000": experiment(10**12),
    "'k' is missing": experiment(problem='kind = "top_k"'),
    "'k' must be a whole number.*not true": experiment(problem='kind = "top_k"\nk = true'),
    "'lowest' must be true or false": BASIC + 'lowest = "false"',
    r"\[family\].*sigma": experiment(family=GAUSSIAN + "\nsigma = -1"),
    "takes no 'T'": experiment(family=GAUSSIAN + '\nT = "y"'),
    "no family for 'B'": BASIC.replace("[family]", "[families.A]"),
    "'space' is missing": BOXES.replace(', space = "mean"', ""),
    "hypotheses.low.*2 numbers": BOXES.replace("[-1, -1]", "[-1]"),
    "one or the other": BOXES.replace("upper", "b_ub"),
    "overlap": BOXES.replace("[1, -1]", "[-0.5, -1]"),
    'needs stopping = "mixture"': experiment(top="") + "[mixture]\nmean_range = [0, 1]",
    "unknown kind 'regoins'": experiment(problem='kind = "regoins"'),
    "'upper' is missing": experiment(family='name = "bounded"\nlower = 0', top=""),
    "betting": experiment(family=UNKNOWN),
    "costs must be positive": experiment(top="costs = [1, -1]"),
    r"\[costs\], the key 'B' is missing": experiment(top="costs = { A = 1 }"),
    "a pair": BASIC + "[mixture]\nmean_range = [1, 0]",
    "nested too deeply": "alpha = " + "[" * 5000,
    "the limit is": "#" * (document.MAX_BYTES + 1),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_refusal_names_the_file_and_the_cause(cause):
    with pytest.raises(InputError, match=f"e.toml.*{cause}"):
        read(REFUSALS[cause])


def test_a_formula_is_never_run(capsys):
    with pytest.raises(InputError, match=r"\[family\]"):
        read(experiment(family=RAYLEIGH.replace("y^2", "print(1)")))
    assert capsys.readouterr().out == ""


RICH = (
    experiment(family=GAUSSIAN + "\nsigma = 1", top='stopping = "mixture"\nmax_samples = 9')
    + "tolerance = 0.1\nlowest = true\n[mixture]\nmean_range = [0, 1]\n"
)
VALUES = ["1", "-1", "0.5", "inf", "nan", "true", '""', '"x"', "[]", "[[1]]", "[1, 2]", "{}"]
VALUES += ["{ A = 1 }", "[{}]", "2020-01-01", "9" * 400, "0x" + "f" * 5000]


@given(st.sampled_from([RICH, BOXES]), st.data())
def test_any_value_for_any_key_is_read_or_refused(text, data):
    lines = text.splitlines()
    index = data.draw(st.sampled_from([i for i, line in enumerate(lines) if " = " in line]))
    lines[index] = f"{lines[index].split(' = ')[0]} = {data.draw(st.sampled_from(VALUES))}"
    try:
        outcome = read("\n".join(lines))
    except InputError as error:
        outcome = str(error)
    assert "e.toml" in outcome if isinstance(outcome, str) else 0 < outcome.alpha < 1


@given(st.binary(max_size=60) | st.text(max_size=60))
def test_arbitrary_content_is_refused_cleanly(content):
    with pytest.raises(InputError, match=r"e\.toml"):
        read(content)


@given(
    st.lists(st.integers(-99, 9999) | st.text("abcé表", min_size=1), min_size=2, unique=True),
    st.floats(1e-300, 0.999),
)
def test_what_is_written_is_read(controls, alpha):
    result = read(experiment(controls, alpha=alpha))
    assert (list(result.controls), result.alpha) == (controls, alpha)
    assert set(result.problem.families) == {expfam.bernoulli()}
