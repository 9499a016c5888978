"""When chi-squared scores, one for each control, are too large to be chance."""

from collections.abc import Sequence

from scipy.special import chdtrc

#: The level of one check. It is small because a test is checked many times.
CHANCE = 1e-5
#: A share of a mean that rounding can account for.
ROUNDING = 1e-14


def suspect(scores: Sequence[tuple[float, float, float]]) -> int | None:
    """Return the control that stands out most, if its score or the sum of all is beyond chance.

    Each has a statistic, its degrees of freedom, and a value up to which it does not count.
    """
    # With no degree of freedom, a statistic is only rounding.
    candidates = [
        (chdtrc(freedom, statistic), -statistic, control)
        for control, (statistic, freedom, least) in enumerate(scores)
        if freedom and statistic > least
    ]
    if not candidates:
        return None
    chance, _, control = min(candidates)
    statistics, freedoms, leasts = zip(*scores, strict=True)
    alone = chance * sum(map(bool, freedoms)) < CHANCE
    together = sum(statistics) > sum(leasts) and chdtrc(sum(freedoms), sum(statistics)) < CHANCE
    return control if alone or together else None
