"""Checking the numbers that users give for each control: a true state, and costs."""

from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats, real_array
from policy.arguments.labels import by_control
from policy.errors import ProblemError
from policy.models.controls import Models, Truth
from policy.models.exposures import require_exposures


def column(models: Models, given: Any, name: str) -> Floats:
    """Return one number for each control as a column, matched by label if they have labels."""
    values = np.atleast_1d(real_array(by_control(given, models.names, name, ProblemError), name))
    if values.shape != (models.size,):
        raise ProblemError(
            f"{name} needs one value for each of the {models.size} controls, but has shape "
            f"{values.shape}"
        )
    return values[:, None]


def costs_of(models: Models, costs: Any) -> Floats | None:
    """Return the column of costs, if there are any."""
    if costs is None:
        return None
    values = column(models, costs, "costs")
    if not (values.min() > 0 and values.max() < 1e15 * values.min()):
        raise ProblemError(
            f"costs must be positive and finite, and within a factor of 1e15 of each other, not "
            f"{values[:, 0].tolist()!r:.200}"
        )
    return values


class Supposed(NamedTuple):
    """A true state as a user gives it, in exactly one of the first four ways."""

    mean: Any = None
    natural: Any = None
    parameter: Any = None
    unknowns: Any = None
    sd: Any = None
    exposure: Any = None


def state_of(models: Models, supposed: Supposed) -> Truth:
    """Check a state of nature, and return it in full."""
    ways = supposed._asdict()
    sd, exposure = ways.pop("sd"), ways.pop("exposure")
    given = [name for name, values in ways.items() if values is not None]
    if len(given) != 1:
        raise ProblemError(
            "give the true state as exactly one of mean and natural, or parameter, or unknowns"
        )
    name = given[0]
    if name == "unknowns":
        name, ways["natural"] = "natural", models.natural_at(supposed.unknowns)[:, 0]
    if name == "natural" and not all(m.exact or m.has_nuisance for m in models.each):
        raise ProblemError("only a Family has a natural parameter; give mean")
    stated, nuisances = _members(models, ways[name], name)
    values = column(models, stated, name)
    for row, (control, model) in enumerate(zip(models.names, models.each, strict=True)):
        if model.has_nuisance:
            continue
        if name == "parameter":
            low, high = models.parameter_range(row)
        else:
            low, high = model.stated.mean_range if name == "mean" else model.family.natural_range
        if not low < values[row, 0] < high:
            raise ProblemError(
                f"{name} = {values[row, 0]:g} for control {control!r} must lie strictly inside "
                f"({low:g}, {high:g}), the range for the {model.stated.name} family"
            )
        if name == "parameter":
            values[row] = model.natural_at(values[row])
    if name == "mean":
        return models.admitted(
            Truth(values, models.space.natural(values), _variances(models, values, sd, exposure))
        )
    means = models.space.mean(values)
    variances = _variances(models.given(nuisances), means, sd, exposure)
    return models.admitted(Truth(means, values, variances, nuisances))


def _members(models: Models, given: Any, name: str) -> tuple[Any, Floats | None]:
    """Put its mean in the place of each pair of parameters, and return the nuisances too."""
    if not models.has_nuisance:
        return given, None
    listed = by_control(given, models.names, name, ProblemError)
    listed = list(listed) if np.iterable(listed) else [listed]
    if models.size == 1 and len(listed) == 2:
        listed = [listed]
    if len(listed) != models.size:
        raise ProblemError(f"{name} needs an entry for each of the {models.size} controls")
    nuisances = np.zeros((models.size, 1))
    for row, model in enumerate(models.each):
        try:
            if model.has_nuisance:
                listed[row], nuisances[row] = model.member(name, listed[row])
        except ValueError as error:
            raise ProblemError(f"control {models.names[row]!r}: {error}") from None
    return listed, nuisances


def _variances(models: Models, means: Floats, sd: Any, exposure: Any) -> Floats | None:
    if models.timed or exposure is not None:
        return 1 / _exposures(models, sd, exposure)
    if sd is not None and all(model.exact or model.has_nuisance for model in models.each):
        raise ProblemError("sd is for UnknownVariance and Bounded; a family fixes its own")
    if models.exact:
        return None
    if sd is not None:
        sd = column(models, [sd] * len(means) if np.isscalar(sd) else sd, "sd")
    variances = np.ones(means.shape)
    for row, model in enumerate(models.each):
        try:
            variances[row] = model.true_variance(means[row, 0], None if sd is None else sd[row, 0])
        except ValueError as error:
            raise ProblemError(f"control {models.names[row]!r}: {error}") from None
    return variances


def _exposures(models: Models, sd: Any, exposure: Any) -> Floats:
    if not models.timed:
        raise ProblemError("exposure is for EventRate, and these controls take none")
    if exposure is None or sd is not None:
        raise ProblemError(
            "EventRate needs exposure, which is how long each measurement lasts, and takes no sd"
        )
    values = column(
        models, [exposure] * models.size if np.isscalar(exposure) else exposure, "exposure"
    )
    try:
        require_exposures(values)
    except ValueError as error:
        raise ProblemError(str(error)) from None
    return values
