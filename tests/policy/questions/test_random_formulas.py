"""Seeded random formulas, against direct evaluation and brute force."""

import itertools
import json
import re
from pathlib import Path

import numpy as np
import pytest

from expfam import bernoulli, exponential, gaussian, poisson, rayleigh
from policy import Bounded, Problem, ProblemError, UnknownVariance
from policy.geometry.rows import Row
from policy.questions.evaluator import NO_EVIDENCE
from policy.questions.problem import question_of
from policy.questions.score import Score
from policy.questions.truth import at_truth, put_at

NAMES = ["a", "b", "c"]
FAMILIES = [(gaussian(0.5), -1, 2), (bernoulli(), 0.01, 0.99), (poisson(), 0.01, 3)]


def side(rng, depth):
    x, y, z = rng.permutation(NAMES)
    if depth and rng.random() < 0.3:
        return rng.choice([f"max({x}, {y})", f"min({x}, 0.5, {y})", f"abs({x} - 0.4)"])
    return rng.choice([x, x, f"{rng.uniform(0.2, 0.8):.2f}", f"{x} + 0.1", f"{x} + {y} - {z}"])


def formula(rng, depth=2):
    if not depth or rng.random() < 0.25:
        return f"{side(rng, 1)} {rng.choice(['<', '<=', '>', '>='])} {side(rng, 0)}"
    joined = f" {rng.choice(['and', 'or'])} ".join(f"({formula(rng, depth - 1)})" for _ in range(2))
    return f"not ({joined})" if rng.random() < 0.2 else joined


def random_case(seed):
    """Return a question, a function that evaluates its hypotheses in Python, and some states."""
    rng, (family, low, high) = np.random.default_rng(seed), FAMILIES[seed % 3]
    while True:
        first, second, overlap = formula(rng), formula(rng, 1), seed % 4 == 3
        texts = [first, second if overlap else f"({second}) and not ({first})"]
        texts += ["otherwise"] * (rng.random() < 0.7)
        try:
            question = question_of(Problem(family, dict(enumerate(texts)), NAMES, overlap=overlap))
            break
        except ProblemError as error:
            assert re.search("is empty|without measuring|depends on no control", str(error))  # noqa: PT017
    codes = [compile(text, "formula", "eval") for text in texts[:2]]

    def holding(state):
        found = {
            i for i, code in enumerate(codes) if eval(code, dict(zip(NAMES, state, strict=True)))
        }
        return found or set(range(2, len(texts)))

    states = rng.uniform(low, high, (3, 1500))
    return question, states, [holding(state) for state in states.T.tolist()], rng


def seeds(quick, thorough):
    slow = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, thorough))
    return pytest.mark.parametrize("seed", [*range(quick), *slow])


def truth_of(question, state):
    return [question.models.each[row].truth("mean", state[row], None, None) for row in range(3)]


def reading(question, state, counts):
    """Return an evaluator that reads the likelihood ratio of data with some means."""
    evaluator = question.blank()
    put_at(evaluator, truth_of(question, state), counts)
    evaluator.read(Score())
    return evaluator


def evidence(evaluator, sets):
    return np.array([each.evidence(evaluator, -np.inf, np.inf) for each in sets])


@seeds(8, 60)
def test_verdicts_are_right_and_evidence_is_not_overstated(seed):
    question, states, truths, rng = random_case(seed)
    space, answers, (listing,) = (
        question.models.space,
        question.answers.names,
        question.evaluator.args,
    )
    for state, right in itertools.islice(zip(states.T, truths, strict=True), 12):
        if not right:
            with pytest.raises(ProblemError, match="no hypothesis"):
                at_truth(question, truth_of(question, state))
            continue
        sides = at_truth(question, truth_of(question, state))
        assert {answer for answer in answers if sides.is_right([answer])} == right
        counts = np.exp(rng.uniform(2, 6, 3))
        evaluator = reading(question, state, counts.tolist())
        losses = counts @ space.divergence_of_means(state[:, None], states)
        for answer, reported in enumerate(evidence(evaluator, listing.parts[0].members)):
            wrong = [bool(each) and answer not in each for each in truths]
            assert reported <= losses[wrong].min(initial=np.inf) * (1 + 1e-6)
        assert evaluator.statistic(-np.inf, np.inf) > 0
        assert evaluator.leader()[0] in right


