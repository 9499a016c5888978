"""Whether the data fit what is known beforehand. Like the other checks, this is a heuristic."""

from typing import Any

import numpy as np
from scipy.special import chdtrc

from policy.monitoring.significance import CHANCE

#: Outside the Gaussian family, a deviance is near chi-squared only after a few observations.
_FEWEST, _INFLATION = 5, 1.2


def misfit_warning(sample: Any) -> str | None:
    """Return a sentence if one run's deviance from the structure is beyond chance.

    Each control that is counted has one degree of freedom, and the fit takes one for each dimension
    that those span. It takes none if there are inequalities, which errs toward silence.
    """
    models = sample.controls
    if (structure := models.structure) is None:
        return None
    fewest, inflation = (1, 1.0) if structure.quadratic else (_FEWEST, _INFLATION)
    counts = np.array([tally.information * (tally.count >= fewest) for tally in sample.tallies])
    freedom = np.count_nonzero(counts)
    # The fit of all the controls is at hand, and its deviance is no smaller.
    sample.refit()
    if chdtrc(max(freedom - structure.free, 1), 2 * sample.fit.most) >= CHANCE or not freedom:
        return None
    if not any(structure.known):
        freedom -= np.linalg.matrix_rank(structure.slopes[counts > 0])
    means = [tally.mean for tally in sample.tallies]
    counted = models.fitted(means, counts)
    if not freedom or chdtrc(freedom, 2 * counted.fit.most / inflation) >= CHANCE:
        return None
    counted.estimate.project()
    row = np.argmax(counts * [term.divergence for term in counted.estimate.terms])
    return (
        "The data do not fit the structure that given or features states. The worst is control "
        f"{models.names[row]!r:.80}, whose {counts[row]:,.0f} observations have the mean "
        f"{means[row]:.6g}, where the best fit has {counted.inside(row):.6g}. Add what is "
        "missing, such as an interaction, or state less."
    )
