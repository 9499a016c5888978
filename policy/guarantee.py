"""The one sentence that says what is promised about the error."""

import math

from policy.engine import Engine
from policy.registry import STOPPING


def guarantee(engine: Engine, warned: bool = False) -> str:
    """Return the promise of an engine, with a caveat if the data seem to break its model."""
    described, log_alpha = STOPPING.describe(engine.stopper.rule), engine.setting.log_alpha
    name = f"{described['name']} rule" if described else "a rule of your own"
    alpha = f"{math.exp(log_alpha):g}" if log_alpha > -700 else f"exp({log_alpha:g})"
    rule = f"({name}, alpha = {alpha})"
    if not engine.stopper.proved:
        return f"No bound on the error is proved {rule}."
    chance = "chance that the experiment ends in a wrong decision"
    models = engine.models
    free = (model for model, is_free in zip(models.each, models.free, strict=True) if is_free)
    scope = "".join(f"; this is {text}" for text in dict.fromkeys(m.guarantee for m in free))
    if warned:
        return (
            "The data seem to break the model, so there is no guarantee: the bound on the "
            f"{chance} holds only if the model does {rule}."
        )
    return f"The {chance} is at most alpha {rule}{scope}."
