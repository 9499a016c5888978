"""Help, failures and exit statuses."""

import errno
import io
import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

from policy.cli.app import COMMANDS
from policy.cli.commands import plan
from policy.cli.output import Report
from tests.benchmarks.tables import measure
from tests.policy.cli.experiments import NEXT, TOTALS, experiment

ROOT = Path(__file__).resolve().parents[3]
PLAN = ("plan", "e.toml", "--mean", 1, 2)


def spawn(*words, flags=(), stdout=subprocess.PIPE, **environment):
    return subprocess.run(
        [sys.executable, *flags, "-m", "policy.cli", *words],
        stdout=stdout,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": str(ROOT)} | environment,
        text=True,
    )


def test_help_imports_nothing_heavy():
    process = spawn("--help", flags=["-X", "importtime"])
    imported = {line.split("|")[-1].strip() for line in process.stderr.splitlines()}
    assert process.returncode == 0
    assert "policy.cli.app" in imported
    assert not imported & {"sympy", "numpy", "scipy", "matplotlib"}


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help_and_json(run, command):
    outcome = run(command, "--help")
    assert outcome.status == 0
    assert "--json" in outcome.out


def test_version(run):
    assert run("--version").out.startswith("expfam 0.")


@pytest.mark.parametrize(
    "words",
    [(), ("nxet",), ("next", "e.toml"), ("next", "e", "t", "--batch", 0), ("plan", "e", "--me", 1)],
)
def test_misuse_is_one_line_with_status_2(run, words):
    outcome = run(*words)
    assert "--help" in outcome.error
    assert outcome.status == 2


@pytest.mark.parametrize(
    "words",
    [
        (*NEXT, "--value", "bought", "--value=crashed"),
        (*NEXT, "--batch", 1, "--batch", 1),
        (*PLAN, "--mean", 3, 4),
        ("simulate", *PLAN[1:], "--seed", 0, "--seed", 1),
        ("derive", "--T", "y", "--h", "1", "--h", "y"),
        ("demo", "--plot", "a.png", "--plot", "b.png"),
    ],
)
def test_a_flag_that_takes_one_value_is_refused_a_second(run, words):
    outcome = run(*words)
    assert "may be given only once" in outcome.error
    assert outcome.status == 2


def test_patterns_that_the_shell_left_are_expanded(run):
    for name in ("[a]1.csv", "[a]2.csv", "~$a.csv"):
        Path(name).write_text("control,value\nA,1\nB,0\n")
    for pattern in ("*.csv", "[a]?.csv"):
        assert run("next", "e.toml", pattern, "--json", toml=experiment()).json["samples"] == 4
    assert "*.txt: " in run("next", "e.toml", "*.txt").error
    pilot = ("--data", "*1.csv", "--data", "*2.csv", "--runs", 1, "--json")
    assert run("simulate", "e.toml", *pilot).json["pilot"] == {"A": 2, "B": 2}


@pytest.mark.parametrize("call", ["fsync", "replace"])
@pytest.mark.parametrize(
    "command",
    [
        (*NEXT, "--report", "out.html"),
        ("simulate", "e.toml", "--mean", "0.1", "0.9", "--runs", "2", "--plot", "out.png"),
    ],
    ids=["report", "plot"],
)
def test_a_failed_write_leaves_the_earlier_file(run, monkeypatch, command, call):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device", ".draft.tmp")

    path = Path(command[-1])
    path.write_text("earlier")
    monkeypatch.setattr(os, call, refuse)
    outcome = run(*command, toml=experiment(), csv=TOTALS)
    assert outcome.error == f"expfam: error: {path}: No space left on device"
    assert path.read_text() == "earlier"
    assert sorted(os.listdir()) == ["e.toml", path.name, "t.csv"]


@pytest.mark.parametrize("method", ["write", "flush"])
def test_a_closed_pipe_on_windows_ends_quietly(run, monkeypatch, method):
    def refuse(*_):
        raise OSError(errno.EINVAL, "Invalid argument")

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", type("Pipe", (io.StringIO,), {method: refuse})())
        outcome = run(*NEXT, toml=experiment(), csv=TOTALS)
    assert (outcome.status, outcome.err) == (141, "")


def test_files_that_cannot_be_read(run):
    assert "absent.toml: No such file" in run("next", "absent.toml", "t.csv").error
    assert "t.csv: No such file" in run("next", "e.toml", "t.csv", toml=experiment()).error
    assert "is a folder" in run("next", "e.toml", ".").error
    assert "not both" in run("next", "e.toml", "t.csv", "--value", "a", "--total", "b").error


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "interrupted"),
        (MemoryError(), 1, "not enough memory"),
        (ValueError("two\n  lines"), 1, "two lines"),
        (KeyError("x"), 1, "KeyError: 'x'"),
    ],
)
def test_any_failure_is_one_line(run, monkeypatch, failure, status, message):
    def fail(arguments):
        raise failure

    monkeypatch.setattr(plan, "run", fail)
    outcome = run(*PLAN)
    assert (outcome.status, outcome.error) == (status, f"expfam: error: {message}")


@pytest.mark.filterwarnings("default")
def test_a_python_warning_is_one_line(run, monkeypatch):
    def warn(arguments):
        warnings.warn("take care", stacklevel=1)
        return Report({}, [])

    monkeypatch.setattr(plan, "run", warn)
    assert run(*PLAN).err == "expfam: warning: take care\n"


@pytest.mark.skipif(os.name != "posix", reason="needs EPIPE")
def test_a_closed_pipe_ends_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    process = spawn("--version", stdout=writing)
    os.close(writing)
    assert (process.returncode, process.stderr) == (141, "")


@pytest.mark.slow
def test_a_terminal_that_cannot_show_a_name_still_gets_the_result(run):
    run("--version", toml=experiment(["表", "B"]), csv="control,value\n")
    process = spawn("next", "e.toml", "t.csv", PYTHONIOENCODING="ascii")
    assert (process.returncode, process.stderr) == (0, "")
    assert "\\u8868" in process.stdout


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs the peak memory of a process")
@pytest.mark.parametrize("stopping", ["concentration", "mixture", "betting"])
def test_ten_thousand_controls_fit_in_a_gigabyte(run, monkeypatch, stopping):
    rows = "".join(f"{control},1000,{200 + control * 7 % 400}\n" for control in range(10_000))
    run("--version", toml=experiment(10_000, top=f'stopping = "{stopping}"'), csv=TOTALS + rows)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    printed, cost = measure(*NEXT, "--json")
    assert json.loads(printed)["samples"] == 10_000_000
    assert cost.megabytes < 950
