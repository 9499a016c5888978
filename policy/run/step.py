# cython: language_level=3
"""The policy, one step at a time. Live, simulated, traced and blocked runs all take these steps.

The numbers are those of the equations in Deshmukh, Bhashyam and Veeravalli, arXiv:1910.12697.
Nothing here draws random numbers or does any input or output.
"""

from math import inf
from typing import Any

from policy.geometry.sample import Sample
from policy.questions.evaluator import Evaluator
from policy.run.progress import Progress
from policy.stopping.base import CLOSE, DECIDED, EXHAUSTED, NO_FIT, RUNNING, Rule
from policy.stopping.setting import Setting
from policy.stopping.watch import Watch
from policy.tracking.base import Tracker


class Run:
    """One run of a question under a stopping rule and a tracking rule."""

    setting: Any
    sample: Sample
    evaluator: Evaluator
    rule: Rule
    tracker: Tracker
    watch: Watch
    #: The sample size at which it ends undecided.
    limit: float
    status: int
    #: The code of its decision, if it has one.
    code: Any

    def choose(self) -> int:
        """Return the control to measure next, which is then pending."""
        # Estimate (30), move to the nearest hypothesis (36, 38), and take its weights (19).
        self.tracker.refresh(self.evaluator.established)
        # Track (40): each control once, then the one furthest behind the sum of lifted weights.
        row = self.tracker.choose()
        self.tracker.plan(row, 1.0)
        return row

    def observe(self, row: int, value: float, further: Any) -> None:
        """Take one value of T(y) (26, 27), with any further quantities, and test."""
        self.sample.observe(row, value, further)
        self.review(row)

    def review(self, row: int) -> None:
        """Test the sums after one observation of a control, unless nothing can have changed."""
        self.tracker.arrived(row)
        if self.status != RUNNING:
            return
        due = self.watch.notice(row) or self.evaluator.reordered(row)
        if due or self.sample.samples >= min(self.watch.next_look, self.limit):
            self.judge(False)

    def judge(self, batch: bool) -> None:
        """Stop (32) once Z (28, 29), or what the bets pay, reaches the threshold (33)."""
        evaluator, before = self.evaluator, self.evaluator.established
        self.watch.start(batch or self.sample.samples >= self.limit)
        evaluator.read(self.watch)
        verdict = self.rule.judge(evaluator, batch)
        self.watch.finish(verdict == CLOSE)
        if evaluator.established is not before:
            self.tracker.after_claim(evaluator.established)
        if verdict == DECIDED:
            # Decide (37).
            self.code, self.status = self.rule.decision(evaluator.established), DECIDED
        elif verdict == NO_FIT:
            self.status = NO_FIT
        elif self.sample.samples >= self.limit:
            self.status = EXHAUSTED

    def review_batch(self, rows: Any, wide: bool) -> None:
        """Test the sums after some have grown. Many observations are worth a wide look."""
        for row in rows:
            self.tracker.arrived(row)
        if self.status == RUNNING:
            for row in rows:
                self.watch.notice(row)
            self.judge(wide)

    def __init__(self, setting: Setting, limit: float = inf) -> None:
        question, self.setting, self.limit = setting.question, setting, limit
        self.sample = (setting.sample or question.sample)(question.models)
        self.evaluator = question.evaluator(self.sample)
        self.rule = setting.stopping.bind(setting, self.sample)
        self.tracker, self.watch = setting.tracking.bind(self.rule), Watch(self.rule)
        self.status, self.code = RUNNING, None

    def answer(self) -> Any:
        """Return the decision, or ``None`` if there is none."""
        return self.setting.question.answers.answer(self.code) if self.status == DECIDED else None

    def progress(self, rows: Any) -> Progress:
        """Return the run's state, with the sums of some controls."""
        progress, tracker = Progress(), self.tracker
        progress.sums, progress.established = self.sample.snapshot(rows), self.evaluator.established
        progress.status, progress.code = self.status, self.code
        progress.planned, progress.weights = tracker.planned.copy(), tracker.weights
        progress.credit, progress.credited = tracker.credit, tracker.credited
        progress.rule_memory, progress.tracker_memory = self.rule.memory, tracker.memory
        progress.refresh_at = tracker.refresh_at
        return progress

    def resume(self, progress: Progress) -> None:
        """Go back or forward to a state."""
        tracker = self.tracker
        self.watch.forget()
        self.sample.restore(progress.sums)
        self.evaluator.established = progress.established
        self.status, self.code = progress.status, progress.code
        tracker.planned, tracker.weights = progress.planned.copy(), progress.weights
        tracker.credit, tracker.credited = progress.credit, progress.credited
        self.rule.memory, tracker.memory = progress.rule_memory, progress.tracker_memory
        tracker.total, tracker.refresh_at = sum(progress.planned), progress.refresh_at
        tracker.paused = [0] * tracker.size
        tracker.set_pace()
