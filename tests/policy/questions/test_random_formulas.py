"""Seeded random formulas, against direct evaluation and brute force."""

import itertools
import re

import numpy as np
import pytest

from expfam import bernoulli, gaussian, poisson
from policy import Problem, ProblemError
from policy.models.controls import Truth
from policy.models.statistics import Summary
from policy.questions.evaluator import Evidence, Verdict, likelihood_ratio, right_answers
from policy.questions.problem import question_of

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


@seeds(8, 60)
def test_verdicts_are_right_and_evidence_is_not_overstated(seed):
    question, states, truths, rng = random_case(seed)
    space, answers = question.models.space, set(question.answers.names)
    for state, right in itertools.islice(zip(states.T[..., None], truths, strict=True), 12):
        truth = Truth(state, space.natural(state))
        if not right:
            with pytest.raises(ProblemError, match="no hypothesis"):
                right_answers(question, truth, answers)
            continue
        assert right_answers(question, truth, answers) == right
        counts = np.exp(rng.uniform(2, 6, (3, 1)))
        found = Evidence(question, Summary(counts, state, counts), likelihood_ratio)
        losses = (counts * space.divergence_of_means(state, states)).sum(axis=0)
        for answer, evidence in enumerate(found.of(question.alternatives).ravel()):
            wrong = [bool(each) and answer not in each for each in truths]
            assert evidence <= losses[wrong].min(initial=np.inf) * (1 + 1e-6)
        assert found.statistic() > 0
        assert found.leader().item() in right


@seeds(8, 60)
def test_constraints_whose_shares_sum_to_alpha_prevent_every_wrong_claim(seed):
    """With all others refuted, some true constraints within that budget keep every claim right."""
    question, states, truths, _ = random_case(seed)
    shares = np.concatenate([np.full(a.shape, np.exp(a.log_share)) for a in question.atoms])
    for state, right in itertools.islice(zip(states.T[..., None], truths, strict=True), 8):
        data = Summary(np.ones((3, 1)), state, np.ones((3, 1)))
        true = np.flatnonzero(Evidence(question, data, likelihood_ratio).of_claims() < 1e-12)
        if not right or len(true) > 16:
            continue
        kept = np.array([*itertools.product([False, True], repeat=len(true))], dtype=bool).T
        kept = kept[:, shares[true] @ kept <= question.constraints * (1 + 1e-9)]
        refuted = np.ones((len(shares), kept.shape[1]), dtype=bool)
        refuted[true] = ~kept
        if question.groups is not None:
            refuted = (question.groups == question.groups[:, None]) @ refuted
        verdict = Verdict(question, refuted)
        wrong = [answer not in right for answer in question.answers.names]
        safe = (verdict.of(question.alternatives)[wrong, 0] < np.inf).all(axis=0)
        standing = verdict.of(question.hypotheses)[sorted(right)] < np.inf
        assert (safe & standing.any(axis=0)).any()
