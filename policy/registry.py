"""The names of models, presets and rules, which saved files and experiment files both use.

To add one, register a function or class. Its annotated keyword arguments are its options.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, get_type_hints

import expfam
import policy.stopping.betting.structured
import policy.tracking.structured  # noqa: F401  These two register what serves a structure.
from policy.models.bounded import Bounded
from policy.models.event_rate import EventRate
from policy.models.unknown_variance import UnknownVariance
from policy.questions.presets.anomaly import anomaly
from policy.questions.presets.baseline import versus_baseline
from policy.questions.presets.ranking import best_arm, top_k
from policy.questions.presets.thresholding import thresholding
from policy.questions.problem import Problem
from policy.stopping.betting.options import Betting
from policy.stopping.likelihood_ratio import Concentration, Heuristic, Paper
from policy.stopping.mixture import Mixture
from policy.tracking.options import (
    CumulativeTracking,
    DirectTracking,
    Racing,
    TopTwo,
    UniformTracking,
)


class Option(NamedTuple):
    """One argument of something that is registered."""

    #: Its annotation, such as ``float`` or ``str | int``.
    type: Any
    required: bool
    default: Any


class Registry(dict[str, Callable[..., Any]]):
    """Functions or classes by name. Their first ``fixed`` arguments are not options."""

    def __init__(self, role: str, fixed: int = 0, /, **makers: Callable[..., Any]) -> None:
        self.role, self._fixed = role, fixed
        self.update(makers)

    def register(self, name: str, maker: Callable[..., Any]) -> None:
        """Give a name to a function or class."""
        if name in self:
            raise ValueError(f"the {self.role} {name!r} is registered already")
        self[name] = maker

    def maker(self, name: str) -> Callable[..., Any]:
        """Return what has a name, and refuse a name that is unknown."""
        if not isinstance(name, str) or name not in self:
            raise ValueError(f"{self.role} must be one of {list(self)}; {name!r:.80} is unknown")
        return self[name]

    def options(self, name: str) -> dict[str, Option]:
        """Return the options that go with a name."""
        maker = self.maker(name)
        types = get_type_hints(maker.__init__ if isinstance(maker, type) else maker)  # type: ignore[misc]
        return {
            each.name: Option(types.get(each.name, Any), each.default is each.empty, each.default)
            for each in list(inspect.signature(maker).parameters.values())[self._fixed :]
        }

    def name_of(self, made: object) -> str | None:
        """Return the name of an instance's class, if that is registered."""
        return next((name for name, maker in self.items() if type(made) is maker), None)

    def describe(self, made: object) -> dict[str, Any] | None:
        """Return the name and options of an instance of a registered class, or else ``None``."""
        name = self.name_of(made)
        return name and {"name": name, **{key: vars(made)[key] for key in self.options(name)}}  # type: ignore[return-value]


_CATALOGUE = {
    name: maker
    for name, maker in inspect.getmembers(expfam, inspect.isfunction)
    if maker.__module__ == "expfam.catalogue"
}
MODELS = Registry(
    "model", **_CATALOGUE, unknown_variance=UnknownVariance, bounded=Bounded, event_rate=EventRate
)
#: Functions that take families and controls.
PRESETS = Registry(
    "kind",
    2,
    best_arm=best_arm,
    top_k=top_k,
    thresholding=thresholding,
    versus_baseline=versus_baseline,
    anomaly=anomaly,
)
STOPPING = Registry(
    "stopping",
    concentration=Concentration,
    betting=Betting,
    mixture=Mixture,
    paper=Paper,
    heuristic=Heuristic,
)
TRACKING = Registry(
    "tracking",
    cumulative=CumulativeTracking,
    direct=DirectTracking,
    uniform=UniformTracking,
    racing=Racing,
    top_two=TopTwo,
)


def preset(kind: str, families: Any, controls: Any, /, **options: Any) -> Problem:
    """Return the problem that a preset makes."""
    return PRESETS.maker(kind)(families, controls, **options)
