"""What to measure next and when to stop, for hypotheses about exponential families."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from policy.errors import (
        ConvergenceError,
        ModelWarning,
        ObservationError,
        ProblemError,
        SavedFileError,
    )
    from policy.live.history import History
    from policy.models.bounded import Bounded
    from policy.models.event_rate import EventRate
    from policy.models.quantity import Quantity
    from policy.models.space import Space
    from policy.models.unknown_variance import UnknownVariance
    from policy.pieces.convex import Convex
    from policy.pieces.shapes import Box, Piece, Polyhedron
    from policy.questions.lower_bound import LowerBound
    from policy.questions.presets.anomaly import anomaly
    from policy.questions.presets.baseline import versus_baseline
    from policy.questions.presets.ranking import best_arm, top_k
    from policy.questions.presets.thresholding import thresholding
    from policy.questions.problem import Problem
    from policy.run.planning import expected_samples
    from policy.run.simulation import Simulation, simulate
    from policy.run.tracing import Trace, trace
    from policy.stopping.betting.estimates import Comparison
    from policy.stopping.mixture import Mixture
    from policy.stopping.thresholds import StoppingRule
    from policy.track_and_stop import TrackAndStop
    from policy.tracking.options import CumulativeTracking, DirectTracking, TrackingRule

__all__ = [
    "Bounded",
    "Box",
    "Comparison",
    "ConvergenceError",
    "Convex",
    "CumulativeTracking",
    "DirectTracking",
    "EventRate",
    "History",
    "LowerBound",
    "Mixture",
    "ModelWarning",
    "ObservationError",
    "Piece",
    "Polyhedron",
    "Problem",
    "ProblemError",
    "Quantity",
    "SavedFileError",
    "Simulation",
    "Space",
    "StoppingRule",
    "Trace",
    "TrackAndStop",
    "TrackingRule",
    "UnknownVariance",
    "anomaly",
    "best_arm",
    "expected_samples",
    "simulate",
    "thresholding",
    "top_k",
    "trace",
    "versus_baseline",
]

# Names are imported on first use, so that the command line starts without loading sympy.
_HOMES = {
    "errors": (
        "ConvergenceError",
        "ModelWarning",
        "ObservationError",
        "ProblemError",
        "SavedFileError",
    ),
    "live.history": ("History",),
    "models.bounded": ("Bounded",),
    "models.event_rate": ("EventRate",),
    "models.quantity": ("Quantity",),
    "models.space": ("Space",),
    "models.unknown_variance": ("UnknownVariance",),
    "pieces.convex": ("Convex",),
    "pieces.shapes": ("Box", "Piece", "Polyhedron"),
    "questions.presets.anomaly": ("anomaly",),
    "questions.presets.baseline": ("versus_baseline",),
    "questions.lower_bound": ("LowerBound",),
    "questions.problem": ("Problem",),
    "questions.presets.ranking": ("best_arm", "top_k"),
    "questions.presets.thresholding": ("thresholding",),
    "run.planning": ("expected_samples",),
    "run.simulation": ("Simulation", "simulate"),
    "run.tracing": ("Trace", "trace"),
    "stopping.betting.estimates": ("Comparison",),
    "stopping.thresholds": ("StoppingRule",),
    "stopping.mixture": ("Mixture",),
    "track_and_stop": ("TrackAndStop",),
    "tracking.options": ("CumulativeTracking", "DirectTracking", "TrackingRule"),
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
