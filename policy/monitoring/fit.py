"""Whether the data fit what is known beforehand. Like the other checks, this is a heuristic."""

import numpy as np
from scipy.special import chdtrc

from policy.arguments import Arrays
from policy.models.controls import Models
from policy.models.space import weighted
from policy.monitoring.significance import CHANCE

#: Outside the Gaussian family, a deviance is near chi-squared only after a few observations.
_FEWEST, _INFLATION = 5, 1.2


def misfit_warning(models: Models, sums: Arrays) -> str | None:
    """Return a sentence if one run's deviance from the structure is beyond chance.

    Each control that is counted has one degree of freedom, and the fit takes one for each dimension
    that those span. It takes none if there are inequalities, which errs toward silence.
    """
    if (structure := models.structure) is None:
        return None
    data = models.summarise(sums)
    fewest, inflation = (1, 1.0) if structure.quadratic else (_FEWEST, _INFLATION)
    counts = data.counts * (data.counts >= fewest)
    counted = structure.basis[counts[:, 0] > 0]
    freedom = len(counted)
    if freedom and not structure.known.bounds.size:
        freedom -= int(np.linalg.matrix_rank(counted))
    if not freedom:
        return None
    fit = structure.fit(counts, data.means)
    if chdtrc(freedom, 2 * (fit.misfit + fit.added)[0] / inflation) >= CHANCE:
        return None
    fitted = structure.means(fit.estimate)
    row = int(weighted(counts, models.space.divergence_of_means(data.means, fitted)).argmax())
    return (
        "The data do not fit the structure that given or features states. The worst is control "
        f"{models.names[row]!r:.80}, whose {counts[row, 0]:,.0f} observations have the mean "
        f"{data.means[row, 0]:.6g}, where the best fit has {fitted[row, 0]:.6g}. Add what is "
        "missing, such as an interaction, or state less."
    )
