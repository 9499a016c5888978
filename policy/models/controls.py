"""The controls of an experiment, each with its model."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

import policy.models.exponential_family  # noqa: F401  It registers the model of a family.
from policy.arguments import Control, Floats
from policy.arguments.labels import by_control, control_names, labels_of
from policy.errors import ProblemError
from policy.models.base import Model, model_of
from policy.models.rows import EXPOSURES
from policy.models.space import Space
from policy.models.state import Truth

#: One model for all controls, or a sequence or mapping of them.
Families = Any
Controls = int | Iterable[Control]


class Models:
    """The controls' names and models."""

    #: What is known beforehand about how the controls are tied together, and the names it uses.
    structure: Any = None
    unknowns: tuple[Control, ...] = ()

    def __init__(self, stated: Sequence[Any], names: tuple[Control, ...]) -> None:
        self.names, self.stated, self.size = names, tuple(stated), len(names)
        made: dict[int, tuple[Model, list[int]]] = {}
        for row, one in enumerate(stated):
            if id(one) not in made:
                made[id(one)] = model_of(one), []
            made[id(one)][1].append(row)
        self.each = [made[id(one)][0] for one in stated]
        #: Each distinct model, with the controls that have it.
        self.groups = list(made.values())
        distinct = [model for model, _ in self.groups]
        #: The exponential family of each control, or nothing unless every control follows one.
        self.own_families = self.stated if all(model.own_family for model in distinct) else ()
        self.moments = max(model.moments for model in distinct)
        #: The names of the further sums that any of the models keeps.
        self.further = tuple(dict.fromkeys(name for model in distinct for name in model.further))
        if len({EXPOSURES in model.further for model in distinct}) > 1:
            raise ProblemError("if one control has the model EventRate, all of them must have it")
        self.space = Space([model.family for model in self.each])
        self.mean_low, self.mean_high = np.array([one.mean_range for one in stated], float).T[
            ..., None
        ]
        #: The controls that are measured first, since their means determine all the others.
        self.spanning = [True] * self.size
        self.fewest = max(model.fewest for model in distinct)
        #: The fraction by which the sample grows between looks, if bets are slow to work out.
        self.rest = max(getattr(model.stated, "rest", 0.0) for model in distinct)

    def natural_at(self, unknowns: Any) -> Floats:
        """Return the natural parameters at values of the unknowns."""
        raise ProblemError("this problem has no unknowns or features; give the truth as mean=")

    def require_distinct(self, rows: Iterable[int]) -> None:
        """Refuse a structure under which one of some controls always has the mean of another."""

    def admitted(self, truth: list[Truth]) -> list[Truth]:
        """Return a state that obeys the structure exactly, or refuse one that is far from it."""
        return truth

    def parameters(self, means: Floats) -> Floats:
        """Return the usual parameters at means, a row for each control; NaN where there is none."""
        parameters = np.empty(means.shape)
        for model, rows in self.groups:
            parameters[rows] = model.parameters(means[rows])
        return parameters

    def parameter_range(self, row: int) -> tuple[float, float]:
        """Return the range of a control's usual parameter, and refuse if it has none."""
        if (ends := self.each[row].parameter_range()) is None:
            raise ProblemError(
                f"the family of control {self.names[row]!r} ({self.stated[row].name}) has no usual "
                "parameter. Use means, or make the family with Family.from_density"
            )
        return ends

    def mean_at(self, row: int, parameter: Floats) -> Floats:
        """Return a control's mean of T(y) at values of its usual parameter."""
        model = self.each[row]
        return np.asarray(model.family.mean(model.natural_at(parameter)))


def models_of(families: Families, controls: Controls | None) -> Models:
    """Match the families that a user gave with the controls."""
    labels = labels_of(families)
    if labels is None and not isinstance(families, list | tuple):
        names = control_names(1 if controls is None else controls)
        return Models([families] * len(names), names)
    names = control_names(labels or len(families) if controls is None else controls)
    listed = by_control(families, names, "families", ProblemError)
    if len(listed) != len(names):
        raise ProblemError(f"there are {len(names)} controls but {len(listed)} families")
    return Models(listed, names)
