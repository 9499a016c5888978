"""Saved tests of formats 1 and 2, restated in the present format with the bets that they had."""

from typing import Any

import numpy as np

from policy.compat.prior_range import prior_range
from policy.constraints.piece import Pieces
from policy.pieces.standard_form import StandardForm
from policy.questions.problem import Problem, question_of
from policy.questions.question import Question
from policy.stopping.base import Constants
from policy.stopping.mixture import default_priors


def upgraded(document: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """Return a document with the fields that its version lacks. Claims kept their numbers."""
    if document["version"] > 2:
        return document
    question, rule = question_of(problem, whole_pieces=True), document["stopping"]["name"]
    zeros = [0.0] * question.models.size
    if document["version"] == 1:
        document = {**document, "costs": None, "remainders": zeros, "established": {"claims": []}}
    claims = document["established"]["claims"]
    priors = _priors(question) if rule in ("mixture", "betting") else None
    return document | {
        "constants": Constants(
            whole_pieces=True, priors=priors, arc_limit=70, mirror=False
        )._asdict(),
        "established": {"claims": claims} if claims or rule == "betting" else {},
        "cubes": zeros,
    }


def _priors(question: Question) -> list[list[Any]]:
    (constraints, *_) = question.kinds
    if not isinstance(constraints, Pieces):
        return default_priors(question)
    pieces = constraints.pieces
    low, high = np.array(pieces.extents)
    for row, piece in enumerate(pieces.checked):
        searched = isinstance(piece.shape, StandardForm) and not piece.shape.coordinates.in_means
        if searched and (found := prior_range(piece.shape)):  # type: ignore[arg-type]
            low[row], high[row] = found
    return default_priors(question, pieces.in_domain(low, high))
