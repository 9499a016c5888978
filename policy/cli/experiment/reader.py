"""Read an experiment file into the objects of the library."""

import argparse
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from zlib import crc32

from policy import Problem, TrackAndStop
from policy.cli.errors import InputError
from policy.cli.experiment.assumptions import Assumption, read_assumptions, sentences
from policy.cli.experiment.document import (
    SETTINGS,
    Section,
    is_integer,
    is_number,
    is_numbers,
    read_document,
)
from policy.cli.experiment.families import read_families
from policy.cli.experiment.problems import read_problem, unstated_spaces
from policy.questions.problem import question_of
from policy.questions.truth import Supposed
from policy.registry import STOPPING, TRACKING, Registry
from policy.report.sentences import about_clipping, claim, has_allowance
from policy.report.wording import wording_of
from policy.tables.errors import plural, quote
from policy.tables.names import tidy

MAX_CONTROLS = 10_000


@dataclass(frozen=True)
class Experiment:
    """The content of an experiment file."""

    #: The keyword arguments that `TrackAndStop` and `simulate` share.
    settings: dict[str, Any]
    #: A test with those settings, and no data yet.
    test: TrackAndStop
    #: The name of the stopping rule.
    stopping: str
    assumptions: list[Assumption]
    #: What the file leaves to a default that may not be meant.
    warnings: list[str]

    @property
    def problem(self) -> Problem:
        return self.test.problem

    @property
    def controls(self) -> Sequence[Any]:
        return self.problem.controls

    @property
    def alpha(self) -> float:
        return self.settings["alpha"]

    @property
    def max_samples(self) -> int | None:
        return self.settings.get("max_samples")

    @property
    def tracking(self) -> str:
        """The name of the tracking rule, which the library chooses if the file does not."""
        rule = self.test._run.setting.tracking
        return (TRACKING.describe(rule) or {"name": type(rule).__name__})["name"]

    def state(self, arguments: argparse.Namespace) -> dict[str, Any]:
        """The keyword arguments for the truth that the command line supposes."""
        state = {key: x for key in Supposed._fields if (x := vars(arguments)[key]) is not None}
        for key in ("sd", "exposure"):
            if len(state.get(key, ())) == 1:
                state[key] = state[key] * len(self.controls)
        pairs = all("quantity" in assumption.section for assumption in self.assumptions)
        for key, values in state.items():
            if pairs and key in ("natural", "parameter"):
                if len(values) != 2 * len(self.controls):
                    raise InputError(
                        f"--{key} needs two numbers for each control, one after another"
                    )
                state[key] = list(zip(values[::2], values[1::2], strict=True))
            elif key != "unknowns" and len(values) != len(self.controls):
                raise InputError(
                    f"--{key} has {plural(len(values), 'number')}, but the experiment has "
                    f"{plural(len(self.controls), 'control')}"
                )
        return state

    def by_control(self, values: Iterable[Any]) -> dict[Any, Any]:
        """Values in the order of the controls, keyed by them."""
        return dict(zip(self.controls, values, strict=True))

    def ordered(self, answer: Any) -> Any:
        """An answer as it is reported: a set becomes a list, in the order of the controls."""
        if not isinstance(answer, frozenset):
            return answer
        if not question_of(self.problem).answers.about_controls:
            return sorted(answer)
        return [control for control in self.controls if control in answer]

    def spoken(self, answer: Any) -> str:
        """An answer, or several, in words."""
        if isinstance(answer, frozenset | list):
            return ", ".join(map(str, self.ordered(answer))) or "none of the controls"
        return str(answer)

    def claim(self, answer: Any) -> str:
        """An answer in words, with what qualifies it, such as a tolerance or its formula."""
        notes = wording_of(self.problem).notes(answer)
        if has_allowance(self.problem):
            notes = [claim(self.problem, answer)]
        return self.spoken(answer) + (f" ({', '.join(notes)})" if notes else "")

    def sentences(self) -> list[str]:
        """What is assumed, for people."""
        wording = wording_of(self.problem)
        measure = wording.parameter or "mean"
        about = [f"The question is about {measure}, not the mean."] * (measure != "mean")
        blocks = ["Controls are compared only within blocks."] * self.test.blocked
        models = sentences(self.assumptions) + about_clipping(self.problem)
        return models + wording.knowledge() + about + blocks

    def qualified(self, guarantee: str) -> str:
        """A guarantee, with a caveat if the file leaves part of the model to a default."""
        caveat = " It rests on defaults that the file does not state: see the warnings."
        return guarantee + caveat * bool(self.warnings and self.test.proved)


