"""The engine's projections onto a problem's pieces, at any data."""

import numpy as np

from policy.questions.problem import question_of


def projected(problem, counts, means):
    """Return each piece's constraint, projected, and the index of its hypothesis."""
    question = question_of(problem, whole_pieces=True)
    evaluator = question.blank()
    for row, (count, mean) in enumerate(zip(counts, means, strict=True)):
        evaluator.sample.add(row, [float(count), float(count * mean), 0.0, 0.0, 0.0])
    for constraint in evaluator.constraints:
        constraint.project()
    return evaluator.constraints, question.pieces.owner


def losses(problem, counts, means):
    """Return a lower and an upper bound on each hypothesis's loss."""
    constraints, owner = projected(problem, counts, means)
    bounds = np.array([(each.loss, each.upper) for each in constraints])
    return np.transpose([bounds[owner == i].min(axis=0) for i in np.unique(owner)])
