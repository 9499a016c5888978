# cython: language_level=3, auto_pickle=True
"""Sets of states, built from constraints by ``Any`` and ``All``.

The evidence against a union is the least against any member, since each must be refuted. The
evidence against an intersection is the greatest, since one refutation is enough.
"""

from math import inf

from policy.geometry.base import Constraint
from policy.questions.score import Score


class Claims:
    """One run's constraints, which of them are refuted for good, and what scores the others."""

    constraints: list[Constraint]
    established: list[bool]
    score: Score


class States:
    """A set of states. This one is the constraint of one claim."""

    claim: int

    def __init__(self, claim: int) -> None:
        self.claim = claim

    def evidence(self, claims: Claims, floor: float, cap: float) -> float:
        """Return the evidence against the set, as far as it lies between a floor and a cap."""
        if claims.established[self.claim]:
            return inf
        return claims.score.of(claims.constraints[self.claim], floor, cap)

    def mark(self, claims: Claims, marked: dict[int, None]) -> None:
        """Mark the open claims that are the nearest way to refute the set."""
        if not claims.established[self.claim]:
            marked[self.claim] = None


class Any(States):
    """The union of some sets, without the one at ``left_out``."""

    members: list[States]
    left_out: int

    def __init__(self, members: list[States], left_out: int = -1) -> None:
        self.members, self.left_out = members, left_out

    def evidence(self, claims: Claims, floor: float, cap: float) -> float:
        least = inf
        for place, member in enumerate(self.members):
            if place != self.left_out:
                least = min(least, member.evidence(claims, floor, min(cap, least)))
                if least <= floor:
                    break
        return least

    def mark(self, claims: Claims, marked: dict[int, None]) -> None:
        for place, member in enumerate(self.members):
            if place != self.left_out:
                member.mark(claims, marked)


class All(States):
    """The intersection of some sets."""

    members: list[States]

    def __init__(self, members: list[States]) -> None:
        self.members = members

    def evidence(self, claims: Claims, floor: float, cap: float) -> float:
        most = -inf
        for member in self.members:
            most = max(most, member.evidence(claims, max(floor, most), cap))
            if most >= cap:
                break
        return most

    def strongest(self, claims: Claims) -> int:
        """Return the place of the first member that has the most evidence against it."""
        best, most = 0, -inf
        for place, member in enumerate(self.members):
            evidence = member.evidence(claims, most, inf)
            if evidence > most:
                best, most = place, evidence
        return best

    def mark(self, claims: Claims, marked: dict[int, None]) -> None:
        if self.members:
            self.members[self.strongest(claims)].mark(claims, marked)


class Outside(States):
    """The states outside a set. They tell which side a state is on, and get no evidence."""

    member: States

    def __init__(self, member: States) -> None:
        self.member = member

    def evidence(self, claims: Claims, floor: float, cap: float) -> float:
        if claims.score.outside(1.0) == 0:
            return 0.0
        return claims.score.outside(self.member.evidence(claims, -cap, -floor))

    def mark(self, claims: Claims, marked: dict[int, None]) -> None:
        pass
