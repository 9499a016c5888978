"""Tracking rules that users write, asked once for each step and with their answers checked."""

from typing import Any

import numpy as np

from policy.arguments import Floats, Indices, Mask
from policy.stopping.base import Setting
from policy.stopping.rule_state import RuleState, method_name, shown
from policy.tracking.base import Targets, Tracker, View, furthest_behind, sample_sizes, unvisited
from policy.tracking.weights import Following, TrackingRule, credits_at


class OwnChoice:
    """A rule with the method ``choose``, which sees the optimal weights and no data."""

    follows_evidence = races = False
    #: The rule may keep state, so it is asked for no step that may not be taken.
    most_ahead = 1

    def __init__(self, rule: TrackingRule) -> None:
        self.rule = rule
        following = rule if isinstance(rule, Following) else Following()
        self.growth, self.aim = following.growth, following.aim

    def plan(
        self, setting: Setting, targets: Targets, planned: Floats, steps: int, allowed: Mask | None
    ) -> tuple[Indices, Targets]:
        sizes = sample_sizes(planned, steps)
        credits, targets = credits_at(targets, sizes)
        forced, planned = unvisited(planned, allowed), planned.copy()
        controls, each = np.empty((steps, planned.shape[1]), np.intp), np.arange(planned.shape[1])
        for step, samples in enumerate(sizes.tolist()):
            if step < len(forced):
                controls[step] = forced[step]
            elif planned.all():
                chosen = self.rule.choose(planned, targets.weights, credits[step], int(samples))
                controls[step] = _valid(method_name(self.rule, "choose"), chosen, planned.shape)
            else:
                controls[step] = planned[:, 0].argmin()
            if allowed is not None and not allowed[controls[step]].all():
                controls[step] = furthest_behind(credits[step : step + 1], planned, allowed)[0]
            planned[controls[step], each] += 1
        return controls, targets


class OwnTracking:
    """A rule with the method ``next_control``, which sees the data after every observation."""

    follows_evidence = races = False
    most_ahead = 1

    def __init__(self, rule: Any) -> None:
        self.rule, self._name = rule, method_name(rule, "next_control")

    def growth(self, view: View) -> float:
        return 0.0

    def aim(self, view: View, targets: Targets) -> Targets:
        return targets

    def plan(
        self, setting: Setting, targets: Targets, planned: Floats, steps: int, allowed: Mask | None
    ) -> tuple[Indices, Targets]:
        """Measure the controls equally often, where the rule cannot be asked or followed."""
        return furthest_behind(np.zeros((steps, len(planned), 1)), planned, allowed), targets

    def plan_from(self, view: View, targets: Targets, steps: int) -> tuple[Indices, Targets]:
        """Choose ``(steps, runs)`` controls, each of which counts as pending for the next."""
        setting, data, planned, allowed = view.setting, view.data, view.planned.copy(), view.allowed
        if not data.counts.all():
            return self.plan(setting, targets, planned, steps, allowed)
        controls, each = np.empty((steps, planned.shape[1]), np.intp), np.arange(planned.shape[1])
        for step in range(steps):
            state = RuleState(self._name, setting, data, planned, targets.memory, targets.weights)
            controls[step] = _valid(self._name, self.rule.next_control(state), planned.shape)
            targets = targets._replace(weights=state.latest_weights(), memory=state.kept())
            if allowed is not None and not allowed[controls[step]].all():
                controls[step] = self.plan(setting, targets, planned, 1, allowed)[0][0]
            planned[controls[step], each] += 1
        return controls, targets


def tracker_of(rule: Any, known: bool) -> Tracker:
    """Return the tracker for a rule, which is ``known`` if its class is registered."""
    if known and isinstance(rule, Tracker):
        return rule
    if not isinstance(rule, type):
        if hasattr(rule, "next_control"):
            return OwnTracking(rule)
        if isinstance(rule, TrackingRule):
            return OwnChoice(rule)
    raise TypeError(
        "tracking must be a name or an object with a next_control or a choose method, "
        f"not {rule!r:.80}"
    )


def _valid(method: str, chosen: Any, shape: tuple[int, ...]) -> Indices:
    try:
        rows = np.asarray(chosen)
    except ValueError:
        rows = np.empty(0)
    if not (
        rows.shape == shape[1:]
        and rows.dtype.kind in "iu"
        and 0 <= rows.min() <= rows.max() < shape[0]
    ):
        raise ValueError(
            f"the tracking rule {method} must return one index below {shape[0]} for each of the "
            f"{shape[1]} runs, as an array of integers, not {shown(chosen)}"
        )
    return rows
