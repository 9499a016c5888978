"""The paper's example, and a numerical check of each of its results."""

from policy.paper import report
from policy.paper.curve import Figure1, figure1
from policy.paper.findings import Check, Finding
from policy.paper.gaussian_example import EXAMPLE_NATURAL, example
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
from policy.paper.suite import verify

__all__ = [
    "EXAMPLE_NATURAL",
    "Check",
    "Figure1",
    "Finding",
    "claim1",
    "claim2",
    "claim3",
    "duality",
    "example",
    "figure1",
    "kl_formula",
    "lemma1",
    "lemma2",
    "lemma3",
    "lemma4",
    "lemma5",
    "martingale",
    "proposition1",
    "proposition2",
    "proposition3",
    "report",
    "section6",
    "theorem1",
    "theorem2",
    "theorem3",
    "theorem4",
    "verify",
]
