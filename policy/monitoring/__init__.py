"""Watching a live test: heuristic checks of its model, and its summary as a table."""

from policy.monitoring.checks import ModelChecks

__all__ = ["ModelChecks"]
