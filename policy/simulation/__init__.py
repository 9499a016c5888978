"""Imagined experiments: many runs, recorded runs, and estimates of their length."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    """Find what pickles of the first release look for here."""
    if name in ("Simulation",):
        return vars(import_module("policy.simulation.runs"))[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
