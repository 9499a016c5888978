"""What the bets pay at one state, written plainly, with no window, cell or tangent.

A *law* is one control's model. A `Seen` is its data. Arrays have the states on their last axis.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, logsumexp, xlogy

import expfam
from policy import Bounded, UnknownVariance
from policy.models import stakes
from policy.models.base import model_of
from policy.stopping.betting import any_direction, search

#: The grid from 5e-13 to 2e12. What lies beyond has under 1e-3 of the weight in these tests.
STEPS = np.arange(-70, 71)
GRID = np.exp(STEPS * stakes.LOG_RATIO)[:, None]
KERNEL = (1 - search._DECAY) / (1 + search._DECAY) * search._DECAY ** abs(STEPS - STEPS[:, None])


def payoffs_of(model):
    return model_of(model).payoffs


class Seen(NamedTuple):
    count: float
    mean: float
    scatter: float = 0.0

    @classmethod
    def of(cls, values):
        values = np.asarray(values, dtype=float)
        mean = values.mean() if len(values) else 0.0
        return cls(len(values), mean, ((values - mean) ** 2).sum())


class State(NamedTuple):
    mean: np.ndarray
    #: Only a normal law of unknown variance has one.
    sd: np.ndarray | None = None


def budget(seen, level, tails):
    return level + math.log(tails * seen.count * (seen.count + 1) / stakes.REGION_SHARE)


class FamilyLaw:
    """Likelihood ratios, from a log-partition function that is infinite outside the domain."""

    kinds = (1.0,)

    def __init__(self, model, natural, log_partition, kl, draw):
        self.model, self.natural, self.log_partition = model, natural, log_partition
        self.kl, self.draw = kl, draw
        self.unit, self.linear = payoffs_of(model).unit, payoffs_of(model).linear

    def sd(self, state):
        """Any function of the state would do, so this is the rule's own table."""
        return np.exp(payoffs_of(self.model).log_sd(None, np.array([state.mean] * 2))[0][0])

    def log_payoffs(self, seen, state, stake):
        theta = self.natural(state.mean)
        with np.errstate(all="ignore"):
            cost = self.log_partition(theta + stake) - self.log_partition(theta)
            paid = seen.count * (stake * seen.mean - cost)
        return np.where(np.isfinite(cost), paid, -np.inf)[None]

    def within(self, seen, state, level, controls):
        return seen.count * self.kl(seen.mean, state.mean) <= budget(seen, level, 2 * controls)


def coin_kl(p, q):
    return xlogy(p, p / q) + xlogy(1 - p, (1 - p) / (1 - q))


COIN = FamilyLaw(
    expfam.bernoulli(),
    logit,
    lambda t: np.logaddexp(0, t),
    coin_kl,
    lambda rng, mean, n: rng.random(n) < mean,
)
POISSON = FamilyLaw(
    expfam.poisson(),
    np.log,
    np.exp,
    lambda a, b: xlogy(a, a / b) - a + b,
    lambda rng, mean, n: rng.poisson(mean, n),
)
EXPONENTIAL = FamilyLaw(
    expfam.exponential(),
    lambda mean: -1 / mean,
    lambda t: -np.log(-t),
    lambda a, b: a / b - 1 - np.log(a / b),
    lambda rng, mean, n: rng.exponential(mean, n),
)


def gaussian_law(sigma):
    return FamilyLaw(
        expfam.gaussian(sigma),
        lambda mean: mean / sigma**2,
        lambda t: (t * sigma) ** 2 / 2,
        lambda a, b: ((a - b) / sigma) ** 2 / 2,
        lambda rng, mean, n: rng.normal(mean, sigma, n),
    )


class NormalLaw:
    model, kinds, unit, linear = UnknownVariance(), (1.0,), 1.0, True

    def __init__(self, sigma):
        self.sigma = sigma

    def draw(self, rng, mean, n):
        return rng.normal(mean, self.sigma, n)

    def sd(self, state):
        return state.sd

    def log_payoffs(self, seen, state, stake):
        gap = seen.mean - state.mean
        return (stake * seen.count * gap - stake**2 / 2 * (seen.scatter + seen.count * gap**2))[
            None
        ]

    def within(self, seen, state, level, controls):
        most, ratio = (
            budget(seen, level, 4 * controls),
            seen.scatter / state.sd**2 / (seen.count - 1),
        )
        apart = seen.count * (seen.mean - state.mean) ** 2 / seen.scatter
        located = (seen.count - 1) / 2 * np.log1p(apart) <= most
        return located & ((seen.count - 1) * (ratio - 1 - np.log(ratio)) / 2 <= most)


