"""Rows that are sorted by a key, such as their control, and sums over each key's rows."""

import numpy as np

from policy.arguments import Floats, Indices


class SortedGroups:
    """The stretches of equal values in sorted ``keys``."""

    def __init__(self, keys: Indices) -> None:
        edges = np.concatenate([[0], (keys[1:] != keys[:-1]).nonzero()[0] + 1, [len(keys)]])
        self.starts, self.ends = edges[:-1], edges[1:]
        self.keys, self.sizes = keys[self.starts], self.ends - self.starts

    def reduce(self, values: Floats, operation: np.ufunc = np.add) -> Floats:
        """Reduce each group's values to one number."""
        return operation.reduceat(values, self.starts, axis=-1)

    def preceding(self, values: Floats, before: Floats) -> Floats:
        """Return the value before each one, where each group follows its entry of ``before``."""
        shifted = np.empty_like(values)
        shifted[1:] = values[:-1]
        shifted[self.starts] = before
        return shifted
