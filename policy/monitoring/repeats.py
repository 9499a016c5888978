"""Heuristic: the rows within a block are repeats of one item, and so are not independent."""

import numpy as np

from policy.models.rows import Rows

#: The excess of variance must be so many standard errors, and this share of what is expected.
_ERRORS, _EXCESS = 4.0, 0.2


@np.errstate(all="ignore")
def repeated_items(rows: Rows) -> list[str]:
    """Return a warning if differences vary more between blocks than the spread within them allows.

    The rows are sorted by block and control, and each is compared with the next in its block.
    """
    if rows.blocks is None or not (usable := (rows.counts > 1) & (rows.scatters >= 0)).any():
        return []
    first = np.flatnonzero(usable[:-1] & usable[1:] & (np.diff(rows.blocks) == 0))
    keys = rows.controls[first] * (rows.controls.max() + 1) + rows.controls[first + 1]
    _, pairs, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    gaps = np.diff(rows.totals / rows.counts)[first]
    gaps -= (np.bincount(pairs, gaps) / sizes)[pairs]
    variances = rows.scatters / (rows.counts * (rows.counts - 1))
    expected = variances[first] + variances[first + 1]
    excess = gaps * gaps - expected
    # Neighbouring pairs share a row, so the standard error is that of whole blocks.
    error = np.linalg.norm(np.bincount(rows.blocks[first], excess))
    if not excess.sum() > max(_ERRORS * error, _EXCESS * expected.sum()):
        return []
    return [
        "the differences vary more between blocks than the rows within a block explain (a "
        "heuristic check). If those rows repeat one item or user, they are not independent, and "
        "the error bound does not hold: give its column as --unit too"
    ]
