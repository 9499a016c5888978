"""When chi-squared scores, one for each control, are too large to be chance."""

import numpy as np
from scipy.special import chdtrc

from policy.arguments import Floats

#: The level of one check. It is small because a test is checked many times.
CHANCE = 1e-5


def suspect(scores: Floats, freedom: Floats, least: Floats) -> int | None:
    """Return the control that stands out most, if its score or the sum of all is beyond chance.

    A score counts only above ``least``, and the sum only above the sum of ``least``.
    """
    # With no degree of freedom, a score is only rounding.
    above = np.flatnonzero((scores > least) & (freedom > 0))
    if not len(above):
        return None
    chances = chdtrc(freedom[above], scores[above])
    alone = chances.min() * np.count_nonzero(freedom) < CHANCE
    together = scores.sum() > least.sum() and chdtrc(freedom.sum(), scores.sum()) < CHANCE
    if not (alone or together):
        return None
    return int(above[np.lexsort([-scores[above], chances])[0]])
