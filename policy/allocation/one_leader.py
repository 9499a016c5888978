"""Quick weights for telling one leader from every other control.

With the leader's weight fixed at 1, a challenger of weight x gives evidence g(x). For Gaussians
g(x) = A x / (B + x), and then the optimal weights follow from one equation in one unknown. Other
families are fitted to that form, in value and slope, at the previous weights.
"""

import numpy as np

from policy.arguments import Floats, Mask
from policy.projection.pairwise import PairProjector

_ROUNDS = 4


def follow_leader(
    pairs: PairProjector,
    means: Floats,
    cost: Floats | float,
    previous: Floats,
    lowest: bool,
    gap: float,
) -> tuple[Floats, Mask]:
    """Improve the weights of controls sorted leader first, and mark the runs where that failed.

    ``cost`` is each challenger's variance over the leader's. A run is finished by one more step
    from weights whose relative gap is under ``gap``.
    """
    result = np.empty(means.shape)
    failed = np.zeros(means.shape[1], dtype=bool)
    which = np.arange(means.shape[1])
    with np.errstate(all="ignore"):
        x = np.minimum(np.maximum(previous[1:], 1e-9) / np.maximum(previous[0] * cost, 1e-9), 1e3)
        for round_ in range(_ROUNDS):
            if lowest:
                value, _, moved, led = pairs.meet(x, np.ones(1), means[1:], means[0])
            else:
                value, _, led, moved = pairs.meet(np.ones(1), x, means[0], means[1:])
            lower = value.min(axis=0) / (1 + (cost * x).sum(axis=0))
            price = cost / moved
            upper = np.maximum((price * led).sum(axis=0), 1) / price.sum(axis=0)
            x = _best_for_model(value * (value / led), x * x * (moved / led), cost)
            shares = cost * x
            total = 1 + shares.sum(axis=0)
            found = np.concatenate([(1 / total)[None], shares / total])
            sound = total < np.inf
            if round_:
                result[:, which] = found
            else:
                result = found
            (going,) = (~(sound & (upper <= (1 + gap) * lower))).nonzero()
            if not len(going):
                return result, failed
            # A tolerance can make a weight tend to 0, which no other solver here does better.
            spent = round_ == _ROUNDS - 1 and not pairs.shift
            failed[which[going]] = ~sound[going] | spent
            going = going[sound[going]]
            if not len(going):
                break
            which, means, x = which[going], means.take(going, axis=1), x.take(going, axis=1)
            if isinstance(cost, np.ndarray):
                cost = cost.take(going, axis=1)
    return result, failed


def _best_for_model(limit: Floats, half: Floats, cost: Floats | float) -> Floats:
    """Equalise ``limit * x / (half + x)`` at the level 1 / z where sum(cost * x**2 / half) is 1."""
    scale = cost * half
    z = ((1 + np.sqrt(scale)) / limit).max(axis=0)
    for _ in range(2):
        # Newton's method on the sum to the power -1/2, which is nearly linear in z.
        inverse = 1 / (limit * z - 1)
        terms = scale * inverse * inverse
        total = terms.sum(axis=0)
        z = z + total * (np.sqrt(total) - 1) / (terms * inverse * limit).sum(axis=0)
    return half / (limit * z - 1)
