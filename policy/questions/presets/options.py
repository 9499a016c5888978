"""Checking the options that several presets share."""

from policy.arguments import real_number
from policy.errors import ProblemError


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
