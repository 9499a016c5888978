"""Which controls can be compared as a pair."""

import warnings

import numpy as np

from policy.arguments import Floats
from policy.errors import ModelWarning, ProblemError
from policy.models.controls import Models
from policy.models.space import constant_variance


def variance_ratios(models: Models) -> Floats:
    """Return each control's variance over the first one's, at equal means.

    It is NaN where the two cannot be compared as a pair.
    """
    families = models.space.families
    base = constant_variance(families[0]) or np.nan
    found = {family: (constant_variance(family) or np.nan) / base for family in set(families)}
    found[families[0]] = 1.0
    return np.array([found[family] for family in families])


def require_comparable(models: Models) -> None:
    """Refuse controls that cannot all be compared with each other, and warn of a doubtful mix."""
    for row in np.flatnonzero(np.isnan(variance_ratios(models))):
        raise ProblemError(
            f"controls {models.names[0]!r} and {models.names[row]!r} have different families "
            f"({models.stated[0].name} and {models.stated[row].name}). Across families, one mean "
            "being above another need not be a convex set of natural parameters, so the "
            "ranking cannot be solved exactly. Use one family, or Gaussians with known "
            "variances, or state the hypotheses as a Problem."
        )
    for model, rows in models.groups:
        if not models.each[0].same_scale(model):
            message = (
                f"Controls {models.names[0]!r} and {models.names[rows[0]]!r} have one law with "
                f"different constants, so equal means stand for different values of "
                f"{model.stated.parameter}. It is the means that are compared. For counts over "
                "unequal exposures, use EventRate."
            )
            warnings.warn(message, ModelWarning, stacklevel=5)
            break
