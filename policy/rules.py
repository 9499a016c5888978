"""From users' arguments to an engine: names, defaults, and rules of their own."""

from typing import Any

from policy.arguments import error_level
from policy.engine import Engine
from policy.problems.geometry import Geometry
from policy.problems.problem import Problem, geometry_of
from policy.problems.truth import costs_of
from policy.registry import STOPPING, TRACKING
from policy.stopping.base import Setting, Stopping
from policy.stopping.betting.rule import Betting
from policy.stopping.likelihood_ratio import LikelihoodRatio, StoppingRule
from policy.tracking.base import Tracker
from policy.tracking.weights import OwnTracking, TrackingRule

#: With more controls than this in a comparison, top two needs fewer samples than racing.
_MOST_RACERS = 10


def engine_for(
    problem: Problem,
    alpha: float | None,
    log_alpha: float | None,
    stopping: Any = None,
    tracking: Any = None,
    costs: Any = None,
) -> Engine:
    """Check the options that every way of running the policy shares."""
    geometry = geometry_of(problem)
    level, prices = error_level(alpha, log_alpha), costs_of(geometry, costs)
    if stopping is None:
        stopping = "betting" if geometry.models.any_free else "concentration"
    if isinstance(stopping, str):
        stopping = STOPPING.maker(stopping)()
    if isinstance(stopping, type) or not isinstance(stopping, Stopping | StoppingRule):
        raise TypeError(
            f"stopping must be a name, a Mixture or an object with a threshold method, "
            f"not {stopping!r:.80}"
        )
    if tracking is None:
        tracking = _for_betting(geometry) if isinstance(stopping, Betting) else "cumulative"
    tracker = _tracker(tracking)
    setting = Setting(geometry, level, prices, tracker.races)
    # A subclass of one of our rules that brings its own threshold has left that rule's proof.
    own = isinstance(stopping, StoppingRule) and STOPPING.describe(stopping) is None
    if own or not isinstance(stopping, Stopping):
        return Engine(setting, LikelihoodRatio(stopping, setting, proved=False), tracker)
    return Engine(setting, stopping.bind(setting), tracker)


def _for_betting(geometry: Geometry) -> str:
    """Return the tracking that took the fewest samples on problems of this kind."""
    few = geometry.involves == 1 or geometry.space.size <= _MOST_RACERS
    return "racing" if geometry.races and few else "top_two"


def _tracker(rule: Any) -> Tracker:
    if isinstance(rule, str):
        return TRACKING.maker(rule)()
    if TRACKING.describe(rule) is not None and isinstance(rule, Tracker):
        return rule
    if isinstance(rule, type) or not isinstance(rule, TrackingRule):
        raise TypeError(
            f"tracking must be a name or an object with a choose method, not {rule!r:.80}"
        )
    return OwnTracking(rule)
