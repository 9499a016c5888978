"""A true state: checking what a user gives, and which answers are right there."""

from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats, real_array
from policy.arguments.labels import by_control
from policy.errors import ProblemError
from policy.models.controls import Models
from policy.models.rows import EXPOSURES
from policy.models.state import Truth
from policy.pieces.units import natural_units
from policy.questions.evaluator import Evaluator
from policy.questions.question import Question
from policy.questions.score import Sides, UpperLoss


def for_each(models: Models, given: Any, name: str) -> Floats:
    """Return one number for each control, matched by label if they have labels."""
    values = np.atleast_1d(real_array(by_control(given, models.names, name, ProblemError), name))
    if values.shape != (models.size,):
        raise ProblemError(
            f"{name} needs one value for each of the {models.size} controls, but has shape "
            f"{values.shape}"
        )
    return values


def costs_of(models: Models, costs: Any) -> Floats | None:
    """Return each control's cost, if there are any."""
    if costs is None:
        return None
    values = for_each(models, costs, "costs")
    if not (values.min() > 0 and values.max() < 1e15 * values.min()):
        raise ProblemError(
            f"costs must be positive and finite, and within a factor of 1e15 of each other, not "
            f"{values.tolist()!r:.200}"
        )
    return values


class Supposed(NamedTuple):
    """A true state as a user gives it, in exactly one of the first four ways."""

    mean: Any = None
    natural: Any = None
    parameter: Any = None
    unknowns: Any = None
    sd: Any = None
    exposure: Any = None


def state_of(models: Models, supposed: Supposed) -> list[Truth]:
    """Check a state of nature, and return each control's part of it."""
    *ways, sd, exposure = supposed
    given = [
        (way, value)
        for way, value in zip(Supposed._fields, ways, strict=False)
        if value is not None
    ]
    if len(given) != 1:
        raise ProblemError(
            "give the true state as exactly one of mean and natural, or parameter, or unknowns"
        )
    way, values = given[0]
    if way == "unknowns":
        way, values = "natural", np.ravel(models.natural_at(values))
    if (EXPOSURES in models.further) != (exposure is not None) or (
        exposure is not None and sd is not None
    ):
        raise ProblemError(
            "EventRate needs exposure, which is how long each measurement lasts, and takes no sd"
            if EXPOSURES in models.further
            else "exposure is for EventRate, and these controls take none"
        )
    if sd is not None and models.moments < 2:
        raise ProblemError("sd is for UnknownVariance and Bounded; a family fixes its own")
    extras = [_spread_over(models, sd, "sd"), _spread_over(models, exposure, "exposure")]
    truth, each = [], zip(models.each, _entries(models, values, way), *extras, strict=True)
    for row, (model, *own) in enumerate(each):
        if way == "parameter" and not model.further:
            models.parameter_range(row)
        try:
            truth.append(model.truth(way, *own))
        except ValueError as error:
            raise ProblemError(f"control {models.names[row]!r}: {error}") from None
    return models.admitted(truth)


def _spread_over(models: Models, given: Any, name: str) -> list[Any]:
    if given is None:
        return [None] * models.size
    return for_each(models, [given] * models.size if np.isscalar(given) else given, name).tolist()


def _entries(models: Models, given: Any, way: str) -> list[Any]:
    """Return each control's entry, which is a list for a model of several parameters."""
    if len(models.further) < 2:
        return for_each(models, given, way).tolist()
    listed = by_control(given, models.names, way, ProblemError)
    listed = list(listed) if np.iterable(listed) else [listed]
    listed = [listed] if models.size == 1 < len(listed) else listed
    if len(listed) != models.size:
        raise ProblemError(f"{way} needs an entry for each of the {models.size} controls")
    return listed


def put_at(evaluator: Evaluator, truth: list[Truth], information: list[float]) -> None:
    """Give an evaluator's sample an estimate that is exactly a state."""
    tallies = evaluator.sample.tallies
    # Natural parameters keep their order where the means round to a tie.
    for rank, row in enumerate(sorted(range(len(truth)), key=lambda row: truth[row][:2])):
        tallies[row].estimate(truth[row].mean, information[row], truth[row].natural)
        tallies[row].count, tallies[row].rank = 1.0, rank
    evaluator.sample.time += 1


def at_truth(question: Question, truth: list[Truth]) -> Evaluator:
    """Return an evaluator that reads the sides of a state, which must have an answer."""
    evaluator, space = question.blank(), question.models.space
    put_at(evaluator, truth, [own.precision for own in truth])
    means, natural = np.array([own[:2] for own in truth]).T[..., None]
    for caveat in question.caveats(means[:, 0]) if question.caveats else ():
        raise ProblemError(caveat)
    evaluator.read(Sides([0.0] * space.size))
    if evaluator.misfit(-2.0, 2.0) == -np.inf:
        return evaluator
    # The second term is what rounding the mean does to the natural parameter.
    spread = np.maximum(space.variance(natural), 1e-300)
    units = natural_units(space, spread)
    scale = abs(natural) + np.minimum(abs(means) / spread, units + abs(natural))
    # A state typed to nine digits is let in, but a large offset does not let in a visible gap.
    visible = np.maximum(1e-6 * units, 5e-16 * scale)
    for precision in (1e-14, 1e-9):
        evaluator.read(Sides(np.minimum(precision * scale, visible)[:, 0].tolist()))
        if evaluator.misfit(-2.0, 2.0) <= 0:
            return evaluator
    evaluator.read(UpperLoss())
    code = evaluator.leader()
    terms = getattr(evaluator.nearest(code), "terms", ())
    distance = np.linalg.norm([term.natural - term.tally.natural() for term in terms])
    raise ProblemError(
        f"the state with means {means[:, 0].tolist()} is in no hypothesis. The nearest is "
        f"{question.answers.answer(code)!r}"
        + f", at a distance of {distance:.3g} in natural parameters" * bool(distance > 0)
        + "."
    )
