"""The rows of a batch that is still arriving, and whether their order says anything of time."""

import numpy as np
from scipy.special import chdtrc

from policy.arguments import Floats, Indices, Mask
from policy.monitoring.blocks import BLOCKS, binned, joined, merged, middles, preceding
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
        self, controls: Indices, starts: Indices, owners: Indices, rows: Floats, before: Floats
    ) -> None:
        """Take rows ``(count, mean, scatter)``, grouped by control, that follow ``before`` others.

        The rows of ``controls[i]`` begin at ``starts[i]``, and have the owner ``i``.
        """
        counts, means, scatters = rows
        added, earlier = np.add.reduceat(counts, starts), before + self.counts[controls]
        positions = counts.cumsum() - counts / 2 + (earlier + added - added.cumsum())[owners]
        unknown = np.isnan(scatters)
        sums = np.array([counts, means, np.fmax(scatters, 0), np.where(unknown, 1, counts)])
        after = earlier + added
        blocks = binned(sums, owners, positions, after)
        if self.counts.any():
            places = [middles(earlier), middles(after)]
            blocks = joined(self.blocks[:, controls], blocks, places, after)
        self.blocks[:, controls] = blocks
        self.counts[controls] += added

        ends = np.append(starts[1:], len(counts))
        moves = np.fmax(abs(means - preceding(means, starts, self._last[controls])), 0)
        self._sums[:, controls] += [ends - starts, *np.add.reduceat([scatters, moves], starts, 1)]
        self._last[controls] = means[ends - 1]
        self._lowest[controls] = np.fmin(self._lowest[controls], np.fmin.reduceat(means, starts))
        self._highest[controls] = np.fmax(self._highest[controls], np.fmax.reduceat(means, starts))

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
