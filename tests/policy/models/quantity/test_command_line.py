"""A quantity in an experiment file."""

import json

import numpy as np
import pytest

from policy.cli import main

GAMMA = 'name = "gamma"\nquantity = "shape * scale"'
DENSITY = """density = "t^(k-1) * exp(-t/s) / (Gamma(k) * s^k)"
variable = "t"
support = "(0, oo)"
"""
TWO = DENSITY + 'parameters = { k = "(0, oo)", s = "(0, oo)" }\nquantity = "k*s"'
ONE = DENSITY + 'parameter = "s"\nwithin = "(0, oo)"\nconstants = { k = 2 }'
VALUES = np.random.default_rng(0).gamma(2, [1, 0.4], (150, 2))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(family, command):
        monkeypatch.chdir(tmp_path)
        top = 'alpha = 0.05\nstopping = "betting"\ncontrols = ["a", "b"]\n'
        (tmp_path / "e.toml").write_text(f'{top}[family]\n{family}\n[problem]\nkind = "best_arm"')
        np.savetxt("o.csv", VALUES, delimiter=",", header="a,b", comments="")
        main(command.split())
        return capsys.readouterr()

    return run


@pytest.mark.slow
@pytest.mark.parametrize("family", [GAMMA, TWO, ONE], ids=["name", "density", "one parameter"])
def test_a_table_is_decided(run, family):
    found = json.loads(run(family, "next e.toml o.csv --json").out)
    assert found["decision"] == "a"
    assert [*found["means"].values()] == pytest.approx(VALUES.mean(axis=0))


@pytest.mark.slow
def test_a_variable_by_another_name_is_still_its_own_statistic(run):
    out = run(ONE, "next e.toml o.csv").out
    assert "t in (0, oo)" in out
    assert "Means are of" not in out


@pytest.mark.slow
def test_a_plan_takes_two_parameters_for_each_control(run):
    assert "4 0.25" in run(GAMMA, "plan e.toml --parameter 2 1 4 0.25").out
    assert "two numbers" in run(GAMMA, "plan e.toml --parameter 2 1").err


def test_a_missing_or_unserved_quantity_is_refused(run):
    assert "add a 'quantity'" in run('name = "gamma"', "next e.toml o.csv").err
    assert "not lines" in run(GAMMA.replace("scale", "scale^2"), "next e.toml o.csv").err
