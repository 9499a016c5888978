"""Saved tests of formats 1 to 3, restated in the present format with the bets that they had."""

from typing import Any

import numpy as np

from policy.compat.prior_range import prior_range
from policy.pieces.regions import ConvexSet
from policy.questions.problem import Problem, question_of
from policy.questions.question import Question
from policy.stopping.prior import default_priors
from policy.stopping.setting import Constants


def upgraded(document: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """Return a document with the fields that its version lacks. Claims kept their numbers."""
    if document["version"] < 4:
        document = {**document, "seed": 0}
        if document["tracking"]["name"] in ("racing", "top_two"):
            # These rules now aim in another way, and so do it afresh.
            document["refresh_at"] = 1
        if "blocked" in document:
            # Which controls are active follows from the claims, and bounded data have no pilot.
            saved = document["established"]
            del saved["active"], saved["due"]
            saved.setdefault("pilot", np.zeros_like(saved["pairs"]))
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
    if (pieces := question.pieces) is None:
        return default_priors(question, None)
    low, high = sides = np.array(pieces.extents)
    for row, piece in enumerate(pieces.checked):
        searched = isinstance(piece.shape, ConvexSet) and not piece.shape.in_means
        if searched and (found := prior_range(piece.shape)) is not None:  # type: ignore[arg-type]
            low[row], high[row] = found
    return default_priors(question, pieces.in_domain(sides))
