"""A batched root finder that returns its bracket.

SciPy's elementwise solver costs more to set up than a whole step of the policy may take.
"""

from collections.abc import Callable

import numpy as np

from policy.arguments import Floats, Indices

_MAX_STEPS = 120


def bracket_root(
    function: Callable[[Floats, Indices], Floats],
    low: Floats,
    high: Floats,
    guess: Floats,
    tolerance: float,
) -> tuple[Floats, Floats]:
    """Shrink intervals around the points where functions turn from negative to positive.

    ``function(x, which)`` evaluates the entries ``which``, never at the ends of their first
    interval unless it has no inside. Each interval ends no wider than ``tolerance`` times its
    first width, or at the resolution of floats. Secant steps are used while they make progress.
    """
    lows, highs = low.copy(), high.copy()
    width = np.maximum(tolerance * (high - low), 4 * np.spacing(np.maximum(abs(low), abs(high))))
    which = np.flatnonzero(high - low > width)
    low, high, width = low[which], high[which], width[which]
    x = np.clip(guess[which], low + width / 2, high - width / 2)
    last_x = last_value = np.full(len(which), np.nan)
    for step in range(_MAX_STEPS):
        if not len(which):
            break
        value = function(x, which)
        below = value < 0
        low, high = np.where(below, x, low), np.where(below, high, x)
        with np.errstate(all="ignore"):
            secant = x - value * (x - last_x) / (value - last_value)
        if step == 0:
            secant = x + np.where(below, 0.01, -0.01) * (high - low)
        trusted = (secant >= low) & (secant <= high) & (step < 8 or step % 2 == 0)
        last_x, last_value = x, value
        # Staying half a width inside makes a converged secant step close the bracket.
        x = np.clip(np.where(trusted, secant, (low + high) / 2), low + width / 2, high - width / 2)
        lows[which], highs[which] = low, high
        going = high - low > width
        if not going.all():
            which, low, high, width, x, last_x, last_value = (
                a[going] for a in (which, low, high, width, x, last_x, last_value)
            )
    return lows, highs
