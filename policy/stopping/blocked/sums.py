"""The sums that a blocked test keeps for each ordered pair of controls.

In one block, match k = min(n, n') observations x of one control with as many observations y of the
other. The sums are those over the matched pairs, averaged over all ways of matching. With means m
and m', and variances v and v', the sum of x - y is then k (m - m'), and that of its square is
k (v + v' + (m - m')^2). Whatever the block adds to both controls cancels.

A table of them has the shape ``(sums, controls, controls, ...)``.
"""

from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats

#: The sums of the powers of x - y from 0 to 3. Only a ratio needs the last two, of x and x^2.
COUNT, GAP, GAP_SQUARED, GAP_CUBED, VALUE, VALUE_SQUARED = range(DEPTH := 6)
_ROUNDING = 1e-15


class BlockData(NamedTuple):
    """Each control's observations in some blocks, as arrays ``(controls, blocks, runs)``."""

    counts: Floats
    means: Floats
    #: The scatters over the counts.
    variances: Any = 0.0
    #: The third central moments.
    thirds: Any = 0.0


def pair_sums(blocks: BlockData, depth: int = DEPTH) -> Floats:
    """Return the first ``depth`` sums of each block, with the shape of a table of them."""
    counts, means, variances, thirds = blocks
    table = np.empty((depth, len(counts), *counts.shape))
    matched = np.minimum(counts[:, None], counts, out=table[COUNT])
    matched[np.diag_indices(len(counts))] = 0
    gaps = means[:, None] - means
    # The bets have no units, so they would take a steady rounding error for a real difference.
    rounding = _ROUNDING / 2 * abs(means)
    gaps *= abs(gaps) > rounding[:, None] + rounding
    np.multiply(matched, gaps, out=table[GAP])
    np.multiply(table[GAP], gaps, out=table[GAP_SQUARED])
    if np.any(variances):
        table[GAP_SQUARED] += matched * (variances[:, None] + variances)
    if depth > GAP_CUBED:
        np.multiply(3 * table[GAP_SQUARED] - 2 * table[GAP] * gaps, gaps, out=table[GAP_CUBED])
        if np.any(thirds):
            table[GAP_CUBED] += matched * (thirds[:, None] - thirds)
    if depth > VALUE:
        np.multiply(matched, means[:, None], out=table[VALUE])
        np.multiply(matched, (variances + means * means)[:, None], out=table[VALUE_SQUARED])
    return table


def moments(own: Floats, other: Any, shift: Any = 0.0, ratio: Any = 1.0) -> tuple[Floats, Floats]:
    """Return the sums of D = ratio * x + shift - y and of D^2, the latter never too small.

    ``own`` are the sums of the pair, and ``other`` those of the reversed pair, if there is a ratio.
    """
    total, squares = own[GAP], own[GAP_SQUARED]
    size = squares
    if np.any(ratio != 1):
        first, second = ratio * own[VALUE_SQUARED], other[VALUE_SQUARED]
        total = total + (ratio - 1) * own[VALUE]
        size = ratio * squares + abs(ratio - 1) * (first + second)
        squares = ratio * squares + (ratio - 1) * (first - second)
    added = shift * own[COUNT]
    squares = squares + shift * (2 * total + added)
    return total + added, np.maximum(squares, 0) + 8 * _ROUNDING * (size + shift * added)


def adjusted_means(table: Floats, means: Floats) -> Floats:
    """Return the means ``(controls, runs)`` that fit the differences within blocks best.

    The fit is by least squares, and moves the plain ``means`` as little as it can.
    """
    matched, each = table[COUNT], np.arange(len(means))
    misfit = (table[GAP] - matched * (means[:, None] - means)).sum(axis=1)
    laplacian = -matched
    laplacian[each, each] += (1 + 1e-10) * matched.sum(axis=1) + 1e-10
    return means + np.linalg.solve(laplacian.T, misfit.T[..., None])[..., 0].T
