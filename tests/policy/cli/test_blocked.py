"""Blocked experiments from the command line."""

import json

import pytest

from expfam import bernoulli
from policy import TrackAndStop, best_arm
from policy.cli import main
from tests.policy.cli.experiments import experiment

SYSTEMS = [
    "Huoshan_Translate.832",
    "OPPO.1535",
    "Online-A.1574",
    "Online-B.1590",
    "Tencent_Translation.1520",
    "Tohoku-AIP-NTT.890",
    "eTranslation.737",
]


@pytest.fixture
def command(tmp_path, capsys):
    def run(name, controls, problem, *words):
        path = tmp_path / "experiment.toml"
        path.write_text(
            f"alpha = 0.05\nblocked = true\ncontrols = {json.dumps(controls)}\n"
            f'family.name = "unknown_variance"\nproblem = {{ {problem} }}\n'
        )
        assert main([name, str(path), *map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_one_translation_system_is_left(command, real_data):
    words = "--control system --value mqm_avg_score --block seg_id --ignore-unlisted"
    found = command(
        "next", SYSTEMS, 'kind = "best_arm"', real_data / "translations.txt", *words.split()
    )
    assert (found["decision"], found["model_warnings"]) == ("Tohoku-AIP-NTT.890", [])


def test_the_two_high_doses_of_nitrogen_are_confirmed(command, real_data):
    words = "--control nitro --value yield --block block --block gen"
    problem = 'kind = "versus_baseline", baseline = "0"'
    found = command(
        "next", ["0", "0.2", "0.4", "0.6"], problem, real_data / "oats.txt", *words.split()
    )
    assert (found["confirmed"], sorted(found["next"])) == (["0.4", "0.6"], ["0", "0.2"])
    assert found["comparisons"]["controls"]["0.6"]["difference"] == pytest.approx(44)


def test_plan_and_simulate_agree_on_pilot_rows(command, tmp_path):
    rows = (f"{100 * i + (-1) ** i},{100 * i + 0.5 + (-1) ** (i // 2)}" for i in range(40))
    (tmp_path / "pilot.csv").write_text("\n".join(["a,b", *rows]))
    experiment = ["a", "b"], 'kind = "best_arm"'
    plan = command("plan", *experiment, "--mean", 0, 0.5, "--sd", 1)["estimated_samples"]
    simulated = command("simulate", *experiment, "--data", tmp_path / "pilot.csv")
    assert plan == {"betting": pytest.approx(simulated["mean_stopping_time"], rel=0.25)}


@pytest.mark.parametrize(("wins", "explained"), [(430, True), (700, False)])
def test_a_verdict_ahead_of_its_interval_is_explained(run, wins, explained):
    test = TrackAndStop(best_arm(bernoulli(), list("abc")), 0.05, blocked=True)
    test.tell_totals(list("abc"), [1000] * 3, [wins, 350, 100])
    row = test.summary()[1]
    assert (row["verdict"], row["difference_high"] > 0) == ("ruled out", explained)
    assert ("one-sided" in str(test)) == explained
    toml = experiment(list("abc"), 'name = "bernoulli"', 'kind = "best_arm"', "blocked = true")
    csv = f"day,control,count,total\n1,a,1000,{wins}\n1,b,1000,350\n1,c,1000,100\n"
    out = run("next", "e.toml", "t.csv", "--block", "day", toml=toml, csv=csv).out
    assert ("one-sided" in out) == explained
