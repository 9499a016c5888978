"""Checking the models, controls and options that a problem is made from."""

from collections.abc import Iterable, Mapping, Sequence, Set
from numbers import Integral
from typing import Any

import numpy as np

from expfam import Family
from policy.arguments import Control, Floats, real_number, whole_number
from policy.arguments.labels import by_control, labels_of
from policy.errors import ProblemError
from policy.models.base import FreeVariance, Model, Models
from policy.models.exponential_family import constant_variance

Families = Model | Sequence[Model] | Mapping[Any, Model]
Controls = int | Iterable[Control]


def layout(families: Families, controls: Controls | None) -> tuple[Models, tuple[Control, ...]]:
    """Match the families with the controls."""
    labels = labels_of(families)
    several = labels is not None or isinstance(families, list | tuple)
    if controls is None:
        controls = labels or (len(families) if several else 1)  # type: ignore[arg-type]
    names = _names(controls)
    listed = by_control(families, names, "families", ProblemError) if several else [families]
    for family in listed:
        if isinstance(family, type) or not isinstance(family, Family | FreeVariance):
            hint = f"; call it, as in {family.__name__}()" if hasattr(family, "__name__") else ""
            raise TypeError(
                f"families must be a Family or a list of them, not {family!r:.80}{hint}"
            )
    if several and len(listed) != len(names):
        raise ProblemError(f"there are {len(names)} controls but {len(listed)} families")
    return Models(listed if several else listed * len(names)), names


def _names(controls: Any) -> tuple[Control, ...]:
    if isinstance(controls, str | bytes | Set):
        raise TypeError(f"controls must be a number or a list of names, not {controls!r:.80}")
    if not isinstance(controls, Iterable):
        return tuple(range(whole_number(controls, "the number of controls")))
    names: dict[Control, None] = {}
    for name in controls:
        if isinstance(name, bool) or not isinstance(name, str | Integral):
            raise TypeError(f"a control's name must be text or an integer, not {name!r:.80}")
        if name in names:
            raise ProblemError(f"the control {name!r} is listed twice")
        names[str(name) if isinstance(name, str) else int(name)] = None
    if not names:
        raise ProblemError("a problem needs at least one control")
    return tuple(names)


def flag(value: bool, name: str) -> bool:
    """Return an option that is true or false."""
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def tolerance_of(tolerance: float) -> float:
    """Return a tolerance that is not negative."""
    tolerance = real_number(tolerance, "tolerance")
    if tolerance < 0:
        raise ProblemError(f"tolerance must be at least 0, not {tolerance:g}")
    return tolerance


def by_parameter(space: str) -> bool:
    """Say whether a preset's ``space`` is the usual parameter, and not the mean."""
    if space not in ("mean", "parameter"):
        raise ProblemError(f"space must be 'mean' or 'parameter', not {space!r}")
    return space == "parameter"


def parameter_range(model: Model, control: Control) -> tuple[float, float]:
    """Return the range of the usual parameter, which is the mean where the variance is free."""
    if not isinstance(model, Family):
        return model.mean_range
    if model.parameter is None:
        raise ProblemError(
            f"the family of control {control!r} ({model.name}) has no usual parameter. Use means, "
            "or make the family with Family.from_density"
        )
    return model.parameter_range


def mean_at(model: Model, parameter: Any) -> Floats:
    """Return the mean of T(y) at values of the usual parameter."""
    if not isinstance(model, Family):
        return np.asarray(parameter, dtype=float)
    return np.asarray(model.mean(model.to_natural(parameter)))


def variance_ratios(models: Models, controls: tuple[Control, ...]) -> Floats:
    """Return each control's variance over the first one's at equal means, or refuse to compare."""
    first = models.space.families[0]
    ratios = np.ones((len(controls), 1))
    for row, family in enumerate(models.space.families):
        if family == first:
            continue
        variance, base = constant_variance(family), constant_variance(first)
        if variance is None or base is None:
            raise ProblemError(
                f"controls {controls[0]!r} and {controls[row]!r} have different families "
                f"({models.each[0].name} and {models.each[row].name}). Across families, one mean "
                "being above another need not be a convex set of natural parameters, so the "
                "ranking cannot be solved exactly. Use one family, or Gaussians with known "
                "variances, or state the hypotheses as a Problem over boxes of means."
            )
        ratios[row] = variance / base
    return ratios
