"""Families as text, in other processes and on display."""

import json
import multiprocessing
import os
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from operator import methodcaller
from pathlib import Path

import pytest
import sympy as sp

import expfam
from expfam import Family, FamilyError, Template
from expfam.symbols import mu, mu_1, mu_2, theta, theta_1, theta_2
from policy import paper
from tests.expfam.cases import NAMES, family, ordinary
from tests.expfam.densities import built

SAVED = Path(__file__).parent / "saved"
LABELS = [
    "catalogue binomial",
    "catalogue gamma_shape",
    "reference scaled coin",
    "further conway-maxwell-poisson",
    "further loaded die",
]
CALLS = [
    ("mean", ([0.3, -0.4],)),
    ("kl_mean", ([1.1, 2.5], 1.1000001)),
    ("natural", ([1.2, 3.0],)),
    ("sample", (0.2, 20, 0)),
    ("sample_statistic", (0.2, 20, 0)),
]


def numbers(f):
    return [getattr(f, name)(*arguments).tolist() for name, arguments in CALLS]


@pytest.mark.slow
def test_a_spawned_process_gives_the_same_numbers():
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        for f in map(family, LABELS):
            there = [pool.submit(methodcaller(name, *arguments), f) for name, arguments in CALLS]
            assert [future.result().tolist() for future in there] == numbers(f)


@pytest.mark.slow
def test_text_gives_the_same_numbers_in_a_fresh_interpreter():
    script = (
        "import json, sys, expfam; specs, calls = json.load(sys.stdin); "
        "print(json.dumps([[getattr(expfam.Family.from_dict(s), n)(*a).tolist() "
        "for n, a in calls] for s in specs]))"
    )
    families = list(map(family, LABELS))
    done = subprocess.run(
        [sys.executable, "-c", script],
        input=json.dumps([[f.to_dict() for f in families], CALLS]),
        capture_output=True,
        text=True,
        check=True,
        cwd=Path(expfam.__file__).parents[1],
        env={**os.environ, "PYTHONHASHSEED": "12345"},
    )
    assert json.loads(done.stdout) == list(map(numbers, families))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"T": "__import__('os')"}, "Cannot read"),
        ({"h": 1}, "'h' is not text"),
        ({"sampler": "x"}, "'sampler' is unknown"),
        ({"atoms": "0"}, "'atoms' is not a mapping"),
        ({"natural": "rate^2 - rate"}, "not monotone"),
        ({"B": "2*rate"}, "is not A"),
    ],
)
def test_bad_text_is_refused(change, message):
    with pytest.raises(FamilyError, match=message):
        Family.from_dict(expfam.poisson().to_dict() | change)
    with pytest.raises(FamilyError, match="'support' is missing"):
        Family.from_dict({"T": "y", "h": "1"})


def test_families_saved_by_the_first_release():
    rows = json.loads((SAVED / "v1-families.json").read_text())
    for row in rows:
        f = Family.from_dict(row["spec"])
        assert f.to_dict() == row["spec"]
        expected = pytest.approx((row["mean"], row["kl"]), rel=1e-12)
        assert (f.mean(-0.4), f.kl(-0.4, -0.7)) == expected
        assert f.sample(-0.4, 3, 0) == pytest.approx(row["draws"], rel=1e-12)


NEW_KINDS = {
    "density": lambda: built("gumbel location"),
    "parameter called theta": lambda: built("gamma scale"),
    "template": lambda: Template(
        "y^k", "k*y^(k-1)", "-log(-theta)", support="(0, oo)", constants={"k": "(0, oo)"}
    )(k=1.2345678),
    "atoms": lambda: Family("y", "besseli(1, 2*sqrt(y))/sqrt(y)", support="(0, oo)", atoms={0: 1}),
    "large constant": lambda: expfam.gamma_rate(500),
}


@pytest.mark.parametrize("kind", NEW_KINDS)
def test_new_kinds_of_family_are_saved_whole(kind):
    f = NEW_KINDS[kind]()
    copies = Family.from_dict(json.loads(json.dumps(f.to_dict()))), pickle.loads(pickle.dumps(f))
    for copy in (*copies, eval(repr(f))):
        assert copy == f
        assert (copy.to_dict(), copy.constants) == (f.to_dict(), f.constants)
        assert copy.kl(-1, -2) == pytest.approx(f.kl(-1, -2), rel=1e-13)
        assert f.parameter is None or copy.to_natural(2) == f.to_natural(2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["density", "template", "atoms"])
def test_new_kinds_of_family_pass_the_checks_of_the_paper(kind):
    assert paper.report.only_documented(paper.verify(NEW_KINDS[kind]()))


def test_loading_seeks_no_formula():
    assert Family("y", 1, support="(0, oo)").symbolic.log_partition is not None
    assert Family.from_dict({"T": "y", "h": "1", "support": "(0, oo)"}).symbolic.kl is None


def test_equality_and_the_cache():
    text = Family("y", "1/factorial(y)", "exp(θ)", support="0..oo", name="Counts")
    assert text == expfam.poisson() != expfam.geometric()
    assert text.symbolic.kl is expfam.poisson().symbolic.kl
    assert expfam.gaussian(2) == expfam.gaussian(2.0) != expfam.gaussian(3)
    assert text != "Counts"


def test_a_name_stays_text_in_latex():
    name = r"50% $x_1$ } \href{a}{b} <b>"
    shown = Family("y", 1, support="{0, 1}", name=name)._repr_latex_()
    assert r"50\% \$x\_1\$ \} \textbackslash{}href\{a\}\{b\} \textless{}b" in shown
    with pytest.raises(FamilyError, match="format"):
        expfam.poisson().derivation("html")


@pytest.mark.parametrize("label", [name for name in NAMES if not name.startswith("further")])
def test_the_formulas_on_display_are_the_functions(label):
    f, (p, _, q) = family(label), ordinary(label)
    a, b = f.mean([p, q])
    point = {theta: p, mu: a, theta_1: p, theta_2: q, mu_1: a, mu_2: b}
    arguments = dict.fromkeys(["log_partition", "mean", "variance"], (p,))
    arguments |= dict.fromkeys(["natural", "conjugate", "variance_from_mean"], (a,))
    arguments |= {"kl": (p, q), "kl_grad": (p, q), "kl_mean": (a, b), "kl_mean_grad": (a, b)}
    numeric_inverse = any(word in label for word in ("shape", "mises", "continuous"))
    assert (f.symbolic.natural is None) == numeric_inverse
    for name, values in arguments.items():
        formula = getattr(f.symbolic, name)
        if formula is not None:
            value = sp.sympify(formula).subs(point)
            shown = tuple(map(float, value)) if name.endswith("grad") else float(value)
            assert shown == pytest.approx(getattr(f, name)(*values), rel=1e-10)
