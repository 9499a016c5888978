"""Questions that ask, for each of some controls, which side of a linear inequality holds."""

import math
from collections.abc import Iterable
from typing import Any

from policy.models.controls import Models
from policy.questions.answers import Subset
from policy.questions.formulas.literals import Linear
from policy.questions.formulas.routes import narrowest
from policy.questions.question import Claim, Listing, Question
from policy.questions.sets import All, States


def sides(
    models: Models,
    lines: list[list[Linear]],
    downward: Iterable[bool],
    tolerant: bool,
    **details: Any,
) -> Question:
    """Ask which controls are above their lines, or where ``downward``, below them.

    ``lines`` has two lists, of literals that hold their first control under the low edge of the
    tolerance, and under the high one. The claims are that each may be called above, and below;
    with a tolerance, also that it must be.
    """
    lows, highs = lines
    size, claims, negated = len(lows), [], Linear.negated
    kinds = lows, map(negated, highs), highs, map(negated, lows)
    for kind, literals in enumerate(kinds if tolerant else kinds[:2]):
        # Within the tolerance a control is on neither side of it, so two claims can be wrong.
        must = kind > 1
        for opposite, literal in enumerate(literals, start=(kind ^ 1) * size):
            claims.append(Claim(narrowest(models, literal)[1], -math.log(2) * must, must, opposite))
    parts, ruled_out, confirmed, certain = [], [], [], 2 * size * tolerant
    for place, down in zip(range(size), downward, strict=False):
        chosen, left_out = place + size * down, place + size * (not down)
        parts.append(All([States(left_out), States(chosen)]))
        ruled_out.append(States(certain + left_out))
        confirmed.append(States(certain + chosen))
    answers = Subset(tuple(models.names[each.rows[0]] for each in lows))
    evaluator = Listing(claims, parts, ruled_out, confirmed).evaluator()
    return Question(models, answers, evaluator, size, tolerant=tolerant, **details)
