"""Checking the numbers that users give for each control: a true state, and costs."""

from typing import Any

import numpy as np

from policy.arguments import Floats, real_array
from policy.arguments.labels import by_control
from policy.errors import ProblemError
from policy.problems.geometry import Geometry, Truth
from policy.problems.layout import parameter_range


def column(geometry: Geometry, given: Any, name: str) -> Floats:
    """Return one number for each control as a column, matched by label if they have labels."""
    size = len(geometry.controls)
    given = by_control(given, geometry.controls, name, ProblemError)
    values = np.atleast_1d(real_array(given, name))
    if values.shape != (size,):
        raise ProblemError(
            f"{name} needs one value for each of the {size} controls, but has shape {values.shape}"
        )
    return values[:, None]


def costs_of(geometry: Geometry, costs: Any) -> Floats | None:
    """Return the column of costs, if there are any."""
    if costs is None:
        return None
    values = column(geometry, costs, "costs")
    if not (values.min() > 0 and values.max() < 1e15 * values.min()):
        raise ProblemError(
            f"costs must be positive and finite, and within a factor of 1e15 of each other, not "
            f"{values[:, 0].tolist()!r:.200}"
        )
    return values


def state_of(
    geometry: Geometry, mean: Any = None, natural: Any = None, parameter: Any = None, sd: Any = None
) -> Truth:
    """Check a state of nature given in one of three ways, and return it in full."""
    ways = {"mean": mean, "natural": natural, "parameter": parameter}
    given = [name for name, values in ways.items() if values is not None]
    if len(given) != 1:
        raise ProblemError("give the true state as exactly one of mean and natural, or parameter")
    name, models = given[0], geometry.models
    if name == "natural" and models.any_free:
        raise ProblemError("UnknownVariance and Bounded have no natural parameter; give mean")
    values = column(geometry, ways[name], name)
    for row, (control, model) in enumerate(zip(geometry.controls, models.each, strict=True)):
        if name == "parameter":
            low, high = parameter_range(model, control)
        else:
            low, high = model.mean_range if name == "mean" else model.natural_range
        if not low < values[row, 0] < high:
            raise ProblemError(
                f"{name} = {values[row, 0]:g} for control {control!r} must lie strictly inside "
                f"({low:g}, {high:g}), the range for the {model.name} family"
            )
        if name == "parameter" and not models.free[row]:
            values[row] = model.to_natural(values[row])
    if name == "mean":
        return Truth(values, geometry.space.natural(values), _variances(geometry, values, sd))
    means = geometry.space.mean(values)
    return Truth(means, values, _variances(geometry, means, sd))


def _variances(geometry: Geometry, means: Floats, sd: Any) -> Floats | None:
    models = geometry.models
    if not models.any_free:
        if sd is not None:
            raise ProblemError("sd is for UnknownVariance and Bounded; a family fixes its own")
        return None
    if sd is not None:
        sd = column(geometry, [sd] * len(means) if np.isscalar(sd) else sd, "sd")
    variances = np.ones(means.shape)
    for row in np.flatnonzero(models.free):
        control, widest = geometry.controls[row], models.each[row].widest_variance(means[row, 0])
        if sd is None and np.isinf(widest):
            raise ProblemError(f"give sd, the standard deviation of control {control!r}")
        if sd is not None and not (0 < sd[row, 0] <= min(widest**0.5 * (1 + 1e-9), 1e150)):
            raise ProblemError(
                f"sd = {sd[row, 0]:g} for control {control!r} must be positive and finite, and at "
                f"most {widest**0.5:g}, the widest spread that goes with its mean"
            )
        variances[row] = widest if sd is None else sd[row] ** 2
    return variances
