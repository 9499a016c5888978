"""What simulated observations are drawn from: a true state, or a user's data."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from policy.arguments import Floats, real_array
from policy.arguments.labels import by_control, labels_of
from policy.errors import ProblemError
from policy.geometry.sample import Sample
from policy.models.controls import Models
from policy.models.rows import EXPOSURES, Rows
from policy.models.state import Draw, Truth
from policy.questions.truth import Supposed, state_of
from policy.run.blocks import BlockSource
from policy.run.source import Source


def seeds(seed: Any, count: int) -> list[np.random.SeedSequence]:
    """Return independent seeds, from anything that ``numpy.random.default_rng`` accepts."""
    try:
        entropy = np.random.default_rng(seed).integers(2**63, size=2)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"seed must be a nonnegative integer or a Generator, not {seed!r}"
        ) from None
    return np.random.SeedSequence(entropy.tolist()).spawn(count)


class Population(NamedTuple):
    """A true state, and how to draw from each control."""

    truth: list[Truth]
    draws: Sequence[Draw]
    #: What feeds those draws to a run.
    source: type[Source] = Source


def population_of(
    models: Models, state: Supposed, data: Any = None, whole_rows: Any = False
) -> Population:
    """Return the population that a state gives, or that draws from data with replacement."""
    if data is None:
        truth = state_of(models, state)
        draws = [model.draws(own) for model, own in zip(models.each, truth, strict=True)]
        if whole_rows:
            return Population(truth, [partial(_together, draws)], BlockSource)
        return Population(truth, draws)
    if EXPOSURES in models.further:
        raise ProblemError("EventRate cannot be simulated from data; give mean and exposure")
    for name in (name for name, value in state._asdict().items() if value is not None):
        raise ProblemError(f"give data or {name}, not both: the data are the truth")
    if hasattr(data, "columns"):
        from policy.tables.frames import float_columns

        # Columns are padded to one length, unless their rows belong together.
        columns = float_columns(data).items()
        data = {name: own if whole_rows else own[~np.isnan(own)] for name, own in columns}
    listed = by_control(data, models.names, "data", ProblemError) if labels_of(data) else list(data)
    if len(listed) != models.size:
        raise ProblemError(f"data needs an array for each of the {models.size} controls")
    sample = Sample(models)
    stocks = [_added(sample, row, values) for row, values in enumerate(listed)]
    if whole_rows and len({values.shape[1] for values in stocks}) > 1:
        raise ProblemError(
            "a blocked simulation draws whole rows of the data, so every control needs an "
            "observation in every row"
        )
    truth = []
    for tally, values in zip(sample.tallies, stocks, strict=True):
        mean = tally.mean if len(values) > 1 else np.clip(tally.mean, values.min(), values.max())
        truth.append(Truth(float(mean), tally.law.natural(mean)))
    if whole_rows:
        return Population(truth, [partial(_resample, np.vstack(stocks))], BlockSource)
    return Population(truth, [partial(_resample, values) for values in stocks])


def _together(draws: Sequence[Draw], size: int, rng: np.random.Generator) -> Floats:
    return np.array([draw(size, rng) for draw in draws])


def _added(sample: Sample, row: int, data: Any) -> Floats:
    """Add one control's data to a sample, and return T(y) with any further quantities."""
    model, name = sample.models[row], sample.controls.names[row]
    try:
        values = real_array(data, "observations")
        if values.ndim != 1 or not len(values):
            raise ValueError("it needs a flat list of at least one observation")
        statistics = np.asarray(model.stated.statistic(values), dtype=float)
        others = model.other_statistics(values)
    except ValueError as error:
        raise ProblemError(f"the data of control {name!r}: {error}") from None
    rows = Rows.single(np.full(len(values), row), statistics)._replace(others=others)
    sample.add(row, rows.sums(model.further))
    if others and not sample.tallies[row].information:
        raise ProblemError(f"the data of control {name!r} show no spread")
    return np.array([statistics, *others.values()])


def _resample(values: Floats, size: int, rng: np.random.Generator) -> Floats:
    return values.take(rng.integers(values.shape[1], size=size), axis=1)
