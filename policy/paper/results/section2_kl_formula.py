"""Section II: the formula for the divergence."""

import numpy as np

from policy.paper.findings import Check, Finding
from policy.paper.harness.case import State, Subject, case_of
from policy.paper.harness.integration import ROUNDING, TOLERANCE, DensityIntegrator
from policy.paper.harness.members import around
from policy.paper.harness.verdicts import Inequality, worst

_FORMULA = Inequality("formula", "the formula for D equals its integral")


def kl_formula(problem: Subject = None, *, mean: State = None, natural: State = None) -> Check:
    r"""Check the formula for the divergence against its defining integral.

    .. math:: D(\theta \Vert \theta') = A(\theta') - A(\theta) - \dot A(\theta) (\theta' - \theta)

    The printed formula and ``Family.kl`` must both agree with the integral. The arguments are
    those of :func:`verify`, and a problem needs no state.

    Examples
    --------
    >>> from expfam import exponential
    >>> kl_formula(exponential()).verdict
    'holds'
    """
    case = case_of(problem, mean, natural, any_state=True)
    found = []
    for family, centre in case.distinct:
        grid = around(family, centre)
        for first, others in ((grid[2], (grid[0], grid[3])), (grid[1], (grid[4],))):
            measure = DensityIntegrator(family, first)
            found += [_divergence(measure, other) for other in others]
    return Check("KL formula", case.name, (worst(found),))


def _divergence(measure: DensityIntegrator, other: float) -> Finding:
    family, first = measure.family, measure.natural
    integral, error = measure.expect(lambda y, _, log_p: log_p - family.logpdf(y, other))
    terms = np.array(
        [
            family.log_partition(other),
            -family.log_partition(first),
            -family.mean(first) * (other - first),
        ]
    )
    gap = abs(np.array([terms.sum(), family.kl(first, other)]) - integral).max()
    error += ROUNDING * abs(terms).sum()
    note = f"relative error of D({first:.4g}, {other:.4g}) for {family.name}"
    return _FORMULA.judge(gap / abs(integral), TOLERANCE, error / abs(integral), note)
