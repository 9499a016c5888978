"""What the bets pay at one state, written plainly, with no window, cell or tangent.

Every weight is stated here again, since saved tests rely on it: a change in the source must fail.
A *law* is one control's model. A `Seen` is its data. Arrays have the states on their last axis.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

import expfam
from policy import Bounded, EventRate, UnknownVariance
from policy.models.fisher_length import ARC_LIMIT, spread_of

BETS_SHARE, PRIOR_SHARE, REGION_SHARE = 0.96, 0.03, 0.01
LOG_RATIO = math.log(1.5)
#: The grid from 5e-13 to 2e12. What lies beyond has under 1e-3 of the weight in these tests.
STEPS = np.arange(-70, 71)
GRID = np.exp(STEPS * LOG_RATIO)[:, None]
KERNEL = 0.25 * 0.6 ** abs(STEPS - STEPS[:, None])


def weight(sizes):
    peak = LOG_RATIO / (2.1 * math.pi / math.sqrt(2)) * (1 - 1e-6)
    return peak / (1 + (np.log(sizes / 0.08) / 2.1) ** 4)


class Seen(NamedTuple):
    #: For events in time, the exposure.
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


def chosen(state, which):
    return State(*(None if part is None else part[which] for part in state))


def budget(count, level, tails):
    return level + math.log(tails * max(count * (count + 1), 1) / REGION_SHARE)


class Law:
    kinds, unit = (1.0,), 1.0
    #: Whether large bets on a pair are balanced as often as small ones, and whether half of the
    #: bets on a pair are their mirror image.
    linear, mirrored = True, False


class FamilyLaw(Law):
    """Likelihood ratios, from the family's own divergence, which keeps its digits."""

    def __init__(self, family):
        self.model, self.natural, self.kl = family, family.natural, family.kl_mean
        variance = family.symbolic.variance
        self.linear = variance is not None and bool(variance.is_number)
        self.unit = math.sqrt(variance) if self.linear else 1.0

    def draw(self, rng, mean, n):
        return self.model.sample_statistic(self.natural(mean), n, rng)

    def sd(self, state):
        """Any function of the state would do, so this is the rule's own table."""
        if self.linear:
            return np.full(np.shape(state.mean), self.unit)
        return np.exp(np.interp(state.mean, *_spread(self.model)))

    def log_payoffs(self, seen, state, stake):
        family, theta = self.model, self.natural(state.mean)
        if self.linear:
            return (seen.count * stake * (seen.mean - state.mean - stake * self.unit**2 / 2))[None]
        low, high = family.natural_range
        allowed = (low < theta + stake) & (theta + stake < high)
        if seen.count >= 1e7:
            # On so many data, a larger bet pays nothing and is slow to work out.
            allowed &= abs(stake) * self.sd(state) < 200
        shifted = np.where(allowed, theta + stake, theta)
        with np.errstate(all="ignore"):
            if seen.count < 1e7:
                cost = family.log_partition(shifted) - family.log_partition(theta)
                paid = seen.count * (stake * seen.mean - cost)
            else:
                paid = seen.count * (
                    family.kl_from_mean(seen.mean, theta) - family.kl_from_mean(seen.mean, shifted)
                )
        return np.where(allowed & ~np.isnan(paid), paid, -np.inf)[None]

    def within(self, seen, state, level, controls):
        most = budget(seen.count, level, 2 * controls)
        return seen.count * self.kl(seen.mean, state.mean) <= most


@cache
def _spread(family):
    return spread_of(family, ARC_LIMIT)[:2]


COIN = FamilyLaw(expfam.bernoulli())
POISSON = FamilyLaw(expfam.poisson())
EXPONENTIAL = FamilyLaw(expfam.exponential())


def gaussian_law(sigma):
    return FamilyLaw(expfam.gaussian(sigma))


