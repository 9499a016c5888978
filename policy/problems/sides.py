"""Problems that put each of some controls on one side of a line."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from policy.arguments import Control, Floats, Indices, Mask
from policy.models.base import Models, Summary
from policy.problems.constraints import Score
from policy.problems.geometry import Answer, Evidence, Geometry, Progress, Truth, Verdict

#: Within the tolerance a control is on neither side of it, so two claims can be wrong.
CLEAR_SHARE = -math.log(2)


class Sides(Geometry):
    """Each *subject* is above or below a line. An answer's code marks those above it.

    The claims are that a subject may be called above, and below; with a tolerance, also that it
    must be. The answer holds the subjects above, and for ``reversed`` ones, below.
    """

    races = True

    def __init__(
        self, models: Models, controls: tuple[Control, ...], subjects: Indices, **options: Any
    ) -> None:
        super().__init__(models, controls, **options)
        self.subjects, self.tolerance = subjects, options["tolerance"]
        self.reversed = np.zeros((len(subjects), 1), dtype=bool)
        self.constraints = len(subjects)
        self.claims = len(subjects) * (4 if self.tolerance else 2)

    @abstractmethod
    def margins(
        self, data: Summary, score: Score, wanted: Mask | None, *, clear: bool, rough: bool
    ) -> Floats:
        """Return the evidence ``(2, subjects, runs)`` for above and for below.

        It is that a subject may be put there, or with ``clear``, that it must be.
        """

    @abstractmethod
    def lines(self, means: Floats) -> Floats:
        """Return the low edge of the tolerance, the line and the high edge, for each subject."""

    def _by_side(self, claims: Any) -> Any:
        return claims.reshape(2 if self.tolerance else 1, 2, len(self.subjects), claims.shape[-1])

    def evidence(self, data: Summary, score: Score) -> Evidence:
        above, below = self.margins(data, score, None, clear=False, rough=False)
        return Evidence(np.maximum(above, below).min(axis=0), above > below)

    def ceiling(self, data: Summary, score: Score, witnesses: Floats | None) -> Floats:
        return self.margins(data, score, None, clear=False, rough=True).max(axis=0).min(axis=0)

    def progress(
        self,
        data: Summary,
        score: Score,
        established: Mask,
        *,
        rough: bool = False,
        witnesses: Floats | None = None,
        enough: float | None = None,
    ) -> Progress:
        parts = []
        for clear, settled in enumerate(self._by_side(established).any(axis=1)):
            above, below = self.margins(data, score, ~settled, clear=bool(clear), rough=rough)
            if not clear:
                statistic = np.where(settled, np.inf, np.maximum(above, below)).min(axis=0)
            higher = above > below
            parts += [
                np.where(~settled & higher, above, -np.inf),
                np.where(settled | higher, -np.inf, below),
            ]
        return Progress(np.concatenate(parts), statistic)

    def verdict(self, established: Mask) -> Verdict:
        above, below = self._by_side(established)[0]
        return Verdict((above | below).all(axis=0), above)

    def eliminated(self, established: Mask) -> tuple[frozenset[Answer], frozenset[Answer]]:
        above, below = self._by_side(established)[-1]
        out, inside = np.where(self.reversed, above, below), np.where(self.reversed, below, above)
        return self._subjects(out), self._subjects(inside)

    def open_subjects(self, established: Mask) -> Mask:
        """Mark the subjects that have no side yet."""
        return ~self._by_side(established)[0].any(axis=0)

    def unsettled(self, established: Mask) -> Mask:
        result = super().unsettled(established)
        result[self.subjects] = self.open_subjects(established)
        return result

    def plug_in(self, means: Floats) -> tuple[Mask, Floats]:
        return means[self.subjects] > self.lines(means)[1], means

    def _allowed(self, truth: Truth) -> tuple[Mask, Mask]:
        """Mark the subjects that may be called above, and below."""
        means, (low, _, high) = truth.means[self.subjects], self.lines(truth.means)
        slack = 4 * np.spacing(np.maximum(abs(low), abs(high))) if self.rounded else 0
        return means >= low - slack, means <= high + slack

    @property
    def rounded(self) -> bool:
        """Whether the edges come from arithmetic, so that a tie is one up to rounding."""
        return bool(self.tolerance)

    def right_answers(self, truth: Truth) -> int:
        """Return the number of right answers, not counting ties."""
        above, below = self._allowed(truth)
        return 2 ** int((above & below).sum()) if self.tolerance else 1

    def judge(self, truth: Truth, answers: set[Answer]) -> set[Answer]:
        above, below = self._allowed(truth)
        must = self._subjects(np.where(self.reversed, ~above, ~below))
        may = self._subjects(np.where(self.reversed, below, above))
        return {a for a in answers if isinstance(a, frozenset) and must <= a <= may}

    def _subjects(self, chosen: Mask) -> frozenset[Answer]:
        return frozenset(self.controls[row] for row in self.subjects[np.ravel(chosen)])

    def answer(self, code: Any) -> Answer:
        return self._subjects(np.ravel(code) != self.reversed[:, 0])

    def is_answer(self, answer: Answer) -> bool:
        return isinstance(answer, frozenset) and answer <= {self.controls[i] for i in self.subjects}
