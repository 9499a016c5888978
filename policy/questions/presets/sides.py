"""Questions that put each of some controls above or below a line."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from policy.arguments import Indices, Mask
from policy.constraints.level import Levels
from policy.constraints.pair import Pairs
from policy.constraints.within import within
from policy.models.controls import Models
from policy.questions.answers import Subset
from policy.questions.question import Question
from policy.questions.sets import Atoms, Claims, Select, remembered


def sides(
    models: Models,
    subjects: Indices,
    at_most: Callable[[int], Levels | Pairs],
    at_least: Callable[[int], Levels | Pairs],
    tolerant: bool,
    downward: Mask | bool,
    **details: Any,
) -> Question:
    """Ask which subjects are above their lines, or where ``downward``, below them.

    The two functions give the constraints at the low edge of the tolerance (0) or at its high
    edge (2). The claims are that a subject may be called above, and below; with a tolerance, also
    that it must be.
    """
    size = len(subjects)
    may = [Atoms(within(models, c)) for c in (at_most(0), at_least(2))]
    # Within the tolerance a control is on neither side of it, so two claims can be wrong.
    must = [
        Atoms(within(models, c), -math.log(2), mirrored=True)
        for c in (at_most(2), at_least(0))
        if tolerant
    ]
    claims = remembered(*may, *must)
    known, each = Claims(claims.shape[0]), np.arange(size)
    choices = np.where(downward, [each, size + each], [size + each, each])
    return Question(
        models,
        Subset([models.names[row] for row in subjects]),
        may,
        claims,
        Select([known], choices),
        Select([known], choices + 2 * size * tolerant),
        constraints=size,
        tolerant=tolerant,
        opposites=np.arange(claims.shape[0]).reshape(-1, 2, size)[:, ::-1].ravel(),
        **details,
    )
