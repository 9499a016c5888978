"""The paper's example, and a numerical check of each of its results."""

from policy.paper import report
from policy.paper.allocation import proposition1
from policy.paper.closed_form import proposition2
from policy.paper.conjugacy import duality, kl_formula
from policy.paper.convergence import claim1, lemma3, proposition3
from policy.paper.correctness import theorem1
from policy.paper.curve import Figure1, figure1
from policy.paper.delay import lemma1
from policy.paper.deviations import lemma4, lemma5, theorem4
from policy.paper.experiment import section6
from policy.paper.exploration import claim3, lemma2
from policy.paper.findings import Check, Finding
from policy.paper.gaussians import EXAMPLE_NATURAL, example
from policy.paper.good_event import claim2
from policy.paper.optimality import theorem2, theorem3
from policy.paper.suite import verify
from policy.paper.tilting import martingale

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
