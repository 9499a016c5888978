"""Read an experiment file into the objects of the library."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from expfam import y
from policy import Mixture, Problem
from policy.cli.errors import InputError, plural, quote
from policy.cli.experiment.document import (
    TOP_KEYS,
    Section,
    is_integer,
    is_number,
    is_numbers,
    read_document,
)
from policy.cli.experiment.families import read_families
from policy.cli.experiment.problems import KINDS, read_problem
from policy.tables.names import tidy

MAX_CONTROLS = 10_000
PROVED_RULES = ("concentration", "mixture")
STOPPING_RULES = (*PROVED_RULES, "paper", "heuristic")
TRACKING_RULES = ("cumulative", "direct", "uniform")


@dataclass(frozen=True)
class Experiment:
    """The content of an experiment file."""

    problem: Problem
    kind: str
    tolerance: float
    alpha: float
    stopping: str
    tracking: str
    max_samples: int | None
    mixture: Mixture | None

    @property
    def controls(self) -> Sequence[Any]:
        return self.problem.controls

    def rule(self, name: str) -> Any:
        """A stopping rule by name, with the file's priors if it is the mixture."""
        return self.mixture if name == "mixture" and self.mixture is not None else name

    def settings(self) -> dict[str, Any]:
        """The keyword arguments that `TrackAndStop` and `simulate` share."""
        limit = {} if self.max_samples is None else {"max_samples": self.max_samples}
        stopping = self.rule(self.stopping)
        return {"alpha": self.alpha, "stopping": stopping, "tracking": self.tracking, **limit}

    def state(self, mean: list[float] | None, natural: list[float] | None) -> dict[str, Any]:
        """The keyword argument for a supposed truth, given in one of two ways."""
        key, values = ("mean", mean) if mean is not None else ("natural", natural or [])
        if len(values) != len(self.controls):
            raise InputError(
                f"--{key} has {plural(len(values), 'number')}, but the experiment has "
                f"{plural(len(self.controls), 'control')}"
            )
        return {key: values}

    def by_control(self, values: Iterable[Any]) -> dict[Any, Any]:
        """Values in the order of the controls, keyed by them."""
        return dict(zip(self.controls, values, strict=True))

    def ordered(self, answer: Any) -> Any:
        """An answer as it is reported: a set becomes a list, in the order of the controls."""
        if not isinstance(answer, frozenset):
            return answer
        if self.kind == "regions":
            return sorted(answer)
        return [control for control in self.controls if control in answer]

    def spoken(self, answer: Any) -> str:
        """An answer, or a set of them, in words."""
        if isinstance(answer, frozenset):
            return ", ".join(map(str, self.ordered(answer))) or "none of the controls"
        return str(answer)

    def claim(self, answer: Any) -> str:
        """An answer in words, with the tolerance that weakens it."""
        slack = f" (within {self.tolerance:g} of the best mean)" if self.tolerance else ""
        return self.spoken(answer) + slack

    def statistics_other_than_y(self) -> list[str]:
        """The distinct T(y) whose mean is not the plain average of the observations."""
        statistics = dict.fromkeys(family.symbolic.T for family in self.problem.families)
        return [str(statistic) for statistic in statistics if statistic != y]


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
    top.allow(TOP_KEYS)
    _refuse_misplaced_keys(top)
    alpha = top.take("alpha", lambda v: is_number(v) and 0 < v < 1, "a number between 0 and 1")
    stopping = top.choice("stopping", STOPPING_RULES, default="concentration")
    tracking = top.choice("tracking", TRACKING_RULES, default="cumulative")
    max_samples = top.count("max_samples") if "max_samples" in top else None
    controls = _read_controls(top)
    mixture = None
    if "mixture" in top:
        if stopping != "mixture":
            raise top.error('a [mixture] section needs stopping = "mixture"')
        mixture = _read_mixture(top.section("mixture"), controls)
    question = top.section("problem")
    problem = read_problem(question, read_families(top, controls), controls)
    kind = question.choice("kind", KINDS)
    tolerance = question.content.get("tolerance", 0)
    return Experiment(problem, kind, tolerance, alpha, stopping, tracking, max_samples, mixture)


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


def _read_mixture(section: Section, controls: Sequence[str | int]) -> Mixture:
    def pair(source: Section, key: str) -> tuple[float, float]:
        low, high = source.take(
            key, lambda v: is_numbers(v) and len(v) == 2 and v[0] < v[1], "a pair [low, high]"
        )
        return low, high

    section.allow(["mean_range"])
    mean_range: Any
    if isinstance(section.content.get("mean_range"), dict):
        ranges = section.section("mean_range")
        names = [str(control) for control in controls]
        ranges.allow(names)
        mean_range = [pair(ranges, name) if name in ranges else None for name in names]
    else:
        mean_range = pair(section, "mean_range")
    with section.blamed():
        return Mixture(mean_range=mean_range)
