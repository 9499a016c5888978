"""Simulated observations."""

from typing import Any

import numpy as np

from policy.arguments import Floats, Indices
from policy.models.exponential_family import Space


def seeds(seed: Any, count: int) -> list[np.random.SeedSequence]:
    """Return independent seeds, from anything that ``numpy.random.default_rng`` accepts."""
    try:
        entropy = np.random.default_rng(seed).integers(2**63, size=2)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"seed must be a nonnegative integer or a Generator, not {seed!r}"
        ) from None
    return np.random.SeedSequence(entropy.tolist()).spawn(count)


class ObservationSource:
    """Draws T(y) for an array of controls, from a stock that is refilled in bulk."""

    def __init__(self, space: Space, natural: Floats, seed: np.random.SeedSequence) -> None:
        self._sources = list(zip(space.families, natural[:, 0].tolist(), strict=True))
        self._rng = np.random.default_rng(seed)
        self._stocks = [np.zeros(0)] * space.size
        self._refill = max(64, 2**14 // space.size)

    def __call__(self, controls: Indices) -> Floats:
        # Sorting short integers is a radix sort, the quickest way to group by control.
        flat = controls.ravel().astype(np.min_scalar_type(len(self._stocks)))
        wanted = np.bincount(flat)
        parts = [self._take(row, wanted[row]) for row in np.flatnonzero(wanted).tolist()]
        values = np.empty(len(flat))
        values[np.argsort(flat, kind="stable")] = np.concatenate(parts)
        return values.reshape(controls.shape)

    def _take(self, row: int, count: int) -> Floats:
        stock = self._stocks[row]
        if len(stock) < count:
            family, natural = self._sources[row]
            fresh = family.sample_statistic(natural, max(int(count), self._refill), self._rng)
            stock = np.concatenate([stock, fresh])
        self._stocks[row] = stock[count:]
        return stock[:count]
