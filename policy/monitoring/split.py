"""How measurements are split among the controls, when their means move."""

import numpy as np

from policy.arguments import Floats
from policy.models.rows import Rows

#: Fewer unmatched observations than this are not worth a warning.
_FEWEST = 20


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
    """Return the next controls of an endless sequence, any stretch of which has these shares."""
    golden = (start % 2**24 + np.arange(wanted)) * (5**0.5 - 1) / 2 % 1
    rows = np.flatnonzero(shares)
    return rows[shares[rows].cumsum()[:-1].searchsorted(golden, side="right")].tolist()
