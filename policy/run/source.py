# cython: language_level=3
"""Simulated observations, and the loops that feed them to runs."""

from typing import Any

import numpy as np

from policy.numerics.scalars import Matrix, view
from policy.run.step import Run
from policy.stopping.base import RUNNING

#: All the stocks together hold about so many observations.
_MOST_STOCKED: int = 65536


class Stock:
    """One control's next observations, as columns of T(y) and any further quantities."""

    draw: Any
    values: Matrix
    taken: int

    def __init__(self, draw: Any) -> None:
        self.draw, self.values, self.taken = draw, view(np.zeros((1, 1))), 1


class Source:
    """Draws each control's observations in bulk, in ever larger lots."""

    rng: Any
    _stocks: list[Stock]

    def __init__(self, draws: Any, seed: Any) -> None:
        self._stocks, self.rng = [Stock(draw) for draw in draws], np.random.default_rng(seed)

    def feed(self, run: Run, row: int) -> None:
        """Add one observation of a control to a run's sample."""
        stock = self._stocks[row]
        if stock.taken == stock.values.shape[1]:
            size = max(min(4 * stock.taken, _MOST_STOCKED // len(self._stocks)), 64)
            stock.values, stock.taken = view(np.atleast_2d(stock.draw(size, self.rng))), 0
        place, further = stock.taken, None
        stock.taken += 1
        if len(stock.values) > 1:
            further = [stock.values[kind, place] for kind in range(1, len(stock.values))]
        self.deliver(run, row, stock.values[0, place], further)

    def deliver(self, run: Run, row: int, value: float, further: Any) -> None:
        """Add an observation that has been drawn."""
        run.sample.observe(row, value, further)

    def step(self, run: Run) -> None:
        """Take one step of a run."""
        row = run.choose()
        self.feed(run, row)
        run.review(row)

    def finish(self, run: Run) -> None:
        """Take a run to its end."""
        while run.status == RUNNING:
            self.step(run)