def read_experiment(path: Path) -> Experiment:
    """Read and check a file. Every refusal names the file and the section at fault."""
    top = read_document(path)
    try:
        return _read(top)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(top: Section) -> Experiment:
    if not top.content:
        raise top.error("the file is empty; it needs alpha, controls, [family] and [problem]")
    rules = {"stopping": STOPPING, "tracking": TRACKING}
    tunable = {n: key for key, known in rules.items() for n in known if known.options(n)}
    # The bets follow from the problem, so that nobody tries two sets of them on the same data.
    tunable.pop("betting", None)
    top.allow([*SETTINGS, "family", "families", "problem", *tunable])
    _refuse_misplaced_keys(top)
    alpha = top.take("alpha", lambda v: is_number(v) and 0 < v < 1, "a number between 0 and 1")
    controls = _read_controls(top)
    names = {key: top.choice(key, known) for key, known in rules.items() if key in top}
    names.setdefault("stopping", "betting")
    for name, key in tunable.items():
        if name in top and names.get(key) != name:
            raise top.error(f'a [{name}] section needs {key} = "{name}"')
    settings: dict[str, Any] = {"alpha": alpha, "tracking": None, "costs": None}
    settings |= {key: _read_rule(top, rules[key], name, controls) for key, name in names.items()}
    if "max_samples" in top:
        settings["max_samples"] = top.count("max_samples")
    if "costs" in top:
        settings["costs"] = _read_costs(top, controls)
    settings["blocked"] = "blocked" in top and top.typed("blocked", bool)
    question, models = top.section("problem"), read_families(top, controls)
    problem = read_problem(question, models, controls)
    with top.blamed():
        test = TrackAndStop(problem, **settings)
    # The command keeps no state, so the order of a block follows from the experiment itself.
    test._run.setting = replace(test._run.setting, seed=crc32(ascii(top.content).encode()))
    assumptions = read_assumptions(top, controls, models)
    warnings = [warning for assumption in assumptions for warning in assumption.warnings()]
    warnings += unstated_spaces(question, problem)
    return Experiment(settings, test, names["stopping"], assumptions, warnings)


def _read_rule(top: Section, registry: Registry, name: str, controls: Sequence[str | int]) -> Any:
    """A rule, with the options in the section that has its name."""
    section = top.section(name) if name in top else Section({}, name)
    if name in top and list(registry.options(name)) == ["mean_range"]:
        options = {"mean_range": _read_mean_range(section, controls)}
    else:
        options = section.options(registry.options(name))
    with section.blamed():
        return registry[name](**options)


def _read_costs(top: Section, controls: Sequence[str | int]) -> list[float]:
    if not isinstance(top.content["costs"], dict):
        return top.take("costs", is_numbers, "a list of numbers, or a table of them by control")
    section, names = top.section("costs"), [str(control) for control in controls]
    section.allow(dict.fromkeys(names))
    return [section.typed(name, float) for name in names]


def _refuse_misplaced_keys(top: Section) -> None:
    """In TOML, a key written at the end of the file belongs to the last section."""
    for name in ("family", "problem", "mixture"):
        content = top.content.get(name)
        for key in ("alpha", "controls"):
            if isinstance(content, dict) and key in content and key not in top:
                raise top.section(name).misplaced(key)


def _read_controls(top: Section) -> list[str | int]:
    def acceptable(value: Any) -> bool:
        if isinstance(value, list):
            return all(is_integer(name) or (isinstance(name, str) and tidy(name)) for name in value)
        return is_integer(value)

    expected = 'a list of names or integers, such as ["A", "0.5", 7], or how many there are'
    given = top.take("controls", acceptable, expected)
    size = len(given) if isinstance(given, list) else given
    if not 1 <= size <= MAX_CONTROLS:
        raise top.error(f"there are {size:,} controls; there can be from 1 to {MAX_CONTROLS:,}")
    controls = given if isinstance(given, list) else list(range(given))
    name, times = Counter(tidy(str(control)) for control in controls).most_common(1)[0]
    if times > 1:
        raise top.error(f"the control {quote(name)} is listed {times} times")
    return controls


def _read_mean_range(section: Section, controls: Sequence[str | int]) -> Any:
    def pair(source: Section, key: str) -> tuple[float, float]:
        low, high = source.take(
            key, lambda v: is_numbers(v) and len(v) == 2 and v[0] < v[1], "a pair [low, high]"
        )
        return low, high

    section.allow(["mean_range"])
    if not isinstance(section.content.get("mean_range"), dict):
        return pair(section, "mean_range")
    ranges, names = section.section("mean_range"), [str(control) for control in controls]
    ranges.allow(names)
    return [pair(ranges, name) if name in ranges else None for name in names]