class NormalLaw(Law):
    model, mirrored = UnknownVariance(), True

    def __init__(self, sigma=1.0):
        self.sigma = sigma

    def draw(self, rng, mean, n):
        return rng.normal(mean, self.sigma, n)

    def sd(self, state):
        return state.sd

    def log_payoffs(self, seen, state, stake):
        gap = seen.mean - state.mean
        squares = seen.scatter + seen.count * gap**2
        return (stake * seen.count * gap - stake**2 / 2 * squares)[None]

    def within(self, seen, state, level, controls):
        most = budget(seen.count, level, 4 * controls)
        ratio = seen.scatter / state.sd**2 / (seen.count - 1)
        apart = seen.count * (seen.mean - state.mean) ** 2 / seen.scatter
        located = (seen.count - 1) / 2 * np.log1p(apart) <= most
        return located & ((seen.count - 1) * (ratio - 1 - np.log(ratio)) / 2 <= most)


class BoundedLaw(Law):
    kinds, mirrored = (0.8, 0.2), True

    def __init__(self, lower, upper, concentration=4.0):
        self.model, self.lower, self.unit = Bounded(lower, upper), lower, upper - lower
        self.concentration = concentration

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
        shift = np.clip(stake * self.unit, -300, 300)
        with np.errstate(all="ignore"):
            factor = np.where(part < 1e-5, 1 / 2 + part / 3, -(np.log1p(-part) + part) / part**2)
            narrow = stake * seen.count * gap
            narrow = narrow - factor * stake**2 * (seen.scatter + seen.count * gap**2)
            near, far = np.log1p(p * np.expm1(shift)), np.log(1 - p + p * np.exp(shift))
        coin = seen.count * (shift * self.share(seen.mean) - np.where(abs(shift) < 1, near, far))
        return np.array([np.where(part < 1, narrow, -np.inf), coin])

    def within(self, seen, state, level, controls):
        as_coin = Seen(seen.count, self.share(seen.mean))
        return COIN.within(as_coin, State(self.share(state.mean)), level, controls)


class EventLaw(Law):
    """A rate is multiplied by a factor, and the bet pays the two processes' likelihood ratio."""

    model = EventRate()

    def draw(self, rng, mean, n):
        return rng.poisson(mean, n)

    def sd(self, state):
        return np.ones(np.shape(state.mean))

    def log_payoffs(self, seen, state, stake):
        size = np.minimum(abs(stake), 300)
        change = np.where(stake > 0, np.sinh(size), -np.tanh(size))
        log_factor = np.where(stake > 0, np.log1p(np.sinh(size)), -np.log1p(np.expm1(2 * size) / 2))
        return (seen.count * (seen.mean * log_factor - change * state.mean))[None]

    def within(self, seen, state, level, controls):
        most = budget(seen.count * seen.mean + 1, level, 2 * controls)
        return seen.count * POISSON.kl(seen.mean, state.mean) <= most


def law_of(model):
    """Return the law of what a user gave as a control's model."""
    if isinstance(model, Bounded):
        return BoundedLaw(*model.mean_range)
    others = {UnknownVariance: NormalLaw, EventRate: EventLaw}
    return others[type(model)]() if type(model) in others else FamilyLaw(model)


def against_level(law, seen, state, sign, sized_at, unit=None):
    """Return log M for bets in one direction, whose weights go by the state ``sized_at``."""
    stake = GRID / (unit or law.unit)
    weights = np.multiply.outer(law.kinds, weight(stake * law.sd(sized_at)))
    return logsumexp(law.log_payoffs(seen, state, sign * stake) + np.log(weights), axis=(0, 1))


def _anchored(laws, seen, states, balanced, units, sign):
    """The first control is bet in the direction ``sign``, and the second sizes the bets."""
    other = laws[0].log_payoffs(seen[0], states[0], sign * GRID / units[0])
    own = laws[1].log_payoffs(seen[1], states[1], -sign * GRID / units[1])
    sd = laws[1].sd(states[1])
    sizes = GRID / units[1] * (sd if states[0].sd is None else np.maximum(sd, states[0].sd))
    if not laws[0].linear:
        balanced = balanced / (1 + (sizes / 0.4) ** 2)
    top = np.maximum(other.max(axis=1, keepdims=True), 0)
    with np.errstate(divide="ignore"):
        any_other = np.log(KERNEL @ np.exp(other - top)) + top
        alone, rest = np.log((1 - balanced) * 0.08), np.log((1 - balanced) * 0.84)
        terms = np.log(balanced) + other + own, rest + any_other + own, alone + other, alone + own
    weights = np.multiply.outer(max((law.kinds for law in laws), key=len), weight(sizes))
    return logsumexp(np.array(np.broadcast_arrays(*terms)) + np.log(weights), axis=(0, 1, 2))


