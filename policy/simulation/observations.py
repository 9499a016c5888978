"""Simulated observations, and the outcomes of runs on them."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from policy.arguments import Answer, Floats, Indices, real_array
from policy.arguments.labels import by_control, labels_of
from policy.errors import ProblemError
from policy.models.base import Draw
from policy.models.controls import Models, Truth
from policy.models.statistics import Summary
from policy.questions.truth import Supposed, state_of


def seeds(seed: Any, count: int) -> list[np.random.SeedSequence]:
    """Return independent seeds, from anything that ``numpy.random.default_rng`` accepts."""
    try:
        entropy = np.random.default_rng(seed).integers(2**63, size=2)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"seed must be a nonnegative integer or a Generator, not {seed!r}"
        ) from None
    return np.random.SeedSequence(entropy.tolist()).spawn(count)


class Outcomes(NamedTuple):
    """How each run of a batch ended."""

    counts: NDArray[np.int64]
    decisions: list[Answer]
    undecided: int


class Population(NamedTuple):
    """A true state, and how to draw from each control."""

    truth: Truth
    draws: Sequence[Draw]
    origin: Floats | None
    #: The values of T(y), as ``(controls, rows)``, of data whose rows are drawn whole.
    table: Floats | None = None


def population_at(models: Models, truth: Truth) -> Population:
    """Return the population that follows each control's model."""
    variances = truth.means if models.timed else models.space.variance(truth.natural)
    if truth.variances is not None:
        variances = variances * truth.variances
    states = np.hstack([truth.means, truth.natural, variances]).tolist()
    each = models.given(truth.nuisances).each
    draws = [model.draw(*state) for model, state in zip(each, states, strict=True)]
    origin = None if models.timed else _origin(truth.means, variances)
    return Population(truth, _stacked(models, draws), origin)


def _stacked(models: Models, draws: Sequence[Draw]) -> list[Draw]:
    """Make every draw hold the other quantities of all the models, with 0 for those it lacks."""
    names = models.statistics.others
    return [
        draw if own == names else partial(_padded, draw, own, names)
        for draw, own in zip(draws, (m.statistics.others for m in models.each), strict=True)
    ]


def _padded(draw: Draw, own: Any, names: Any, size: int, rng: np.random.Generator) -> Floats:
    values = np.zeros((1 + len(names), size))
    values[[0, *(1 + names.index(name) for name in own)]] = draw(size, rng)
    return values


def population_of(
    models: Models, state: Supposed, data: Any = None, whole_rows: Any = False
) -> Population:
    """Return the population that a state gives, or that draws from data with replacement."""
    if data is None:
        return population_at(models, state_of(models, state))
    if models.timed:
        raise ProblemError("EventRate cannot be simulated from data; give mean and exposure")
    for name in (name for name, value in state._asdict().items() if value is not None):
        raise ProblemError(f"give data or {name}, not both: the data are the truth")
    controls = models.names
    if hasattr(data, "columns"):
        data = {name: np.asarray(data[name]) for name in data.columns}
        data = data if whole_rows else {name: _observed(column) for name, column in data.items()}
    listed = by_control(data, controls, "data", ProblemError) if labels_of(data) else list(data)
    if len(listed) != len(controls):
        raise ProblemError(f"data needs an array for each of the {len(controls)} controls")
    samples = []
    for control, model, values in zip(controls, models.each, listed, strict=True):
        try:
            values = real_array(values, "observations")
            if values.ndim != 1 or not len(values):
                raise ValueError("it needs a flat list of at least one observation")
            statistic = np.asarray(model.stated.statistic(values), dtype=float)
            samples.append(np.array([statistic, *model.other_statistics(values).values()]))
        except ValueError as error:
            raise ProblemError(f"the data of control {control!r}: {error}") from None
    if whole_rows and len({values.shape[1] for values in samples}) > 1:
        raise ProblemError(
            "a blocked simulation draws whole rows of the data, so every control needs an "
            "observation in every row"
        )
    plain = [values[0] for values in samples]
    means = np.array([[_mean(values)] for values in plain])
    origin = _origin(means, np.array([[values.var()] for values in plain]))
    for row in (row for row, model in enumerate(models.each) if model.has_nuisance):
        means[row] = _estimate(models, row, samples[row])
    truth = Truth(means, models.space.natural(means))
    draws = [partial(_resample, values if len(values) > 1 else values[0]) for values in samples]
    return Population(
        truth, _stacked(models, draws), origin, np.array(plain) if whole_rows else None
    )


def _estimate(models: Models, row: int, values: Floats) -> float:
    """Return the estimate from all of one control's data, given with their other quantities."""
    model, count = models.each[row], np.full(1, 1.0 * values.shape[1])
    sums = dict(zip(model.statistics.others, values[1:].sum(axis=1)[:, None], strict=True))
    found = model.summarise(Summary(count, count, count, sums))
    if not found.information[0]:
        raise ProblemError(f"the data of control {models.names[row]!r} show no spread")
    return found.means[0]


def _observed(column: Any) -> Floats:
    """Return a frame's column without the gaps that pad it to the length of the others."""
    values = np.asarray(column)
    return values[values == values]


def _mean(values: Floats) -> float:
    return min(max(math.fsum(values.tolist()) / len(values), values.min()), values.max())


def _resample(values: Floats, size: int, rng: np.random.Generator) -> Floats:
    return values[..., rng.integers(values.shape[-1], size=size)]


def _origin(means: Floats, variances: Floats) -> Floats | None:
    """Return the means to 24 bits where they are so large that a running total loses digits."""
    large = abs(means) > 1e3 * np.sqrt(variances)
    fraction, exponent = np.frexp(means * large)
    return np.ldexp(np.rint(fraction * 2**24), exponent - 24) if large.any() else None


class ObservationSource:
    """Draws T(y) for an array of controls, from a stock that is refilled in bulk."""

    def __init__(self, population: Population, seed: np.random.SeedSequence) -> None:
        self._draws, self.origin = population.draws, population.origin
        self._rng = np.random.default_rng(seed)
        self._stocks: list[Any] = [None] * len(self._draws)
        self._refill = max(64, 2**14 // len(self._draws))

    def __call__(self, controls: Indices) -> Floats:
        # Sorting short integers is a radix sort, the quickest way to group by control.
        flat = controls.ravel().astype(np.min_scalar_type(len(self._stocks)))
        wanted = np.bincount(flat)
        parts = [self._take(row, wanted[row]) for row in np.flatnonzero(wanted).tolist()]
        values = np.empty((*parts[0].shape[:-1], len(flat)))
        values[..., np.argsort(flat, kind="stable")] = np.concatenate(parts, axis=-1)
        return values.reshape(values.shape[:-1] + controls.shape)

    def _take(self, row: int, count: int) -> Floats:
        stock = self._stocks[row]
        if stock is None or stock.shape[-1] < count:
            fresh = self._draws[row](max(int(count), self._refill), self._rng)
            stock = fresh if stock is None else np.concatenate([stock, fresh], axis=-1)
        self._stocks[row] = stock[..., count:]
        return stock[..., :count]
