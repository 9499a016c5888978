"""Which control to measure next."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    """Find what pickles of the first release look for here."""
    if name in ("CumulativeTracking", "DirectTracking"):
        return vars(import_module("policy.tracking.weights"))[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