class BoundedLaw:
    linear = True

    def __init__(self, lower, upper, concentration=4.0):
        self.model, self.lower, self.unit = Bounded(lower, upper), lower, upper - lower
        self.kinds, self.concentration = payoffs_of(self.model).kinds, concentration

    def share(self, mean):
        return (mean - self.lower) / self.unit

    def draw(self, rng, mean, n):
        shapes = self.concentration * np.array([self.share(mean), 1 - self.share(mean)])
        return self.lower + self.unit * rng.beta(*shapes, n)

    def sd(self, state):
        return self.unit * COIN.sd(State(self.share(state.mean)))

    def log_payoffs(self, seen, state, stake):
        p, gap = self.share(state.mean), seen.mean - state.mean
        part = abs(stake) * self.unit * np.where(stake > 0, p, 1 - p)
        with np.errstate(all="ignore"):
            factor = np.where(part < 1e-5, 1 / 2 + part / 3, -(np.log1p(-part) + part) / part**2)
            narrow = stake * seen.count * gap
            narrow = narrow - factor * stake**2 * (seen.scatter + seen.count * gap**2)
        as_coin = Seen(seen.count, self.share(seen.mean))
        coin = COIN.log_payoffs(as_coin, State(p), np.clip(stake * self.unit, -300, 300))
        return np.array([np.where(part < 1, narrow, -np.inf), coin[0]])

    def within(self, seen, state, level, controls):
        as_coin = Seen(seen.count, self.share(seen.mean))
        return COIN.within(as_coin, State(self.share(state.mean)), level, controls)


def weight(sizes):
    return stakes.PEAK / (1 + ((np.log(sizes) - stakes._LOG_USUAL_SIZE) / stakes._WIDTH) ** 4)


def against_level(law, seen, state, sign, sized_at, unit=None):
    """Return log M for bets in one direction, whose weights go by the state ``sized_at``."""
    stake = GRID / (unit or law.unit)
    weights = np.multiply.outer(law.kinds, weight(stake * law.sd(sized_at)))
    return logsumexp(law.log_payoffs(seen, state, sign * stake) + np.log(weights), axis=(0, 1))


def against_pair(laws, seen, states, balanced, units=None):
    """Return log M for bets that raise the first control and lower the second."""
    first, second = units or [law.unit for law in laws]
    up = laws[0].log_payoffs(seen[0], states[0], GRID / first)
    down = laws[1].log_payoffs(seen[1], states[1], -GRID / second)
    sd = laws[1].sd(states[1])
    sizes = GRID / second * (sd if states[0].sd is None else np.maximum(sd, states[0].sd))
    if not laws[0].linear:
        balanced = balanced / (1 + (sizes / math.exp(search._LOG_LARGE)) ** 2)
    top = np.maximum(up.max(axis=(0, 1)), 0)
    with np.errstate(divide="ignore"):
        any_up = np.log(KERNEL @ np.exp(up - top)) + top
        alone, rest = (
            np.log((1 - balanced) * search._ALONE),
            (1 - balanced) * (1 - 2 * search._ALONE),
        )
        terms = np.log(balanced) + up + down, np.log(rest) + any_up + down, alone + up, alone + down
    weights = np.multiply.outer(max((law.kinds for law in laws), key=len), weight(sizes))
    return logsumexp(np.array(np.broadcast_arrays(*terms)) + np.log(weights), axis=(0, 1, 2))


def in_any_direction(laws, seen, states):
    """Return log M for bets whose sizes share one half-normal law, of any scale."""
    scales = GRID[STEPS % 2 == 0][20:-20]
    total = np.log(1.999 * weight(scales))
    for law, data, state in zip(laws, seen, states, strict=True):
        stake = GRID / law.unit
        paid = np.logaddexp(*(law.log_payoffs(data, state, s * stake)[0] for s in (1, -1)))
        sizes = stake * law.sd(state) / scales[:, None]
        bets = logsumexp(np.log(any_direction._NORM * sizes) - sizes**2 / 2 + paid, axis=1)
        total = total + np.logaddexp(bets, math.log(any_direction._NO_BET))
    return logsumexp(total, axis=0)


