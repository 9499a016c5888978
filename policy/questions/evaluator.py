# cython: language_level=3
"""The evaluator of a question on one sample: its claims, its verdict and its closest rivals."""

from functools import reduce
from math import inf, nextafter
from operator import mul
from typing import Any as Anything

from policy.geometry.base import Constraint
from policy.geometry.sample import Sample
from policy.questions.score import NoEvidence, Score, UpperLoss
from policy.questions.sets import All, Any, Claims, States


class Evaluator(Claims):
    """A *claim* says that a set does not hold the truth, and may be *established* for good.

    A question has one or more *parts*, and a *code* lists the choice made in each. A part is
    decided once the alternative to one of its choices is refuted. The list of established claims
    is replaced and never changed, so that others may keep it.
    """

    sample: Sample
    #: How many more comparisons than it needs a claim may try, where it has a choice.
    breadth: int

    def read(self, score: Score) -> None:
        """Begin to read the present data with a score."""
        self.score = score
        score.begin()

    def statistic(self, floor: float, cap: float) -> float:
        """Return the evidence for the leading answer: the least, over the parts, for a choice."""
        raise NotImplementedError

    def misfit(self, floor: float, cap: float) -> float:
        """Return the evidence that no hypothesis holds."""
        return -inf

    def leader(self) -> list[int]:
        """Return the code of the answer that has the most evidence."""
        raise NotImplementedError

    def establish(self, level: float) -> bool:
        """Establish the claims whose evidence reaches a level, and say whether there are any."""
        raise NotImplementedError

    def eliminated(self) -> tuple[list[int], list[int]]:
        """Return which of the answers' names the claims rule out, and which they confirm."""
        raise NotImplementedError

    def rivals(self, code: list[int]) -> list[Constraint]:
        """Return the open constraints that are the nearest way to establish an answer."""
        raise NotImplementedError

    def overlooked(self, code: list[int], level: float) -> list[Constraint]:
        """Return some constraints that ``rivals`` left out and that score under a level, if any."""
        return []

    def nearest(self, code: list[int]) -> Constraint | None:
        """Return the part of an answer's hypothesis that has the least loss, if it is listed."""
        return None

    def is_right(self, code: list[int]) -> bool:
        """Say whether an answer holds at the estimate. The score must give the sides."""
        raise NotImplementedError

    def reordered(self, row: int) -> bool:
        """Say whether a control's latest observation may have changed which constraints matter."""
        return False

    def is_decided(self) -> bool:
        """Say whether the established claims alone amount to an answer."""
        self.read(NO_EVIDENCE)
        return self.statistic(0.0, inf) == inf

    def closest(self) -> list[Constraint]:
        """Return the rivals of the answer that leads by the losses."""
        self.read(UpperLoss())
        return self.rivals(self.leader())


NO_EVIDENCE = NoEvidence()


class ListedEvaluator(Evaluator):
    """A question whose claims are listed beforehand, as a ``Listing`` gives them."""

    _listing: Anything
    #: For each part, the states at which each of its choices is wrong.
    _parts: list[All]
    _hypotheses: Any | None

    def __init__(self, listing: Anything, sample: Sample) -> None:
        self.sample, self._listing, self._parts = sample, listing, listing.parts
        self._hypotheses = Any(listing.hypotheses) if listing.hypotheses else None
        self.constraints, self.established = [], [False] * len(listing.claims)
        self.breadth = 0
        for claim in listing.claims:
            self.constraints.append(claim.pose(sample))
            self.constraints[-1].log_share = claim.log_share
            self.constraints[-1].mirrored = claim.mirrored

    def statistic(self, floor: float, cap: float) -> float:
        least = inf
        for part in self._parts:
            least = min(least, part.evidence(self, floor, min(cap, least)))
            if least <= floor:
                break
        return least

    def misfit(self, floor: float, cap: float) -> float:
        return -inf if self._hypotheses is None else self._hypotheses.evidence(self, floor, cap)

    def leader(self) -> list[int]:
        if self._hypotheses is None:
            return [part.strongest(self) for part in self._parts]
        # Of the choices with the most evidence, take the one whose own states fit best.
        part, best, least = self._parts[0], -1, inf
        most = part.evidence(self, -inf, inf)
        for choice, wrong in enumerate(part.members):
            if most == -inf or wrong.evidence(self, nextafter(most, -inf), inf) >= most:
                misfit = self._hypotheses.members[choice].evidence(self, -inf, inf)
                if best < 0 or misfit < least:
                    best, least = choice, misfit
        return [max(best, 0)]

    def establish(self, level: float) -> bool:
        floor, before = nextafter(level, -inf), self.established
        for number, constraint in enumerate(self.constraints):
            if self.established[number] or self.score.of(constraint, floor, level) < level:
                continue
            claim = self._listing.claims[number]
            if claim.opposite >= 0 and self._yields(number, claim.opposite, level):
                continue
            if self.established is before:
                self.established = before.copy()
            for each in claim.group or (number,):
                self.established[each] = True
        return self.established is not before

    def _yields(self, number: int, opposite: int, level: float) -> bool:
        """Of two claims that contradict each other, only the earlier or the stronger is made."""
        if self.established[opposite]:
            return True
        own, other = self.constraints[number], self.constraints[opposite]
        return (
            self.score.of(other, nextafter(level, -inf), level) >= level and own.loss < other.loss
        )

    def _refuted(self, sets: list[States]) -> list[int]:
        return [place for place, each in enumerate(sets) if each.evidence(self, 0.0, inf) == inf]

    def eliminated(self) -> tuple[list[int], list[int]]:
        self.read(NO_EVIDENCE)
        return self._refuted(self._listing.ruled_out), self._refuted(self._listing.confirmed)

    def rivals(self, code: list[int]) -> list[Constraint]:
        marked: dict[int, None] = {}
        for place, part in enumerate(self._parts):
            part.members[code[place]].mark(self, marked)
        return [self.constraints[number] for number in marked]

    def nearest(self, code: list[int]) -> Constraint | None:
        marked: dict[int, None] = {}
        if self._hypotheses is not None:
            self._hypotheses.members[code[0]].mark(self, marked)
        best, least = None, inf
        for number in marked:
            loss = self.score.of(self.constraints[number], -inf, inf)
            if loss < least:
                best, least = self.constraints[number], loss
        return best

    def is_right(self, code: list[int]) -> bool:
        if self._hypotheses is not None:
            return self._hypotheses.members[code[0]].evidence(self, -inf, inf) <= 0
        for place, part in enumerate(self._parts):
            if part.members[code[place]].evidence(self, -inf, inf) < 0:
                return False
        return True

    def right_codes(self, leader: list[int]) -> tuple[list[list[int]], int]:
        """Return the right answers that may be the easiest, and how many are right.

        The score must give the sides. Of several parts, each has its easiest choice in the leader.
        """
        parts = self._parts
        if len(parts) == 1:
            codes = [[choice] for choice in range(len(parts[0].members)) if self.is_right([choice])]
            return codes, len(codes)
        right = (sum(w.evidence(self, -inf, inf) >= 0 for w in part.members) for part in parts)
        return [leader], reduce(mul, right)
