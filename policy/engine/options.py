"""From users' arguments to an engine, and the one sentence on what it promises."""

import math
from typing import Any

from policy.arguments import error_level
from policy.engine.steps import Engine
from policy.questions.presets.options import flag
from policy.questions.problem import Problem, question_of
from policy.questions.truth import costs_of
from policy.registry import STOPPING, TRACKING
from policy.stopping.base import Constants, Setting
from policy.stopping.blocked.rule import BlockedStopper
from policy.stopping.likelihood_ratio import stopping_of
from policy.tracking.own import tracker_of


def engine_for(
    problem: Problem,
    alpha: float | None,
    log_alpha: float | None,
    stopping: Any = None,
    tracking: Any = None,
    costs: Any = None,
    constants: Constants | None = None,
    blocked: bool = False,
) -> Engine:
    """Check the options that every way of running the policy shares."""
    models = question_of(problem).models
    level, prices = error_level(alpha, log_alpha), costs_of(models, costs)
    if flag(blocked, "blocked"):
        stopping, tracking = stopping or "betting", tracking or "racing"
    if stopping is None:
        stopping = "concentration" if models.exact else "betting"
    if isinstance(stopping, str):
        stopping = STOPPING.maker(stopping)()
    stopping, as_in_the_paper = stopping_of(stopping, STOPPING.describe(stopping) is not None)
    constants = constants or Constants(whole_pieces=as_in_the_paper)
    question = question_of(problem, constants.whole_pieces)
    if tracking is None:
        tracking = getattr(stopping, "default_tracking", lambda _: "cumulative")(question)
    if isinstance(tracking, str):
        tracking = TRACKING.maker(tracking)()
    tracker = tracker_of(tracking, TRACKING.describe(tracking) is not None)
    setting = Setting(question, level, prices, tracker.races, constants)
    return Engine(BlockedStopper(stopping, setting) if blocked else stopping.bind(setting), tracker)


def guarantee(engine: Engine, warned: bool = False) -> str:
    """Return the promise of an engine, with a caveat if the data seem to break its model."""
    described, log_alpha = STOPPING.describe(engine.stopper.rule), engine.setting.log_alpha
    name = f"{described['name']} rule" if described else "a rule of your own"
    alpha = f"{math.exp(log_alpha):g}" if log_alpha > -700 else f"exp({log_alpha:g})"
    rule = f"({name}, alpha = {alpha})"
    if not engine.stopper.proved:
        return f"No bound on the error is proved {rule}."
    chance = "chance that the experiment ends in a wrong decision"
    if warned:
        return (
            "The data seem to break the model, so there is no guarantee: the bound on the "
            f"{chance} holds only if the model does {rule}."
        )
    each = (engine.stopper.scope or model.guarantee for model, _ in engine.models.groups)
    scopes = dict.fromkeys(filter(None, each))
    return f"The {chance} is at most alpha {rule}{''.join(f'; this is {s}' for s in scopes)}."