def against_pair(laws, seen, states, balanced, units=None, mirror=True):
    """Return log M for bets that raise the first control and lower the second."""
    units = units or [law.unit for law in laws]
    plain = _anchored(laws, seen, states, balanced, units, 1)
    if not (mirror and laws[0].mirrored and laws[1].mirrored):
        return plain
    image = _anchored(laws[::-1], seen[::-1], states[::-1], balanced, units[::-1], -1)
    return np.logaddexp(plain, image) - math.log(2)


def against_half_space(laws, seen, states, balanced, units):
    """Return log M for bets near a common scale. A control's unit has the sign of its bets."""
    kernel = (1 - balanced) * 0.9 * KERNEL + balanced * np.eye(len(STEPS))
    each = list(zip(laws, seen, states, units, strict=True))
    sizes = np.max([law.sd(state) / abs(unit) for law, _, state, unit in each], axis=0)
    total = np.log(weight(GRID * sizes))
    for law, data, state, unit in each:
        paid = law.log_payoffs(data, state, GRID / unit)
        paid = logsumexp(paid, axis=0, b=np.reshape(law.kinds, (-1, 1, 1)))
        top = np.maximum(paid.max(axis=0), 0)
        total += np.log(kernel @ np.exp(paid - top) + (1 - balanced) * 0.1 * np.exp(-top)) + top
    return logsumexp(total, axis=0)


def in_any_direction(laws, seen, states):
    """Return log M for bets whose sizes share one half-normal law, of any scale."""
    scales, norm = GRID[STEPS % 2 == 0][20:-20], 0.98 * LOG_RATIO / math.sqrt(2 * math.pi) / 1.001
    total = np.log(1.999 * weight(scales))
    for law, data, state in zip(laws, seen, states, strict=True):
        stake = GRID / law.unit
        paid = np.logaddexp(*(law.log_payoffs(data, state, s * stake)[0] for s in (1, -1)))
        sizes = stake * law.sd(state) / scales[:, None]
        bets = logsumexp(np.log(norm * sizes) - sizes**2 / 2 + paid, axis=1)
        total = total + np.logaddexp(bets, math.log(0.02))
    return logsumexp(total, axis=0)


class Piece(NamedTuple):
    """What the bets against one piece go by."""

    #: The ranges of means, as ``(controls, 2)``, of the piece and of the other hypotheses' pieces.
    ranges: np.ndarray
    rivals: list[np.ndarray]
    is_box: bool


