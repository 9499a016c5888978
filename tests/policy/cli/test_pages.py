"""The pages about the command line, followed as a reader would follow them."""

import doctest
import re
import shlex
import shutil
import tomllib
from itertools import count
from pathlib import Path

import pytest

from policy.cli.app import COMMANDS

DOCS = Path(__file__).resolve().parents[3] / "docs"
BLOCK = re.compile(r"([^\n]*)\n\n```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def blocks(page):
    """Each fenced block as the line that introduces it, its language and its text."""
    return BLOCK.findall((DOCS / page).read_text(encoding="utf-8"))


def follow(run, page):
    """Save the page's files and run its commands. Return what each printed."""
    printed = []
    for lead, language, text in blocks(page):
        if match := re.search(r"(save this as|add these rows to) `(.+)`:$", lead, re.IGNORECASE):
            mode = "a" if "rows" in match[1] else "x"
            with open(match[2], mode, encoding="utf-8") as file:
                file.write(text)
        elif language == "console":
            command, shown = text.split("\n", 1)
            outcome = run(*shlex.split(command.removeprefix("$ expfam ")))
            assert outcome.status == 0, outcome.err
            printed.append(outcome.err + outcome.out)
            matches = doctest.OutputChecker().check_output(shown, printed[-1], doctest.ELLIPSIS)
            assert matches, f"{command}\n{printed[-1]}"
    assert len(printed) == (DOCS / page).read_text(encoding="utf-8").count("$ expfam ")
    return printed


def test_the_tutorial_leads_from_an_empty_folder_to_a_decision(run):
    assert any("Decision: soaked" in text for text in follow(run, "experiment.md"))


def test_the_commands_of_the_reference_print_what_it_shows(run):
    shutil.copytree(DOCS / "example", ".", dirs_exist_ok=True)
    assert follow(run, "cli.md")


@pytest.mark.parametrize(
    "text", [text for _, kind, text in blocks("cli.md") if kind == "toml"], ids=count()
)
def test_each_experiment_file_of_the_reference_can_be_run(run, text):
    result = run("next", "e.toml", "t.csv", "--json", toml=text, csv="control,value\n").json
    assert result["next"] == [tomllib.loads(text)["controls"][0]]


@pytest.mark.parametrize("command", COMMANDS)
def test_the_reference_names_every_flag(run, command):
    page = (DOCS / "cli.md").read_text(encoding="utf-8")
    flags = set(re.findall(r"--[A-Za-z][\w-]*", run(command, "--help").out))
    assert flags <= set(re.findall(r"--[A-Za-z][\w-]*", page))
