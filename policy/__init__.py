"""What to measure next and when to stop, for hypotheses about exponential families."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from policy.errors import ConvergenceError, ObservationError, ProblemError, SavedFileError
    from policy.models.exponential_family import Space
    from policy.pieces.convex import Convex
    from policy.pieces.shapes import Box, Piece, Polyhedron
    from policy.problems.lower_bound import LowerBound
    from policy.problems.presets import anomaly, best_arm, thresholding, top_k
    from policy.problems.problem import Problem
    from policy.simulation.planning import expected_samples
    from policy.simulation.runs import Simulation, simulate
    from policy.simulation.tracing import Trace, trace
    from policy.stopping.mixture import Mixture
    from policy.stopping.thresholds import StoppingRule
    from policy.track_and_stop import TrackAndStop
    from policy.tracking.weights import CumulativeTracking, DirectTracking, TrackingRule

__all__ = [
    "Box",
    "ConvergenceError",
    "Convex",
    "CumulativeTracking",
    "DirectTracking",
    "LowerBound",
    "Mixture",
    "ObservationError",
    "Piece",
    "Polyhedron",
    "Problem",
    "ProblemError",
    "SavedFileError",
    "Simulation",
    "Space",
    "StoppingRule",
    "Trace",
    "TrackAndStop",
    "TrackingRule",
    "anomaly",
    "best_arm",
    "expected_samples",
    "simulate",
    "thresholding",
    "top_k",
    "trace",
]

# Names are imported on first use, so that the command line starts without loading sympy.
_HOMES = {
    "errors": ("ConvergenceError", "ObservationError", "ProblemError", "SavedFileError"),
    "problems.lower_bound": ("LowerBound",),
    "pieces.convex": ("Convex",),
    "pieces.shapes": ("Box", "Piece", "Polyhedron"),
    "problems.presets": ("anomaly", "best_arm", "thresholding", "top_k"),
    "problems.problem": ("Problem",),
    "models.exponential_family": ("Space",),
    "simulation.planning": ("expected_samples",),
    "simulation.runs": ("Simulation", "simulate"),
    "stopping.mixture": ("Mixture",),
    "stopping.thresholds": ("StoppingRule",),
    "simulation.tracing": ("Trace", "trace"),
    "track_and_stop": ("TrackAndStop",),
    "tracking.weights": ("CumulativeTracking", "DirectTracking", "TrackingRule"),
}


def __getattr__(name: str) -> Any:
    if name in ("paper", "plots"):
        return import_module(f"policy.{name}")
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = value = getattr(import_module(f"policy.{module}"), name)
            return value
    raise AttributeError(f"module 'policy' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
