"""All the checks in one call."""

from typing import Any

from expfam import bernoulli
from policy.paper.findings import Check
from policy.paper.harness.case import State, Subject, case_of
from policy.paper.harness.internals import seeds
from policy.paper.results.appendix_c_martingale import martingale
from policy.paper.results.claim1_likelihood_ratios import claim1
from policy.paper.results.claim2_good_event import claim2
from policy.paper.results.claim3_shares import claim3
from policy.paper.results.lemma1_lower_bound import lemma1
from policy.paper.results.lemma2_tracking import lemma2
from policy.paper.results.lemma3_statistic_rate import lemma3
from policy.paper.results.lemma4_tail_of_sum import lemma4
from policy.paper.results.lemma5_deviations import lemma5
from policy.paper.results.proposition1_optimal_weights import proposition1
from policy.paper.results.proposition2_threshold import proposition2
from policy.paper.results.proposition3_convergence import proposition3
from policy.paper.results.section2_duality import duality
from policy.paper.results.section2_kl_formula import kl_formula
from policy.paper.results.section6_figure1 import section6
from policy.paper.results.theorem1_error import theorem1
from policy.paper.results.theorem2_stopping_time import theorem2
from policy.paper.results.theorem3_mean_stopping_time import theorem3
from policy.paper.results.theorem4_concentration import theorem4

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

    Raises
    ------
    ProblemError
        For a tolerance, or a model that is not a family, since the paper is about exponential
        families and disjoint hypotheses. :func:`policy.simulate` measures their error.

    Notes
    -----
    Sampled quantities carry one-sided 99.9% intervals. For discrete families, Appendix C is
    checked by listing every outcome where there is room.

    No finite run settles a limit, so those verdicts are heuristic. A limit holds if its error ends
    within a tolerance: 5% for rates, 15% for stopping times, and a quarter of a standard deviation
    for estimates. It is false if the error is above that and has stopped falling. At the default
    length of run, a problem with D* under about 0.03, or with dozens of controls, leaves some
    limits untestable.

    Claims 2 and 3 serve a limit and make no promise at practical sizes. On the example, the bound
    of Claim 2, for a radius of 1/2, exceeds 1 until :math:`N` is about :math:`10^{22}`, and that
    of Claim 3 until :math:`N = 234{,}256`. The inequalities behind them can be tested, and hold.

    Examples
    --------
    >>> from expfam import exponential
    >>> from policy.paper import report
    >>> report.only_documented(verify(exponential()))  # doctest: +SKIP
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
