"""Heuristic: observations vary more than their family allows, as with a wrong sigma."""

from typing import NamedTuple

import numpy as np

from policy.arguments import Floats
from policy.monitoring.significance import CHANCE
from policy.report.display import told_apart

#: A smaller excess of variance passes, however certain it is.
_RATIO = 1.5
_WAY_OUT = (
    "The error bound may not hold. Check the family and its arguments, such as sigma, and the data "
    "for slips; if the spread is not known, the unknown-variance model estimates it."
)


class SpreadScores(NamedTuple):
    """One number for each control, all in units of the variance that its family allows."""

    #: Pearson's statistic within the blocks, which leaves drift out.
    pearson: Floats
    freedom: Floats
    #: What ``pearson`` must exceed, beyond being improbable for normal data.
    least: Floats
    #: How many standard deviations the furthest row lies out, or 0 if the family can explain it.
    outlier: Floats


def scores(
    blocks: Floats, variances: Floats, slopes: Floats, furthest: Floats, smallest: Floats, size: int
) -> SpreadScores:
    """Score some of ``size`` controls, whose smallest rows hold ``smallest`` observations.

    The slope of the variance in the mean gives a family's skew. As in Bernstein's inequality, a
    skewed family's observation lies up to ``tail`` further out than a normal one would.
    """
    level = np.log(2 * size / CHANCE * blocks[0].sum(axis=1))
    tail = slopes * level / 3
    freedom = np.where(np.isnan(variances), 0, np.maximum(blocks[3] - 1, 0).sum(axis=1))
    # At the edge of a family's range, and without a family, there is nothing to compare with.
    scale = np.where(variances > 0, variances, np.inf)
    least = np.maximum(_RATIO * freedom, freedom + tail**2 / (scale * smallest))
    outlier = np.where(furthest > np.sqrt(2 * scale * level) + tail, furthest / np.sqrt(scale), 0)
    return SpreadScores(blocks[2].sum(axis=1) / scale, freedom, least, outlier)


def variance_warning(name: str, ratio: float, in_rows: bool) -> str:
    """Describe too large a variance, among observations or else among rows of totals."""
    what = "rows" if in_rows else "observations"
    causes = " The mean may drift from row to row, or observations may be repeated." * in_rows
    return (
        f"The data show too much spread (a heuristic check): the {what} of {name} have "
        f"{told_apart([ratio], 2)[0]} times the variance that the family allows.{causes} {_WAY_OUT}"
    )


def outlier_warning(name: str, distance: float) -> str:
    """Describe a row that the family's tails cannot account for."""
    return (
        f"The data show too much spread (a heuristic check): a value of {name} lies "
        f"{told_apart([distance], 2)[0]} standard deviations from the mean, by the variance that "
        f"the family allows. {_WAY_OUT}"
    )
