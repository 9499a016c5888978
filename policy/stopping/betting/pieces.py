# cython: language_level=3
"""The bets against a convex piece: at its rivals' ranges, at a box's faces, and near each state."""

from math import inf, log1p
from typing import Any

from policy.geometry.base import Constraint
from policy.geometry.pieces import BoxShape, ConvexShape, OwnShape, Shape
from policy.numerics.scalars import Matrix, Vector, exp, log, log_add, view, zeros
from policy.stopping.betting.any_direction import AnyDirection
from policy.stopping.betting.bets import BETS, LOG_BETS, LOG_PRIOR, Bets, Bettor
from policy.stopping.betting.piece_weights import NODES, weights_of

_NODES: int = NODES


class PieceBets(Bets):
    """``PieceWeights`` has the table of these bets. Every other hypothesis's piece is a rival."""

    weights: Any
    #: For each piece, the weight of each rival.
    rivals: Matrix
    _nodes: Matrix
    #: Each control's regret against each rival's range, and the count and the mean that it is for.
    _regrets: Matrix
    _seen: Matrix

    def __init__(self, bettor: Bettor) -> None:
        Bets.__init__(self, bettor)
        self.weights = weights_of(bettor.setting)
        self.rivals, self._nodes = view(self.weights.rivals), view(self.weights.nodes)
        self._regrets = zeros((len(self.rivals), bettor.sample.size))
        self._seen = zeros((bettor.sample.size, 2))

    def on_range(self, rival: int, row: int) -> float:
        """Return a control's regret against a rival's range, or if that is endless, its prior."""
        tally, size = self.bettor.sample.tallies[row], self.bettor.sample.size
        if tally.count != self._seen[row, 0] or tally.mean != self._seen[row, 1]:
            self._seen[row, 0] = -1.0
            for other in range(len(self.rivals)):
                self._regrets[other, row] = -1.0
            self._seen[row, 1], self._seen[row, 0] = tally.mean, tally.count
        if self._regrets[rival, row] < 0:
            place = rival * size + row
            if self._nodes[place, 0] != self._nodes[place, 0]:
                return self.bettor.priors.regret(row)
            least, paid = inf, 0.0
            for node in range(_NODES):
                loss = tally.loss(self._nodes[place, node], self._nodes[place, _NODES + node])
                paid = paid * exp(loss - least) + 1 if loss < least else paid + exp(least - loss)
                least = min(least, loss)
            self._regrets[rival, row] = max(least - log(paid / _NODES), 0.0)
        return self._regrets[rival, row]

    def evidence(self, constraint: Constraint, level: float, floor: float, cap: float) -> float:
        paid = LOG_BETS + self.least_payoff(constraint, level, floor - LOG_BETS, cap - LOG_BETS)
        most = constraint.loss + LOG_PRIOR
        if paid >= cap or log_add(paid, most) <= floor:
            return paid if paid >= cap else log_add(paid, most)
        return log_add(paid, most - self.bettor.priors.against(constraint))


class BoxBets(PieceBets):
    """The controls separate, and a bet at a face holds for every mean behind that face."""

    #: For each control: what its bets pay at the upper and at the lower face.
    _faces: Matrix

    def __init__(self, bettor: Bettor) -> None:
        PieceBets.__init__(self, bettor)
        self._faces = zeros((bettor.sample.size, 2))

    def least_payoff(self, constraint: Constraint, level: float, floor: float, cap: float) -> float:
        number = _number(constraint)  # type: ignore[arg-type]
        return self._against(constraint, number, self.weights.of_box(number), level)

    def _against(self, box: Constraint, number: int, table: Matrix, level: float) -> float:
        size, total = self.bettor.sample.size, -inf
        for term in box.terms:
            side = self.bettor.sides[term.row]
            for face in range(2):
                edge, paid = table[number * size + term.row, 4 + face], -inf
                if term.tally.mean < edge if face else term.tally.mean > edge:
                    sign = -1.0 if face else 1.0
                    paid = self.bettor.against_level(side, edge, sign, level, len(box.terms), False)
                self._faces[term.row, face] = paid
        for rival in range(len(self.rivals)):
            if not self.rivals[number, rival]:
                continue
            by_ranges = by_faces = share = 0.0
            for term in box.terms:
                place = rival * size + term.row
                active, share = table[place, 0], table[place, 6]
                high = log(active * table[place, 1]) + self._faces[term.row, 0]
                low = log(active * table[place, 2]) + self._faces[term.row, 1]
                idle = log(1 - active)
                paid = log_add(idle, log_add(high, low))
                by_faces += paid
                if table[place, 3]:
                    loss = (
                        term.tally.information * term.divergence if term.tally.information else 0.0
                    )
                    paid = log_add(idle, log(active) + loss - self.on_range(rival, term.row))
                by_ranges += paid
            paid = log_add(log(share) + by_ranges, log1p(-share) + by_faces)
            total = log_add(total, log(self.rivals[number, rival]) + paid)
        return total


class ConvexBets(PieceBets):
    """A share of the bets is on the rivals' ranges, and the rest are in any direction."""

    _any_direction: AnyDirection
    _at_rivals: Vector

    def __init__(self, bettor: Bettor) -> None:
        PieceBets.__init__(self, bettor)
        self._any_direction, self._at_rivals = AnyDirection(bettor), view(self.weights.at_rivals)

    def least_payoff(self, constraint: Constraint, level: float, floor: float, cap: float) -> float:
        number, loss, ranged = _number(constraint), constraint.loss, -inf  # type: ignore[arg-type]
        share = self._at_rivals[number]
        for rival in range(len(self.rivals)):
            if self.rivals[number, rival]:
                paid = log(share * self.rivals[number, rival]) + loss
                for term in constraint.terms:
                    paid -= self.on_range(rival, term.row)
                ranged = log_add(ranged, paid)
        # The lines are costly, so they are worked out only where they may matter.
        near = log1p(-share) + self._any_direction.forecast(constraint, loss, level)
        if ranged >= cap or near < ranged - 7:
            return ranged
        if log_add(ranged, near) > floor - 0.05:
            near = min(
                near, log1p(-share) + self._any_direction.least_payoff(constraint, loss, level)
            )
        return log_add(ranged, near)


def _number(shape: Shape) -> int:
    return shape.number


BETS.update({BoxShape: BoxBets, ConvexShape: ConvexBets, OwnShape: ConvexBets})
