# cython: language_level=3
"""The bets against a convex piece: at its rivals' ranges, at a box's faces, and near each state."""

from math import inf, isnan, log1p
from typing import Any

from policy.geometry.base import Constraint
from policy.geometry.pieces import BallShape, BoxShape, ConvexShape, OwnShape, Shape
from policy.geometry.terms import Term
from policy.numerics.scalars import Matrix, Vector, log, log_add, view
from policy.stopping.betting.any_direction import AnyDirection
from policy.stopping.betting.bets import BETS, LOG_BETS, LOG_PRIOR, Bets, Bettor
from policy.stopping.betting.piece_weights import NODES, weights_of

_NODES: int = NODES
#: The columns of a box's table, which ``PieceWeights`` describes.
_IDLE: int = 0
_UPWARD: int = 1
_DOWNWARD: int = 2
_ON_RANGE: int = 3
_UPPER_FACE: int = 4
_LOWER_FACE: int = 5
_RANGES: int = 6


class PieceBets(Bets):
    """``PieceWeights`` has the table of these bets. Every other hypothesis's piece is a rival."""

    weights: Any
    #: For each piece, the weight of each rival.
    rivals: Matrix
    #: The weights' nodes. After each range's: a regret, and the count and the mean that it is for.
    _nodes: Matrix

    def __init__(self, bettor: Bettor) -> None:
        Bets.__init__(self, bettor)
        self.weights = weights_of(bettor.setting)
        self.rivals, self._nodes = view(self.weights.rivals), view(self.weights.nodes)

    def on_range(self, rival: int, row: int) -> float:
        """Return a control's regret against a rival's range, or if that is endless, its prior."""
        tally, nodes = self.bettor.sample.tallies[row], self._nodes
        place, end = rival * self.bettor.sample.size + row, 2 * _NODES
        if isnan(nodes[place, 0]):
            return self.bettor.priors.regret(row)
        if tally.count != nodes[place, end + 1] or tally.mean != nodes[place, end + 2]:
            paid, nodes[place, end + 1] = -inf, -1.0
            for node in range(_NODES):
                paid = log_add(paid, -tally.loss(nodes[place, node], nodes[place, _NODES + node]))
            nodes[place, end] = max(log(_NODES) - paid, 0.0)
            nodes[place, end + 2], nodes[place, end + 1] = tally.mean, tally.count
        return nodes[place, end]

    def evidence(self, constraint: Constraint, level: float, floor: float, cap: float) -> float:
        paid = LOG_BETS + self.least_payoff(constraint, level, floor - LOG_BETS, cap - LOG_BETS)
        most = constraint.loss + LOG_PRIOR
        if paid >= cap:
            return paid
        if log_add(paid, most) > floor:
            most -= self.bettor.priors.against(constraint)
        return log_add(paid, most)


class BoxBets(PieceBets):
    """The controls separate, and a bet at a face holds for every mean behind that face."""

    def least_payoff(self, constraint: Constraint, level: float, floor: float, cap: float) -> float:
        box: Shape = constraint  # type: ignore[assignment]
        table: Matrix = self.weights.of_box(box.number)
        size, total = self.bettor.sample.size, -inf
        by_faces, by_ranges = [0.0] * len(self.rivals), [0.0] * len(self.rivals)
        for term in box.terms:
            upper = self._at_face(box, term, table[term.row, _UPPER_FACE], 1.0, level)
            lower = self._at_face(box, term, table[term.row, _LOWER_FACE], -1.0, level)
            loss = term.tally.information * term.divergence if term.tally.information else 0.0
            for rival in range(len(self.rivals)):
                place = rival * size + term.row
                idle = table[place, _IDLE]
                paid = log_add(table[place, _UPWARD] + upper, table[place, _DOWNWARD] + lower)
                paid = log_add(idle, paid)
                by_faces[rival] += paid
                if table[place, _ON_RANGE] > -inf and self.rivals[box.number, rival]:
                    paid = log_add(
                        idle, table[place, _ON_RANGE] + loss - self.on_range(rival, term.row)
                    )
                by_ranges[rival] += paid
        for rival in range(len(self.rivals)):
            share = table[rival * size, _RANGES]
            paid = log_add(log(share) + by_ranges[rival], log1p(-share) + by_faces[rival])
            total = log_add(total, log(self.rivals[box.number, rival]) + paid)
        return total

    def _at_face(self, box: Shape, term: Term, face: float, sign: float, level: float) -> float:
        """Return the log of what a control's bets pay at a face, if the estimate is beyond it."""
        if not sign * term.tally.mean > sign * face:
            return -inf
        side = self.bettor.sides[term.row]
        return self.bettor.against_level(side, face, sign, level, len(box.terms), False)


class ConvexBets(PieceBets):
    """A share of the bets is on the rivals' ranges, and the rest are in any direction."""

    _any_direction: AnyDirection
    _at_rivals: Vector

    def __init__(self, bettor: Bettor) -> None:
        PieceBets.__init__(self, bettor)
        self._any_direction, self._at_rivals = AnyDirection(bettor), view(self.weights.at_rivals)

    def least_payoff(self, constraint: Constraint, level: float, floor: float, cap: float) -> float:
        piece: Shape = constraint  # type: ignore[assignment]
        number, loss, ranged = piece.number, piece.loss, -inf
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


BETS.update({BoxShape: BoxBets} | dict.fromkeys((ConvexShape, BallShape, OwnShape), ConvexBets))
