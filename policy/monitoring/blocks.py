"""Each control's observations, summed in a few blocks that follow their order of arrival.

Sums are arrays whose first axis is ``(count, mean, scatter, parts)``. A row is one part if its
scatter is unknown, and otherwise each of its observations is one, so a block's scatter has
``parts - 1`` degrees of freedom. Blocks have the shape ``(4, controls, BLOCKS)``.
"""

from collections.abc import Iterable

import numpy as np

from policy.arguments import Floats, Indices

BLOCKS = 8
#: A share of a mean that rounding can account for.
ROUNDING = 1e-14
_NARROWEST = 16
_MIDDLES = np.arange(BLOCKS) + 0.5


def width(counts: Floats) -> Floats:
    """Return the observations that a block spans. It doubles whenever the blocks are full."""
    return _NARROWEST * np.exp2(np.ceil(np.log2(np.maximum(counts / (_NARROWEST * BLOCKS), 1))))


def middles(counts: Floats) -> Floats:
    """Return the middle of each block in the order of arrival, for controls with these counts."""
    return width(counts)[:, None] * _MIDDLES


def merged(sums: Floats) -> Floats:
    """Pool sums along their last axis."""
    pooled = sums.sum(axis=-1)
    pooled[1] = np.vecdot(sums[0], sums[1]) / np.maximum(pooled[0], 1)
    pooled[2] += np.vecdot(sums[0], (sums[1] - pooled[1, ..., None]) ** 2)
    return pooled


def binned(
    sums: Iterable[Floats], sizes: Indices | int, positions: Floats, counts: Floats
) -> Floats:
    """Pool sums into the blocks of controls that have ``counts`` observations.

    The controls own ``sizes`` columns each, in turn. A column goes whole to the block that holds
    its position in the order of arrival.
    """
    weights, means, scatters, parts = sums
    size = len(counts) * BLOCKS
    keys = np.minimum(positions / width(counts).repeat(sizes), BLOCKS - 1).astype(np.intp)
    keys += np.arange(0, size, BLOCKS).repeat(sizes)
    count = np.bincount(keys, weights, size)
    mean = np.bincount(keys, weights * means, size) / np.maximum(count, 1)
    scatter = np.bincount(keys, scatters + weights * (means - mean[keys]) ** 2, size)
    return np.array([count, mean, scatter, np.bincount(keys, parts, size)]).reshape(4, -1, BLOCKS)


def joined(first: Floats, second: Floats, positions: list[Floats], counts: Floats) -> Floats:
    """Pool two sets of blocks, which lie at two sets of positions."""
    sums = np.concatenate([first, second], axis=-1).reshape(4, -1)
    return binned(sums, 2 * BLOCKS, np.concatenate(positions, axis=-1).ravel(), counts)
