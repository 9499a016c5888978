"""The least that the bets pay over a constraint, by trying many of its states."""

import math

import numpy as np
from scipy.special import logsumexp

from policy.geometry.common_mean import CommonMean
from policy.geometry.pieces import BoxShape, Shape
from policy.geometry.rows import HalfSpace, Level, Pair
from policy.geometry.terms import MeanTerm
from tests.policy.stopping.betting import reference
from tests.policy.stopping.betting.reference import EventLaw, Seen, State, chosen, states_near

KINDS = Level, Pair, CommonMean, HalfSpace, Shape


class BruteForce:
    """The bets of one run under the betting rule, on its present data."""

    def __init__(self, run):
        self.run, self.question = run, run.setting.question
        self.laws = [reference.law_of(model) for model in self.question.models.stated]
        self.seen = [
            Seen(
                tally.information if isinstance(law, EventLaw) else tally.count,
                tally.mean,
                tally.scatter,
            )
            for law, tally in zip(self.laws, run.sample.tallies, strict=True)
        ]
        self.balanced = run.rule.options.balanced
        self.ratios = self.question.count_ratios(run.setting.costs)
        self.units = [law.unit for law in self.laws]
        if self.ratios is not None:
            self.units = (self.units[0] * self.ratios).tolist()

    def slack(self, constraint):
        """Return by how much log M exceeds the reported evidence, at the worst state found.

        Evidence excuses only the states that the confidence regions leave out at its own level.
        """
        self.run.rule.begin()
        evidence = self.run.rule.evidence(constraint, -math.inf, math.inf)
        if evidence <= 0:
            return math.inf
        evidence -= constraint.log_share
        return self.least(constraint, evidence) - evidence

    def least(self, constraint, level):
        """Return the least log M over a constraint, within the regions of a level."""
        methods = self._level, self._pair, self._common_mean, self._half_space, self._piece
        method = next(
            m for m, kind in zip(methods, KINDS, strict=True) if isinstance(constraint, kind)
        )
        least = math.inf
        for states, paid in method(constraint, level):
            prior = sum(self.prior(row, state) for row, state in states.items())
            terms = np.broadcast_arrays(paid, prior)
            shares = [[reference.BETS_SHARE], [reference.PRIOR_SHARE]]
            least = min(least, logsumexp(terms, axis=0, b=shares).min())
        return least

    def prior(self, row, state):
        """Return the log of what a control's prior pays. Its regret has tests of its own."""
        law, (count, mean, _) = self.laws[row], self.seen[row]
        if not isinstance(law, reference.FamilyLaw):
            return np.full(len(state.mean), -np.inf)
        return count * law.kl(mean, state.mean) - self.run.rule.bettor.priors.regret(row)

    def _near(self, row, level, controls, number):
        return states_near(self.laws[row], self.seen[row], level, controls, number)

    def _kept(self, states, level, controls):
        """Yield those of some states that are within all the regions, if there are any."""
        kept = np.ones(len(next(iter(states.values())).mean), dtype=bool)
        for row, state in states.items():
            low, high = self.laws[row].model.mean_range
            kept &= (low < state.mean) & (state.mean < high)
            with np.errstate(all="ignore"):
                kept[kept] = self.laws[row].within(
                    self.seen[row], chosen(state, kept), level, controls
                )
        if kept.any():
            yield {row: chosen(state, kept) for row, state in states.items()}

    def _level(self, constraint, level):
        (term,) = constraint.terms
        row, sign, edge = term.row, term.slope, constraint.limit / term.slope
        near = self._near(row, level, 1, 30)
        near = near._replace(mean=sign * np.minimum(sign * near.mean, sign * edge))
        for states in self._kept({row: near}, level, 1):
            sized_at = states[row]._replace(mean=np.full(len(states[row].mean), edge))
            law, seen, unit = self.laws[row], self.seen[row], self.units[row]
            yield states, reference.against_level(law, seen, states[row], sign, sized_at, unit)

    def _pair(self, pair, level):
        """Search the boundary finely and the interior coarsely."""
        rows, ratio, shift = (pair.high.row, pair.low.row), pair.ratio, pair.shift
        high, low = (self._near(row, level, 2, 9) for row in rows)
        first, second = np.indices((len(high.mean), len(low.mean))).reshape(2, -1)
        inside = np.flatnonzero(ratio * high.mean[first] + shift <= low.mean[second])
        inside = inside[:: 1 + len(inside) // 60]
        candidates = [(chosen(high, first[inside]), chosen(low, second[inside]))]
        # The bets pay least somewhere near the way between the estimates.
        ends = self.seen[rows[1]].mean, ratio * self.seen[rows[0]].mean + shift
        between = ends[0] + (ends[1] - ends[0]) * np.linspace(-0.2, 1.2, 29)
        across = ratio * self._near(rows[0], level, 2, 18).mean + shift
        means = np.unique([*between, *across, *self._near(rows[1], level, 2, 18).mean])
        for high_sd in [None] if high.sd is None else high.sd[[0, -1]]:
            for low_sd in [None] if low.sd is None else low.sd[[0, -1]]:
                partners = State((means - shift) / ratio, high_sd and high_sd + 0 * means)
                candidates.append((partners, State(means, low_sd and low_sd + 0 * means)))
        laws, seen, units = (
            [each[row] for row in rows] for each in (self.laws, self.seen, self.units)
        )
        mirror = self.run.setting.constants.mirror
        for candidate in candidates:
            for states in self._kept(dict(zip(rows, candidate, strict=True)), level, 2):
                both = list(states.values())
                yield states, reference.against_pair(laws, seen, both, self.balanced, units, mirror)

    def _common_mean(self, constraint, level):
        """Each control bets both ways against the others, which are pooled."""
        rows = [term.row for term in constraint.terms]
        law, share = self.laws[rows[0]], math.log(2 * len(rows))

        def pooled(some):
            counts, means, _ = np.array([self.seen[row] for row in some]).T
            return Seen(counts.sum(), counts @ means / counts.sum())

        common = states_near(law, pooled(rows), level + share, 2, 60)
        splits = [(self.seen[row], pooled(set(rows) - {row})) for row in rows]
        paid = [
            reference.against_pair([law] * 2, split[::order], [common] * 2, self.balanced)
            for split in splits
            for order in (1, -1)
        ]
        yield dict.fromkeys(rows, common), logsumexp(paid, axis=0) - share

    def _projected(self, constraint, level):
        """Yield the constraint's closest states to many points in the regions."""
        twin, rng = self.question.blank(), np.random.default_rng(0)
        shape = twin.constraints[self.run.evaluator.constraints.index(constraint)]
        rows = [term.row for term in shape.terms]
        near = {row: self._near(row, level, len(rows), 18) for row in rows}
        found = {row: [] for row in rows}
        for spread in np.linspace(0, 1, 120):
            sds = {}
            for row in rows:
                own, state = (
                    self.run.sample.tallies[row],
                    chosen(near[row], rng.integers(len(near[row].mean))),
                )
                tally, sds[row] = twin.sample.tallies[row], state.sd
                tally.count = own.count
                tally.estimate(own.mean + spread * (state.mean - own.mean), own.information)
            twin.sample.time += 1
            shape.project()
            for term in shape.terms:
                found[term.row].append((term.tally.law.mean(term.natural), sds[term.row]))
        states = {}
        for row, pairs in found.items():
            means, sds = zip(*pairs, strict=True)
            states[row] = State(np.array(means), sds[0] and np.array(sds))
        yield from self._kept(states, level, len(rows))

    def _half_space(self, constraint, level):
        rows, units = [term.row for term in constraint.terms], []
        for term in constraint.terms:
            slope = term.slope / (
                1 if isinstance(term, MeanTerm) else self.laws[term.row].unit ** 2
            )
            units.append((1 if self.ratios is None else self.ratios[term.row]) / slope)
        units = np.array(units) * self.laws[rows[0]].unit / abs(units[0])
        laws, seen = ([each[row] for row in rows] for each in (self.laws, self.seen))
        for states in self._projected(constraint, level):
            yield (
                states,
                reference.against_half_space(laws, seen, states.values(), self.balanced, units),
            )

    def piece(self, shape):
        """Return what the bets against a piece go by."""
        sides = np.array(self.run.rule.constants().extents)
        with np.errstate(all="ignore"):
            ranges = self.question.models.space.mean(sides[..., None])[..., 0]
        limits = np.array([law.model.mean_range for law in self.laws], dtype=float)
        ranges = np.clip(ranges, *limits.T).transpose(1, 2, 0)
        owner = self.question.pieces.owner
        rivals = list(ranges[owner != owner[shape.number]])
        return reference.Piece(ranges[shape.number], rivals, isinstance(shape, BoxShape))

    def _piece(self, shape, level):
        for states in self._projected(shape, level):
            priors = {row: self.prior(row, state) for row, state in states.items()}
            piece = self.piece(shape)
            yield states, reference.against_piece(piece, self.laws, self.seen, states, priors)
