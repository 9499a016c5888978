# cython: language_level=3
"""The evaluator of a ranking, which poses a comparison only when that can matter."""

import math
from bisect import insort
from itertools import combinations, compress, islice
from math import inf, nextafter
from typing import Any

import numpy as np

from policy.errors import heed_interrupts
from policy.geometry.base import Constraint
from policy.geometry.rows import Pair
from policy.geometry.sample import Sample
from policy.numerics.scalars import Matrix, Vector, log, view, zeros
from policy.questions.evaluator import Evaluator

#: A winner beats a loser plainly, or less the tolerance, or by more than the tolerance.
_PLAIN: int = 0
_TOLERANT: int = 1
_CLEAR: int = 2
#: The most pairs that claims may try beyond those that they need, over all claims together.
_MOST_SPARE: int = 262144
#: With more pairs than this, the rivals are those that involve a control at the divide.
_MANY_PAIRS: int = 512
#: Once a claim has won so many comparisons, the score's spans are worth working out.
_MANY_WINS: int = 64
#: Past so many moves for each control, a full sort is quicker than insertion.
_MOST_MOVES: int = 16
#: No more right answers than this are tried for the easiest.
_MOST_ANSWERS: int = 256


class RankingEvaluator(Evaluator):
    """The claims are that a control is out, and that it is in; with a tolerance, also clearly so.

    A control is out once k others beat it, and in once it beats all but k - 1. Either claim is
    wrong only if a control outside the true top k was found to beat one inside it, and there are
    k (U - k) such pairs. A control that is in counts as beating all others, and one that is out
    as beaten by all. With a tolerance, all are settled once every leader nearly beats all the rest.
    """

    k: int
    size: int
    sign: float
    tolerance: float
    #: The controls from the best down. Those that are in come first, and those that are out last.
    order: list[int]
    _keys: Vector
    #: A key between those of the leaders and those of the rest.
    _divide: float
    #: The comparisons that have been posed, and how many stayed when idle ones were last dropped.
    _pairs: dict[int, Constraint]
    _kept: int
    #: Each control's span, with the reading and the level that they are for.
    _spans: Matrix
    _spans_reading: Any
    _spans_level: float

    def __init__(self, k: int, lowest: bool, tolerance: float, sample: Sample) -> None:
        self.sample, self.size, self.k, self.tolerance = sample, sample.size, k, tolerance
        self.sign, self.breadth, self._divide = 1.0 if lowest else -1.0, 0, 0.0
        self.established = [False] * (self.size * (4 if tolerance else 2))
        self.order, self._keys, self._pairs = list(range(self.size)), zeros(self.size), {}
        self._kept = 0
        self.constraints, self._spans_reading = [self.pair(0, 1, _TOLERANT)], None

    def _key(self, row: int) -> float:
        if self.established[row]:
            return inf
        if self.established[self.size + row]:
            return -inf
        return self.sign * self.sample.tallies[row].rank

    def arrange(self) -> None:
        """Put the controls in order."""
        self.sample.refit()
        keys, order, moves = self._keys, self.order, 0
        for control in range(self.size):
            keys[control] = self._key(control)
        # Insertion is quickest for the few moves since the last look.
        for place in range(1, self.size):
            row: int = order[place]
            gap = place
            while gap and self._is_ahead(row, order[gap - 1]):
                order[gap - 1], order[gap] = row, order[gap - 1]
                gap -= 1
            moves += place - gap
            if moves > _MOST_MOVES * self.size:
                order[:] = np.argsort(keys, kind="stable").tolist()
                break
        last: int = order[self.k - 1]
        first: int = order[self.k]
        self._divide = (keys[last] + keys[first]) / 2

    def _is_ahead(self, row: int, other: int) -> bool:
        key, other_key = self._keys[row], self._keys[other]
        return key < other_key or (key == other_key and row < other)

    def reordered(self, row: int) -> bool:
        before, now = self._keys[row], self._key(row)
        return not (max(before, now) < self._divide or min(before, now) > self._divide)

    def pair(self, winner: int, loser: int, kind: int) -> Constraint:
        """Return the constraint whose refutation shows that one control beats another."""
        slack = 0.0 if kind == _PLAIN else self.tolerance if kind == _TOLERANT else -self.tolerance
        key = (winner * self.size + loser) * 3 + (kind if slack else _PLAIN)
        known = self._pairs.get(key)
        if known is not None:
            return known
        high, low = (loser, winner) if self.sign > 0 else (winner, loser)
        pair = self.sample.pair(high, low, slack, 1.0)
        if slack < 0:
            # Any number of controls may be right, so the union is over all ordered pairs.
            share = self.k / self.size * (self.size - self.k) / (self.size - 1)
            pair.log_share, pair.mirrored = log(share), True
        if len(self._pairs) > 2 * self._kept + 6 * self.size + 4 * _MANY_PAIRS:
            heed_interrupts()
            self._pairs = {key: each for key, each in self._pairs.items() if each.watched}
            self._kept = len(self._pairs)
        self._pairs[key] = pair
        return pair

    def _is_settled(self, winner: int, loser: int) -> bool:
        return self.established[self.size + winner] or self.established[loser]

    def _is_far_ahead(self, winner: int, loser: int, level: float, wins: int) -> bool:
        """Say whether two controls' spans show a win at a level, with no comparison posed."""
        if self._spans_reading is not self.score.reading or level > self._spans_level:
            if wins < _MANY_WINS:
                return False
            are_free = type(self.constraints[0]) is Pair
            spans = are_free and level < inf and self.score.spans(level)
            self._spans = view(np.array(spans or [(-inf, inf)] * self.size))
            self._spans_reading, self._spans_level = self.score.reading, level
        high, low = (loser, winner) if self.sign > 0 else (winner, loser)
        return self._spans[high, 0] > self._spans[low, 1]

    def _evidence(self, place: int, kind: int, floor: float, cap: float) -> float:
        """Return the evidence that the control at a place is on its side of the divide."""
        size, k, control, leads = self.size, self.k, self.order[place], place < self.k
        needed, spare = size - k if leads else k, 0
        if self.breadth and kind != _TOLERANT and (k == 1 or k * size <= _MOST_SPARE):
            spare = min(self.breadth, _MOST_SPARE // (size * self.sample.pair_cost), size - needed)
        # The evidence against each rival that falls short. Those across the divide come first.
        short: list[float] = []
        for tried in range(needed + spare):
            if tried < needed:
                other = self.order[k + tried if leads else k - 1 - tried]
            else:
                other = self.order[size - 1 - tried if leads else tried]
            winner, loser = (control, other) if leads else (other, control)
            wins: int = tried - len(short)
            if other == control:
                found = -inf
            elif kind != _CLEAR and self._is_settled(winner, loser):
                found = inf
            elif kind != _CLEAR and self._is_far_ahead(winner, loser, cap, wins):
                found = cap
            else:
                found = self.score.of(self.pair(winner, loser, kind), floor, cap)
            if found >= cap:
                if wins + 1 >= needed:
                    break
            elif spare:
                insort(short, found)
                cap = short.pop() if len(short) > spare else cap
            else:
                cap = found
            if cap <= floor:
                break
        return cap

    def _least(self, start: int, end: int, kind: int, floor: float, cap: float) -> float:
        """Return the least evidence for the open claims at some places, from the divide outward."""
        for step in range(end - start):
            place = start + step if start else end - 1 - step
            if not self.established[self._claim(place, kind)]:
                cap = min(cap, self._evidence(place, kind, floor, cap))
                if cap <= floor:
                    break
        return cap

    def _claim(self, place: int, kind: int) -> int:
        return self.order[place] + self.size * ((place < self.k) + 2 * (kind == _CLEAR))

    def statistic(self, floor: float, cap: float) -> float:
        self.arrange()
        found = self._least(self.k, self.size, _TOLERANT if self.tolerance else _PLAIN, floor, cap)
        if self.breadth and self.k > 1 and found < cap:
            found = max(found, self._least(0, self.k, _PLAIN, max(floor, found), cap))
        return found

    def leader(self) -> list[int]:
        self.arrange()
        code = [0] * self.size
        for place in range(self.k):
            code[self.order[place]] = 1
        return code

    def establish(self, level: float) -> bool:
        floor, before = nextafter(level, -inf), self.established
        while True:
            self.arrange()
            start = self.established
            if self.tolerance and self._least(self.k, self.size, _TOLERANT, floor, level) >= level:
                for place in range(self.size):
                    self._make(self._claim(place, _PLAIN), start)
            self._establish_each(_PLAIN, level, start)
            if self.tolerance:
                self._establish_each(_CLEAR, level, start)
            # One claim settles comparisons that others were waiting for.
            if self.established is start or self._is_complete():
                return self.established is not before

    def _establish_each(self, kind: int, level: float, start: list[bool]) -> None:
        floor = nextafter(level, -inf)
        # The best is in once all the others are out.
        first: int = self.k == 1
        for place in range(first, self.size):
            claim = self._claim(place, kind)
            if not self.established[claim] and self._evidence(place, kind, floor, level) >= level:
                self._make(claim, start)

    def _make(self, claim: int, start: list[bool]) -> None:
        if not self.established[claim]:
            if self.established is start:
                self.established = start.copy()
            self.established[claim] = True

    def _is_complete(self) -> bool:
        size, known = self.size, self.established
        return sum(known[:size]) >= size - self.k or sum(known[size : 2 * size]) >= self.k

    def is_decided(self) -> bool:
        return self._is_complete()

    def eliminated(self) -> tuple[list[int], list[int]]:
        start, size = 2 * self.size if self.tolerance else 0, self.size
        out = {row for row in range(size) if self.established[start + row]}
        inside = {row for row in range(size) if self.established[start + size + row]}
        if len(inside) >= self.k:
            out = set(range(size)) - inside
        elif len(out) >= size - self.k:
            inside = set(range(size)) - out
        return sorted(out), sorted(inside)

    def _side(self, code: list[int], leads: bool) -> list[int]:
        return [row for row in self.order if code[row] == leads]

    def rivals(self, code: list[int]) -> list[Constraint]:
        self.arrange()
        leaders, rest = self._side(code, True), self._side(code, False)
        many, found = len(leaders) * len(rest) > _MANY_PAIRS, []
        for winner in leaders:
            for loser in rest:
                if not self._is_settled(winner, loser):
                    found.append(self.pair(winner, loser, _TOLERANT))
                if many and winner != leaders[-1]:
                    break
        return found

    def overlooked(self, code: list[int], level: float) -> list[Constraint]:
        self.arrange()
        leaders, rest = self._side(code, True), self._side(code, False)
        weakest: dict[int, Constraint] = {}
        least: list[float] = [level] * self.size
        for winner in leaders[:-1] if len(leaders) * len(rest) > _MANY_PAIRS else ():
            for loser in rest[1:]:
                # Pairs that were kept would cost more in garbage collection than in projection.
                high, low = (loser, winner) if self.sign > 0 else (winner, loser)
                pair = self.sample.pair(high, low, self.tolerance, 1.0)
                evidence = self.score.of(pair, -inf, inf)
                for row in winner, loser:
                    if evidence < least[row]:
                        weakest[row], least[row] = pair, evidence
        return list(dict.fromkeys(weakest.values()))

    def is_right(self, code: list[int]) -> bool:
        self.arrange()
        last, first = self._side(code, True)[-1], self._side(code, False)[0]
        return self.score.of(self.pair(last, first, _TOLERANT), -inf, inf) >= 0

    def right_codes(self, leader: list[int]) -> tuple[list[list[int]], int]:
        """Return the right answers, or of very many the first, and how many may be right."""
        self.arrange()
        leaders, rest = self._side(leader, True), self._side(leader, False)
        pairs = [(rest[0], row) for row in leaders] + [(row, leaders[-1]) for row in rest]
        # Only a control within the tolerance of the far side of the divide can change sides.
        near = [self.score.of(self.pair(w, v, _TOLERANT), -inf, inf) >= 0 for w, v in pairs]
        doubtful, places = [*compress(leaders + rest, near)], sum(near[: self.k])
        number, codes = math.comb(len(doubtful), places), []
        for chosen in islice(combinations(doubtful, places), _MOST_ANSWERS):
            members = {*leaders[: self.k - places], *chosen}
            codes.append([int(row in members) for row in range(self.size)])
        codes = [*filter(self.is_right, codes)]
        return codes, number if number > _MOST_ANSWERS else len(codes)