def against_piece(bets, piece, laws, seen, states):
    """Return log M against a piece. The shares of its bets are read from the rule's tables."""
    tables, controls = bets._pieces, np.flatnonzero(bets._pieces._pieces.involved[piece])
    laws, seen, states = ({u: each[u] for u in controls} for each in (laws, seen, states))

    def at_prior(u):
        if not bets.models.exact:
            return np.full(len(states[u].mean), -np.inf)
        prior = next(prior for prior, rows in bets.controls.regret.priors if u in rows)
        count, mean = (np.array([float(x)]) for x in seen[u][:2])
        return count * laws[u].kl(mean, states[u].mean) - prior.regret(count, mean)

    def at_range(rival, u):
        if not tables._ranged[rival, u]:
            return priors[u]
        (count, mean, _), kl, nodes = seen[u], laws[u].kl, tables._nodes[:, rival, u]
        ratios = count * (kl(mean, states[u].mean) - kl(mean, nodes))
        return logsumexp(ratios, axis=0) - math.log(len(nodes))

    def at_face(u, sign, ends):
        edge = states[u]._replace(mean=np.full(len(states[u].mean), ends[piece, u]))
        return against_level(laws[u], seen[u], states[u], sign, edge)

    def in_box(rival, u, by_range):
        at = piece, rival, u
        active, ways = tables._active[at], [(1.0, at_range(rival, u))]
        if not (by_range and tables._on_range[at]):
            faces = zip(tables._on_faces, (1, -1), (tables._high, tables._low), strict=True)
            ways = [(shares[at], at_face(u, *face)) for shares, *face in faces if shares[at]]
        terms = [math.log(active * share) + paid for share, paid in ways]
        return logsumexp([*terms, np.log(np.full(len(states[u].mean), 1 - active))], axis=0)

    def at_rival(rival):
        if not box:
            return sum(at_range(rival, u) for u in controls)
        share = tables._by_range[piece, rival]
        first, second = (sum(in_box(rival, u, way) for u in controls) for way in (True, False))
        return np.logaddexp(first + math.log(share), second + math.log1p(-share))

    priors, box = {u: at_prior(u) for u in controls}, bets._pieces._pieces.is_box[piece]
    rivals = enumerate(tables._log_weights[piece])
    found = logsumexp([w + at_rival(rival) for rival, w in rivals if w > -np.inf], axis=0)
    if not box:
        near = in_any_direction(laws.values(), seen.values(), states.values())
        share = tables._at_rivals[piece]
        found = np.logaddexp(found + math.log(share), near + math.log1p(-share))
    prior = sum(priors.values()) + math.log(stakes.PRIOR_SHARE)
    return np.logaddexp(found + math.log(stakes.BETS_SHARE), prior)


def states_near(law, seen, level, controls, number):
    """Return states that fill the exact confidence region, from edge to edge."""
    low, high = law.model.mean_range
    if isinstance(law, NormalLaw):
        sds = math.sqrt(seen.scatter / seen.count) * np.geomspace(1e-2, 1e6, 4000)
        sds = sds[law.within(seen, State(seen.mean, sds), level, controls)]
        sds = sds[np.linspace(0, len(sds) - 1, 4).astype(int)]
        excess = 2 * budget(seen, level, 4 * controls) / (seen.count - 1)
        radius = math.sqrt(seen.scatter / seen.count * math.expm1(excess)) * (1 - 1e-9)
        means = seen.mean + np.linspace(-radius, radius, number)
        return State(np.tile(means, len(sds)), sds.repeat(number))
    line = np.linspace(-18, 18, 30_001)
    if math.isfinite(high):
        means = low + (high - low) * expit(line)
    else:
        means = low + np.exp(line) if math.isfinite(low) else seen.mean + law.unit * line
    means = means[law.within(seen, State(means), level, controls)]
    even = np.linspace(means[0], means[-1], number - number // 3)
    return State(np.append(even, means[np.linspace(0, len(means) - 1, number // 3).astype(int)]))


def chosen(state, which):
    return State(*(None if part is None else part[which] for part in state))
