"""From users' arguments to a setting, and the one sentence on what it promises."""

import math
from typing import Any

from policy.arguments import error_level
from policy.questions.presets.options import flag
from policy.questions.problem import Problem, question_of
from policy.questions.truth import costs_of
from policy.registry import STOPPING, TRACKING
from policy.run.blocks import in_blocks
from policy.run.own_rules import OwnThreshold, OwnTracking
from policy.stopping.base import Rule
from policy.stopping.likelihood_ratio import Unproved
from policy.stopping.setting import Constants, Setting


def setting_for(
    problem: Problem,
    alpha: float | None,
    log_alpha: float | None,
    stopping: Any = None,
    tracking: Any = None,
    costs: Any = None,
    constants: Constants | None = None,
    blocked: bool = False,
) -> Setting:
    """Check the options that every way of running the policy shares."""
    models = question_of(problem).models
    level, prices = error_level(alpha, log_alpha), costs_of(models, costs)
    if flag(blocked, "blocked"):
        stopping, tracking = stopping or "betting", tracking or "racing"
    if stopping is None:
        stopping = "concentration" if models.own_families else "betting"
    stopping = STOPPING.maker(stopping)() if isinstance(stopping, str) else stopping
    # The paper's statistic takes each piece whole.
    as_in_the_paper = hasattr(stopping, "threshold") or hasattr(stopping, "threshold_at")
    constants = constants or Constants(whole_pieces=as_in_the_paper)
    question, stopping = question_of(problem, constants.whole_pieces), _stopping(stopping)
    if tracking is None:
        tracking = getattr(stopping, "default_tracking", lambda _: "cumulative")(question)
    tracking = TRACKING.maker(tracking)() if isinstance(tracking, str) else tracking
    setting = Setting(question, level, stopping, _tracking(tracking), prices, constants)
    return in_blocks(setting) if blocked else setting


def _stopping(rule: Any) -> Any:
    """A subclass of one of our rules that brings its own threshold has left that rule's proof."""
    if not isinstance(rule, type):
        if hasattr(rule, "threshold_at"):
            return OwnThreshold(rule)
        if hasattr(rule, "bind") and (STOPPING.name_of(rule) or not hasattr(rule, "threshold")):
            return rule
        if hasattr(rule, "threshold"):
            return Unproved(rule)
    raise TypeError(
        "stopping must be a name, a Mixture or an object with a threshold_at or a threshold "
        f"method, not {rule!r:.80}"
    )


def _tracking(rule: Any) -> Any:
    if TRACKING.name_of(rule):
        return rule
    if not isinstance(rule, type) and (hasattr(rule, "next_control") or hasattr(rule, "choose")):
        return OwnTracking(rule)
    raise TypeError(
        "tracking must be a name or an object with a next_control or a choose method, "
        f"not {rule!r:.80}"
    )


def guarantee(rule: Rule, warned: bool = False) -> str:
    """Return the promise of a rule, with a caveat if the data seem to break its model."""
    name, log_alpha = STOPPING.name_of(rule.options), rule.setting.log_alpha
    alpha = f"{math.exp(log_alpha):g}" if log_alpha > -700 else f"exp({log_alpha:g})"
    named = f"({f'{name} rule' if name else 'a rule of your own'}, alpha = {alpha})"
    if not rule.proved:
        return f"No bound on the error is proved {named}."
    chance = "chance that the experiment ends in a wrong decision"
    if warned:
        return (
            "The data seem to break the model, so there is no guarantee: the bound on the "
            f"{chance} holds only if the model does {named}."
        )
    each = (rule.scope or model.guarantee for model, _ in rule.setting.question.models.groups)
    scopes = dict.fromkeys(filter(None, each))
    return f"The {chance} is at most alpha {named}{''.join(f'; this is {s}' for s in scopes)}."
