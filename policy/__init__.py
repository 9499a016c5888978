"""What to measure next and when to stop, for hypotheses about exponential families."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from policy.errors import ConvergenceError, ObservationError, ProblemError, SavedFileError
    from policy.geometry.bound import LowerBound
    from policy.geometry.convex import Convex
    from policy.geometry.pieces import Box, Piece, Polyhedron
    from policy.geometry.presets import anomaly, best_arm, thresholding, top_k
    from policy.geometry.problem import Problem
    from policy.geometry.space import Space
    from policy.planning import expected_samples
    from policy.simulation import Simulation, simulate
    from policy.stopping.mixture import Mixture
    from policy.stopping.thresholds import StoppingRule
    from policy.tracing import Trace, trace
    from policy.track_and_stop import TrackAndStop
    from policy.tracking import CumulativeTracking, DirectTracking, TrackingRule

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
    "geometry.bound": ("LowerBound",),
    "geometry.convex": ("Convex",),
    "geometry.pieces": ("Box", "Piece", "Polyhedron"),
    "geometry.presets": ("anomaly", "best_arm", "thresholding", "top_k"),
    "geometry.problem": ("Problem",),
    "geometry.space": ("Space",),
    "planning": ("expected_samples",),
    "simulation": ("Simulation", "simulate"),
    "stopping.mixture": ("Mixture",),
    "stopping.thresholds": ("StoppingRule",),
    "tracing": ("Trace", "trace"),
    "track_and_stop": ("TrackAndStop",),
    "tracking": ("CumulativeTracking", "DirectTracking", "TrackingRule"),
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