@seeds(8, 60)
def test_constraints_whose_shares_sum_to_alpha_prevent_every_wrong_claim(seed):
    """With all others refuted, some true constraints within that budget keep every claim right."""
    question, states, truths, _ = random_case(seed)
    (listing,) = question.evaluator.args
    shares = np.exp([claim.log_share for claim in listing.claims])

    def is_safe(evaluator, standing, right):
        refuted = set(range(len(shares))) - set(standing)
        refuted = refuted.union(*(listing.claims[number].group for number in refuted))
        evaluator.established = [number in refuted for number in range(len(shares))]
        evaluator.read(NO_EVIDENCE)
        decided = evidence(evaluator, listing.parts[0].members) == np.inf
        ruled_out = evidence(evaluator, listing.hypotheses) == np.inf
        return set(np.flatnonzero(decided)) <= right and not ruled_out[sorted(right)].all()

    for state, right in itertools.islice(zip(states.T, truths, strict=True), 8):
        evaluator = reading(question, state, [1.0] * 3)
        losses = [evaluator.score.of(each, -np.inf, np.inf) for each in evaluator.constraints]
        true = np.flatnonzero(np.less(losses, 1e-12)).tolist()
        if not right or len(true) > 16:
            continue
        subsets = (s for size in range(len(true) + 1) for s in itertools.combinations(true, size))
        affordable = (s for s in subsets if shares[[*s]].sum() <= question.constraints * (1 + 1e-9))
        assert any(is_safe(evaluator, standing, right) for standing in affordable)


#: What version 0.1 listed for some random formulas. Its saved tests know claims by these places.
LISTINGS = json.loads((Path(__file__).parents[2] / "reference" / "claims.json").read_text())
MODELS = [
    gaussian(0.5),
    bernoulli(),
    poisson(),
    exponential(),
    [gaussian(0.5), gaussian(2), gaussian(0.5)],
    UnknownVariance(),
    Bounded(0, 1),
    [bernoulli(), poisson(), gaussian(0.5)],
    rayleigh(),
]
AS_INTERVAL = ["Level", "Level", "Pair", "Level", "piece", "piece"]
AS_CURVE = ["Pair", "Level", "piece", "piece"]


def described(constraint):
    def rounded(number):
        return pytest.approx(number, rel=1e-9, abs=1e-11)

    if not isinstance(constraint, Row):
        return ["piece", rounded(constraint.log_share)]
    terms = sorted(constraint.terms, key=lambda term: term.row)
    slopes = [[term.row, rounded(term.slope)] for term in terms]
    name = type(constraint).__name__
    return [name, slopes, rounded(constraint.limit), rounded(constraint.log_share)]


@pytest.mark.parametrize("saved", LISTINGS, ids=range(len(LISTINGS)))
def test_claims_keep_their_places_shares_and_groups(saved):
    hypotheses = dict(enumerate(saved["hypotheses"]))
    problem = Problem(MODELS[saved["models"]], hypotheses, NAMES, overlap=saved["overlap"])
    question = question_of(problem)
    assert [*map(described, question.blank().constraints)] == saved["claims"]
    assert question.constraints == pytest.approx(saved["constraints"])
    claims = question.evaluator.args[0].claims
    assert [min(claim.group or [i]) for i, claim in enumerate(claims)] == saved["groups"]


@pytest.mark.parametrize(
    ("polynomial", "kinds"),
    [
        ("a^4 + a", AS_INTERVAL),
        ("a^10 + a", AS_INTERVAL),
        pytest.param("a^16 + a^2", AS_INTERVAL, marks=pytest.mark.slow),
        ("a^20", AS_INTERVAL),
        ("(a - 1)^16", AS_INTERVAL),
        ("a^20 + a", AS_CURVE),
        ("a^20 + a^10", AS_CURVE),
    ],
)
def test_a_convex_polynomial_keeps_the_claims_that_it_was_saved_with(polynomial, kinds):
    """Version 0.1 took an interval if sympy found the roots in time, and else a curve."""
    problem = Problem(gaussian(), {0: f"{polynomial} < 0.5 and b < c", 1: "a > 3"}, NAMES)
    assert [described(each)[0] for each in question_of(problem).blank().constraints] == kinds
