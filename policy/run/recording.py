# cython: language_level=3
"""A source that keeps every step, so that its runs can be gone through again."""

from typing import Any

import numpy as np

from policy.numerics.scalars import Matrix, zeros
from policy.run.source import Source
from policy.run.step import Run
from policy.stopping.setting import Setting


class Recording(Source):
    """Its tables have a row for each step of each run. The runs go on after their ends."""

    setting: Any
    _runs: int
    _steps: int
    #: The control, T(y) and any further quantities; and the weights that were in force.
    _observations: Matrix
    _weights: Matrix
    #: The established claims and the rule's memory after each step. Most steps share them.
    _claims: list[Any]
    _memories: list[Any]
    #: Each run's first row.
    _starts: dict[Run, int]

    def __init__(self, setting: Setting, draws: Any, seed: Any, runs: int, steps: int) -> None:
        Source.__init__(self, draws, seed)
        models, self.setting = setting.question.models, setting
        self._runs, self._steps, self._starts = runs, steps, {}
        self._claims = [None] * (runs * steps)
        self._memories = self._claims.copy()
        self._observations = zeros((runs * steps, 2 + len(models.further)))
        self._weights = zeros((runs * steps, models.size))

    def __reduce__(self) -> Any:
        tables = (
            np.asarray(self._observations),
            np.asarray(self._weights),
            self._claims,
            self._memories,
        )
        return Recording, (self.setting, [], 0, self._runs, self._steps), tables

    def __setstate__(self, tables: Any) -> None:
        (
            np.asarray(self._observations)[:],
            np.asarray(self._weights)[:],
            self._claims,
            self._memories,
        ) = tables

    def begin(self, run: Run, number: int) -> Run:
        """Give the rows of a number to a run that has not begun, and return it."""
        self._starts[run] = number * self._steps
        return run

    def record_all(self) -> None:
        """Take all the runs through their steps, one after another."""
        run = Run(self.setting)
        start = run.progress(range(run.sample.size))
        for number in range(self._runs):
            self.begin(run, number).resume(start)
            for _ in range(self._steps):
                self.step(run)
            self.note(run)

    def _place(self, run: Run) -> int:
        return self._starts[run] + int(run.sample.samples)

    def note(self, run: Run) -> None:
        """Keep what the latest step of a run has left."""
        place = self._place(run) - 1
        self._claims[place], self._memories[place] = run.evaluator.established, run.rule.memory

    def deliver(self, run: Run, row: int, value: float, further: Any) -> None:
        if run.sample.samples:
            self.note(run)
        place = self._place(run)
        self._observations[place, 0], self._observations[place, 1] = row, value
        for kind, quantity in enumerate(further or ()):
            self._observations[place, 2 + kind] = quantity
        for control, weight in enumerate(run.tracker.weights):
            self._weights[place, control] = weight
        run.sample.observe(row, value, further)

    def arrays(self) -> Any:
        """Return the controls and the values of T(y) by run and step, and the weights."""
        table = np.asarray(self._observations).reshape(self._runs, self._steps, -1)
        weights = np.asarray(self._weights).reshape(self._runs, self._steps, -1)
        return table[..., 0].astype(np.intp), table[..., 1], weights

    def replay(self, read: Any) -> list[Any]:
        """Return what a function reads from a run after each of the steps."""
        run, readings = Run(self.setting), []
        start = run.progress(range(run.sample.size))
        for place, observation in enumerate(np.asarray(self._observations)):
            if place % self._steps == 0:
                run.resume(start)
            row, value, *further = observation.tolist()
            run.sample.observe(int(row), value, further)
            run.evaluator.established, run.rule.memory = self._claims[place], self._memories[place]
            readings.append(read(run))
        return readings
