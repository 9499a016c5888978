"""All the checks in one call."""

from typing import Any

from expfam import bernoulli
from policy.paper.allocation import proposition1
from policy.paper.case import State, Subject, case_of
from policy.paper.closed_form import proposition2
from policy.paper.conjugacy import duality, kl_formula
from policy.paper.convergence import claim1, lemma3, proposition3
from policy.paper.correctness import theorem1
from policy.paper.delay import lemma1
from policy.paper.deviations import lemma4, lemma5, theorem4
from policy.paper.experiment import section6
from policy.paper.exploration import claim3, lemma2
from policy.paper.findings import Check
from policy.paper.good_event import claim2
from policy.paper.optimality import theorem2, theorem3
from policy.paper.tilting import martingale
from policy.simulation.observations import seeds

_UNSEEDED: tuple[Any, ...] = (duality, kl_formula, proposition2)
_APPENDIX_C: tuple[Any, ...] = (martingale, lemma4, lemma5, theorem4)
CHECKS: tuple[Any, ...] = (
    *(duality, kl_formula, lemma1, proposition1, lemma2, proposition2, proposition3, lemma3),
    *(claim1, theorem1, theorem2, theorem3, claim2, claim3, section6, *_APPENDIX_C),
)


def verify(
    problem: Subject = None, *, mean: State = None, natural: State = None, seed: Any = 0
) -> list[Check]:
    """Run every check. :mod:`policy.paper.report` prints the results.

    Parameters
    ----------
    problem : Problem or Family, optional
        By default the paper's example, followed by Appendix C again on two biased coins, where
        its probabilities are exact. A family stands for the search for the best of three of its
        members, one to two standard deviations apart.
    mean, natural : float or sequence of float, optional
        The true state, either way. A problem needs one, apart from every other hypothesis. With
        a family, one number says where its three members lie, and a list gives the members.
    seed : int or numpy.random.Generator

    Returns
    -------
    list of Check
        Each check keeps to a budget, and says ``"untestable"`` where a problem needs more. Call
        it directly to give it more steps or runs.

    Examples
    --------
    >>> from expfam import exponential
    >>> from policy.paper import report
    >>> report.only_documented(verify(exponential()))
    True
    """
    # A state that the later checks would refuse is refused before any work is done.
    _ = case_of(problem, mean, natural).bound
    results = [
        check(
            problem, mean=mean, natural=natural, **({} if check in _UNSEEDED else {"seed": child})
        )
        for check, child in zip(CHECKS, seeds(seed, len(CHECKS)), strict=True)
    ]
    if problem is None:
        results += [check(bernoulli(), mean=[0.1, 0.4]) for check in _APPENDIX_C]
    return results
