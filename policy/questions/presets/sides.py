"""Questions that put each of some controls above or below a line."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from policy.models.controls import Models
from policy.questions.answers import Subset
from policy.questions.question import Claim, Listing, Question
from policy.questions.sets import All, States


def sides(
    models: Models,
    subjects: Sequence[int],
    line: Callable[[int, int, float], Any],
    tolerant: bool,
    downward: Sequence[bool],
    **details: Any,
) -> Question:
    """Ask which subjects are above their lines, or where ``downward``, below them.

    ``line(row, edge, sign)`` returns what poses "at most the line" if the sign is 1, and "at least"
    if it is -1, at the low edge of the tolerance (0) or at its high edge (2). The claims are that a
    subject may be called above, and below; with a tolerance, also that it must be.
    """
    size, claims = len(subjects), []
    for kind, (edge, sign) in enumerate(
        [(0, 1.0), (2, -1.0), (2, 1.0), (0, -1.0)][: 2 + 2 * tolerant]
    ):
        # Within the tolerance a control is on neither side of it, so two claims can be wrong.
        log_share, must = -math.log(2) * (kind > 1), kind > 1
        for place, row in enumerate(subjects):
            claims.append(Claim(line(row, edge, sign), log_share, must, (kind ^ 1) * size + place))

    def wrong(chosen: bool, start: int) -> list[States]:
        return [
            States(start + place + size * (down == chosen)) for place, down in enumerate(downward)
        ]

    parts = [All([*pair]) for pair in zip(wrong(False, 0), wrong(True, 0), strict=True)]
    certain = 2 * size * tolerant
    listing = Listing(claims, parts, wrong(False, certain), wrong(True, certain))
    answers = Subset([models.names[row] for row in subjects])
    return Question(models, answers, listing.evaluator(), size, tolerant=tolerant, **details)
