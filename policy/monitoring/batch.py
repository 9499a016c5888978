"""The rows of a batch that is still arriving, and whether their order says anything of time."""

import numpy as np
from scipy.special import chdtrc

from policy.arguments import Floats, Indices, Mask
from policy.monitoring.blocks import BLOCKS, binned, joined, merged, middles
from policy.monitoring.groups import SortedGroups
from policy.monitoring.significance import CHANCE


class OpenBatch:
    """Sums of the rows since the last check, for each of ``size`` controls."""

    def __init__(self, size: int) -> None:
        self.blocks = np.zeros((4, size, BLOCKS))
        self.counts = np.zeros(size)
        # The number of rows, their scatters, and the length of the path through their means.
        self._sums = np.zeros((3, size))
        self._last, self._lowest, self._highest = np.full((3, size), np.nan)

    def add(
        self, groups: SortedGroups, counts: Floats, means: Floats, scatters: Floats, before: Floats
    ) -> None:
        """Take rows grouped by control. The batch follows ``before`` observations of each."""
        controls = groups.keys
        earlier, added = before + self.counts[controls], groups.reduce(counts)
        after = earlier + added
        positions = counts.cumsum() - counts / 2 + (after - added.cumsum()).repeat(groups.sizes)
        scatter, parts, known = groups.reduce(scatters), counts, scatters
        if np.isnan(scatter).any():
            parts, known = np.where(np.isnan(scatters), 1, counts), np.fmax(scatters, 0)
        blocks = binned((counts, means, known, parts), groups.sizes, positions, after)
        if self.counts.any():
            places = [middles(earlier), middles(after)]
            blocks = joined(self.blocks[:, controls], blocks, places, after)
        self.blocks[:, controls] = blocks

        last = np.where(self.counts[controls] > 0, self._last[controls], means[groups.starts])
        path = groups.reduce(abs(means - groups.preceding(means, last)))
        self.counts[controls] += added
        self._sums[:, controls] += [groups.sizes, scatter, path]
        self._last[controls] = means[groups.ends - 1]
        self._lowest[controls] = np.fmin(self._lowest[controls], groups.reduce(means, np.minimum))
        self._highest[controls] = np.fmax(self._highest[controls], groups.reduce(means, np.maximum))

    def unordered(self, controls: Indices, allowed: Floats) -> Mask:
        """Return which controls have a frequency table, or rows that seem sorted by outcome.

        ``allowed`` is the variance that the model allows, or NaN.
        """
        rows, scatter, path = self._sums[:, controls]
        counts = self.counts[controls]
        # Rows sorted by y cross their range once, or twice if T(y) turns, as a square does.
        in_order = path <= 2.000001 * (self._highest[controls] - self._lowest[controls])
        totals = in_order & (scatter != 0) & (rows > 1)
        if totals.any():
            # No sorting makes rows of totals differ by more than chance.
            between = merged(self.blocks[:, controls])[2] - np.fmax(scatter, 0)
            variances = np.where(np.isnan(scatter), allowed, scatter / (counts - rows))
            in_order &= ~(totals & (chdtrc(rows - 1, between / variances) < CHANCE / len(controls)))
        return in_order | ((scatter == 0) & (counts > rows))
