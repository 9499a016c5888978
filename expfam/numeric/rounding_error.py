"""A first-order bound on the rounding error of a formula, from the values of its steps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from expfam.arrays import ROUNDING, TINY, Floats
from expfam.numeric.float_formula import FloatFormula, filled

#: An argument's error is magnified by this much to see through the function's own rounding.
_MAGNIFICATION = 64


def with_error(formula: FloatFormula, *x: Floats) -> tuple[Floats, Floats]:
    """Return the values and bounds on their errors, which are infinite after an overflow.

    A tuple of formulas gives a row for each.
    """
    values = formula.trace(*x)
    errors: list[Any] = [0.0] * len(values)

    def own(place: int) -> Any:
        roundings = formula.roundings.get(place)
        return roundings * ROUNDING * abs(values[place]) + TINY if roundings else 0.0

    for place in formula.constants:
        errors[place] = own(place)
    for place, operation, arguments in formula.steps:
        inputs, inherited = [values[i] for i in arguments], [errors[i] for i in arguments]
        if values[place].dtype.kind == "b":
            # Other points are rounded themselves, and a float's verdict is as good as any.
            errors[place] = _in_doubt(inputs, inherited) & (x[0] % 1 == 0)
        else:
            errors[place] = _carried(operation, inputs, inherited, values[place]) + own(place)
    if isinstance(formula.result, tuple):
        value = np.array([values[place] for place in formula.result])
        error = np.array([filled(x[0], errors[place]) for place in formula.result])
    else:
        value, error = values[formula.result], errors[formula.result]
    return value, np.where(np.isfinite(value) & (error == error), error, np.inf)


def _in_doubt(inputs: list[Any], errors: list[Any]) -> Any:
    """Return where rounding may have decided a condition."""
    if inputs[0].dtype.kind == "b":
        return sum(errors) > 0
    # A step that may have been missed shows as its height over the magnification.
    return abs(inputs[0] - inputs[1]) < 2 * _MAGNIFICATION * sum(errors)


def _carried(function: Callable[..., Any], inputs: list[Any], errors: list[Any], value: Any) -> Any:
    """Return the error that a step inherits from its arguments."""
    if function in (np.add, np.subtract, np.negative, np.abs, np.maximum, np.minimum):
        return sum(errors)
    if function is filled:
        return errors[1]
    if function is np.where:
        return np.where(errors[0], np.inf, np.where(inputs[0], errors[1], errors[2]))
    if function is np.multiply:
        return abs(inputs[0]) * errors[1] + (abs(inputs[1]) + errors[1]) * errors[0]
    if function is np.divide:
        divisor = abs(inputs[1])
        error = errors[0] / divisor + abs(value) * (errors[1] / divisor)
        return np.where(errors[1] < 1e-3 * divisor, error, np.inf)
    total: Any = 0.0
    for i, error in enumerate(errors):
        if np.ndim(error) or error:
            up, down = (
                abs(function(*inputs[:i], inputs[i] + factor * error, *inputs[i + 1 :]) - value)
                for factor in (_MAGNIFICATION, -_MAGNIFICATION)
            )
            total = total + np.where(error < np.inf, np.fmax(up, down) / _MAGNIFICATION, np.inf)
    return total
