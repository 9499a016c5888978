"""How measurements are split among the controls, when their means move."""

import numpy as np

from policy.arguments import Floats
from policy.models.rows import Rows

#: Fewer unmatched observations than this are not worth a warning.
_FEWEST = 20
#: Its multiples are spread most evenly around a circle.
_GOLDEN = 0.6180339887498949


def uneven_split(rows: Rows) -> list[str]:
    """Return a warning, if one is due, about rows of which each control has one in each block."""
    if not len(rows.counts) or rows.counts.max() == 1:
        return []
    blocks = np.zeros(len(rows.counts), dtype=np.intp) if rows.blocks is None else rows.blocks
    order = np.lexsort([-rows.counts, blocks])
    counts, same = rows.counts[order], np.diff(blocks[order]) == 0
    largest = np.append(True, ~same[:-1]) & same
    unmatched = -np.diff(counts)[largest].sum()
    if unmatched < max(counts.sum() / 2, _FEWEST):
        return []
    return [
        f"the split is so uneven that {unmatched / counts.sum():.0%} of these observations have no "
        "partner in their block, and add little evidence. The result is sound, but an equal split "
        "would decide sooner"
    ]


def in_shares(shares: Floats, start: int, wanted: int) -> list[int]:
    """Return controls in turn, each as often as its share says, after ``start`` measurements.

    The rounding goes round with ``start``, so that batches too small for a share add up to it.
    """
    turns = (start % 2**24 + np.arange(wanted)) * _GOLDEN % 1
    # Evenly spaced points give each control its share, in an order that spreads them out.
    points = (turns.argsort().argsort() + turns[:1]) / wanted
    return shares.cumsum()[:-1].searchsorted(points, "right").tolist()