def against_piece(piece, laws, seen, states, priors):
    """Return log M against a piece, whose controls are the keys of ``states``.

    ``priors`` holds the log of what each control's prior pays.
    """
    size, rows = len(laws), list(states)
    limits = np.array([law.model.mean_range for law in laws], dtype=float)
    is_family = np.array([isinstance(law, FamilyLaw) for law in laws])

    def ranged(rival):
        return np.isfinite(rival).all(axis=1) & is_family

    def on_range(rival, u):
        if not ranged(rival)[u]:
            return priors[u]
        nodes = rival[u, 0] + np.ptp(rival[u]) * (np.arange(12)[:, None] + 0.5) / 12
        lost = laws[u].kl(seen[u].mean, states[u].mean) - laws[u].kl(seen[u].mean, nodes)
        return logsumexp(seen[u].count * lost, axis=0) - math.log(12)

    @cache
    def at_face(u, side):
        edge = states[u]._replace(mean=np.full(len(states[u].mean), piece.ranges[u, side]))
        return against_level(laws[u], seen[u], states[u], 2 * side - 1, edge)

    def at_box(rival):
        own, outward = piece.ranges, np.array([-1, 1])
        faces = (outward * own < outward * limits) & np.isin(range(size), rows)[:, None]
        beyond = faces & (outward * rival > outward * own)
        apart = beyond.any(axis=1) & (outward * rival[:, ::-1] >= outward * own).any(axis=1)
        partly = beyond.any(axis=1) & ~apart
        gap = (ranged(rival) & (outward * rival[:, ::-1] > outward * own).any(axis=1)).any()
        by_ranges = by_faces = 0
        for u in rows:
            active = 1 - 0.1 * (size > 1) if apart[u] else 0.3 / partly.sum() if partly[u] else 0
            active = active or 0.05 / size
            sides = np.flatnonzero(beyond[u] if beyond[u].any() else faces[u]).tolist()
            paid = [at_face(u, side) - math.log(len(sides)) for side in sides]
            paid = logsumexp(paid, axis=0) if sides else -np.inf
            instead = on_range(rival, u) if ranged(rival)[u] and beyond[u].any() else paid
            with np.errstate(divide="ignore"):
                idle = np.log1p(-active)
            by_faces = by_faces + np.logaddexp(idle, math.log(active) + paid)
            by_ranges = by_ranges + np.logaddexp(idle, math.log(active) + instead)
        share = 0.9 if gap else 0.8
        return np.logaddexp(math.log(share) + by_ranges, math.log1p(-share) + by_faces)

    def at_ranges(rival):
        return sum(on_range(rival, u) for u in rows)

    paid = [(at_box if piece.is_box else at_ranges)(rival) for rival in piece.rivals]
    paid = logsumexp(np.broadcast_arrays(*paid), axis=0) - math.log(len(paid))
    if piece.is_box:
        return paid
    share = 0.8 if all(ranged(rival)[rows].all() for rival in piece.rivals) else 0.5
    near = in_any_direction(*([each[u] for u in rows] for each in (laws, seen, states)))
    return np.logaddexp(math.log(share) + paid, math.log1p(-share) + near)


def _farthest(holds, low, high):
    """Return about the greatest number of a range at which something holds, as it does below."""
    for _ in range(5):
        trials = np.linspace(low, high, 201)
        last = int(np.append(holds(trials), False).argmin()) - 1
        low, high = trials[max(last, 0)], trials[min(last + 1, 200)]
    return low


def _means_toward(law, seen, end, level, controls, number):
    """Return means from the estimate to the edge of the region, at even and at growing steps."""
    if seen.mean == end:
        return []

    def mean_at(x):
        if math.isinf(end):
            return seen.mean + math.copysign(1, end) * np.exp(x)
        way = end - seen.mean
        return np.where(x < 0, seen.mean + way * expit(x), end - way * expit(-x))

    def holds(x):
        means = mean_at(x)
        inside = means != end
        with np.errstate(all="ignore"):
            inside[inside] = law.within(seen, State(means[inside]), level, controls)
        return inside | (means == seen.mean)

    edge = _farthest(holds, -300, 300)
    even = np.linspace(seen.mean, mean_at(edge), number // 3 + 2)[1:]
    return [*even, *mean_at(edge - np.linspace(0, 4 + max(edge, 0), number // 6 + 1))]


def states_near(law, seen, level, controls, number):
    """Return about so many states that fill the exact confidence region, from edge to edge."""
    low, high = law.model.mean_range
    if not isinstance(law, NormalLaw):
        means = [
            x for end in (low, high) for x in _means_toward(law, seen, end, level, controls, number)
        ]
        return State(np.unique([x for x in [*means, seen.mean] if low < x < high]))
    usual = math.sqrt(seen.scatter / (seen.count - 1))

    def edge(sign):
        def holds(x):
            return law.within(seen, State(seen.mean, usual * np.exp(sign * x)), level, controls)

        return usual * math.exp(sign * _farthest(holds, 0, 50) * (1 - 1e-6))

    sds = np.geomspace(edge(-1), edge(1), 4)
    excess = 2 * budget(seen.count, level, 4 * controls) / (seen.count - 1)
    radius = math.sqrt(seen.scatter / seen.count * math.expm1(excess)) * (1 - 1e-6)
    means = seen.mean + np.linspace(-radius, radius, number)
    return State(np.tile(means, len(sds)), sds.repeat(number))
