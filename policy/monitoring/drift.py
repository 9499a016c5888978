"""Heuristic: a control's mean differs between the blocks of its order of arrival."""

import numpy as np

from policy.arguments import Floats
from policy.monitoring.blocks import ROUNDING, merged
from policy.report.display import told_apart


def scores(
    blocks: Floats, overall: Floats, origins: Floats, allowed: Floats | None
) -> tuple[Floats, Floats]:
    """Return each control's chi-squared between blocks, and its degrees of freedom.

    The variance is the data's own, so that too much spread is not taken for drift. ``allowed``,
    the model's variance in each block or NaN, stands in where rows do not give their scatter.
    """
    counts, offsets, scatters, parts = blocks
    between = counts * (offsets - overall[:, None]) ** 2
    squares = scatters + between
    if allowed is not None:
        missing = np.where(np.isnan(allowed), 0, counts - parts)
        within = scatters.sum(axis=1) / np.maximum(np.maximum(parts - 1, 0).sum(axis=1), 1)
        squares = squares + missing * np.fmax(allowed, within[:, None])
        parts = parts + missing
    pooled = squares.sum(axis=1) / np.maximum(parts.sum(axis=1) - 1, 1)
    # A block that holds an outlier is judged by its own spread, which keeps the tail light.
    variances = np.maximum(squares / np.maximum(parts, 1), pooled[:, None])
    variances += counts * (ROUNDING * origins[:, None]) ** 2 + 1e-300
    return (between / variances).sum(axis=1), np.maximum((counts > 0).sum(axis=1) - 1.0, 0)


def warning(name: str, blocks: Floats, origin: float) -> str:
    """Describe the two blocks of one control that lie furthest to each side of its mean."""
    counts, offsets, _, parts = blocks
    residuals = np.sqrt(counts) * (offsets - merged(blocks[:, None])[1])
    pair = sorted([residuals.argmin(), residuals.argmax()])
    ends = counts.cumsum()
    first, second = (
        f"{mean} in observations {ends[i] - counts[i] + 1:,.0f} to {ends[i]:,.0f}"
        for mean, i in zip(told_apart(origin + offsets[pair]), pair, strict=True)
    )
    other = ", or the observations vary more than the model allows" * bool((parts < counts).any())
    return (
        f"The data seem to drift over time{other} (a heuristic check): {name} has the mean "
        f"{first}, but {second}. The error bound needs steady means, and pooled data can favour "
        "the wrong control if the split changed too. To compare controls, use blocked=True (in an "
        "experiment file, blocked = true), with each day or shared item as a block. Otherwise test "
        "a steady period alone. If the rows are not in order of time, find what else sets them "
        "apart."
    )
