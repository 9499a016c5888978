"""The controls of an experiment, each with its model."""

import copy
from collections.abc import Iterable, Mapping, Sequence, Set
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

import policy.models.exponential_family  # noqa: F401  It registers the model of a family.
from policy.arguments import Arrays, Control, Floats, Mask, whole_number
from policy.arguments.labels import by_control, labels_of
from policy.errors import ProblemError
from policy.models.base import Model, model_of
from policy.models.exposures import EXPOSURES
from policy.models.space import Estimator, Space
from policy.models.statistics import Statistics, Summary

#: One model for all controls, or a sequence or mapping of them.
Families = Any
Controls = int | Iterable[Control]


class Truth(NamedTuple):
    """One state of nature, as columns."""

    means: Floats
    natural: Floats
    #: Each variance over that of its model's family, unless every model is exact.
    variances: Floats | None = None
    #: Each nuisance parameter, if some model has one.
    nuisances: Floats | None = None


class Models:
    """The controls' names and models. Arrays are ``(controls, runs)``."""

    #: What is known beforehand about how the controls are tied together, and the names it uses.
    structure: Any = None
    unknowns: tuple[Control, ...] = ()

    def __init__(self, stated: Sequence[Any], names: tuple[Control, ...]) -> None:
        self.names, self.stated, self.size = names, tuple(stated), len(names)
        made: dict[int, tuple[Model, list[int]]] = {}
        for row, one in enumerate(stated):
            if id(one) not in made:
                made[id(one)] = model_of(one), []
            made[id(one)][1].append(row)
        self.each = tuple(made[id(one)][0] for one in stated)
        #: Each distinct model, with the controls that have it.
        self.groups = list(made.values())
        #: Whether every control's loss is its log-likelihood ratio.
        self.exact = all(model.exact for model, _ in self.groups)
        self.statistics = Statistics.covering(model.statistics for model, _ in self.groups)
        #: Whether the observations are events in time, each with an exposure.
        self.timed = EXPOSURES in self.statistics.others
        if self.timed and not all(EXPOSURES in model.statistics.others for model in self.each):
            raise ProblemError("if one control has the model EventRate, all of them must have it")
        self.space = Space([model.family for model in self.each])
        self.estimator = Estimator(self.space, self.timed)
        ranges = np.array([one.mean_range for one in stated], dtype=float)
        self.mean_low, self.mean_high = ranges[:, :1], ranges[:, 1:]
        #: The controls that are measured first, since their means determine all the others.
        self.spanning = np.ones(self.size, dtype=bool)
        self.fewest = max(model.fewest for model, _ in self.groups)
        self.looks = min(model.looks for model, _ in self.groups)
        self.has_nuisance = any(model.has_nuisance for model, _ in self.groups)
        self._inexact = np.array([[not model.exact] for model in self.each])

    def summarise(self, sums: Arrays) -> Summary:
        """Return the summary of sums."""
        counts, means = self.estimator.summarise(sums["counts"], sums["totals"])
        data = Summary(counts, means, counts, {n: sums[n] for n in self.statistics.names[3:]})
        if self.exact:
            return data
        if len(self.groups) == 1:
            return self.each[0].summarise(data)
        data = data.map(np.copy)._replace(information=counts.copy())
        for model, rows in self.groups:
            part = model.summarise(data.map(lambda array, rows=rows: array[rows]))  # type: ignore[misc]
            data.means[rows], data.information[rows] = part.means, part.information
            for name, array in part.further.items():
                data.further.setdefault(name, np.zeros(counts.shape))[rows] = array
        return data

    def given(self, nuisances: Floats | None) -> "Models":
        """Return the models with a column of nuisance parameters fixed, if there is one."""
        if nuisances is None:
            return self
        fixed = copy.copy(self)
        fixed.each = tuple(m.given(x) for m, x in zip(self.each, nuisances[:, 0], strict=True))
        fixed.groups = [(model, [row]) for row, model in enumerate(fixed.each)]
        return fixed

    def totals(self, sums: Arrays) -> Floats:
        """Return one run's totals as users give them. Beside pairs, a single one is padded."""
        if not self.has_nuisance:
            return sums["totals"][:, 0]
        found = np.hstack([sums["totals"], np.nan * sums["totals"]])
        for model, rows in self.groups:
            if model.has_nuisance:
                found[rows] = np.hstack([sums[name][rows] for name in model.statistics.others])
        return found

    def typical_sums(self, counts: Floats, means: Floats, variances: Floats) -> Arrays:
        """Return sums that show exactly these means and variances, for planning."""
        sums = self.statistics.start(*counts.shape)
        for model, rows in self.groups:
            for name, value in model.typical_statistics(means[rows], variances[rows]).items():
                sums[name][rows] = counts[rows] * value
        return sums | {"counts": counts}

    def estimate(self, data: Summary) -> Floats:
        """Return the means for the control law, with those at an end of the range moved inside."""
        return self.estimator.pulled_inside(
            data.information if self.timed else data.counts, data.means
        )

    def ranked(self, data: Summary) -> Floats:
        """Return the means that order a ranking."""
        return data.means

    def estimable(self, counts: Floats, allowed: Mask | None = None) -> bool:
        """Say whether every run has an estimate of every control that is ``allowed``."""
        return bool((counts if allowed is None else counts[allowed]).all())

    def next_look(self, samples: Any) -> Any:
        """Return the first sample size, from each of these on, at which a single step is judged."""
        if self.looks == Model.looks:
            return samples
        power = np.frexp(np.maximum(samples // self.looks, 1))[1].astype(np.int64) - 1
        return samples + -samples % 2**power

    def natural_at(self, unknowns: Any) -> Floats:
        """Return the column of natural parameters at values of the unknowns."""
        raise ProblemError("this problem has no unknowns or features; give the truth as mean=")

    def admitted(self, truth: Truth) -> Truth:
        """Return a state that obeys the structure exactly, or refuse one that is far from it."""
        return truth

    def variances(self, data: Summary) -> Floats | None:
        """Return each count over its information, drawn toward their average; 1 if exact."""
        if self.exact:
            return None
        counts = data.counts * (self._inexact & (data.information > 0))
        scatters = counts * counts / np.maximum(data.information, 1e-300)
        pooled = scatters.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        # While no control has any information, all are taken to vary alike.
        return np.where(
            self._inexact & (pooled > 0), (scatters + pooled) / np.maximum(counts, 1), 1.0
        )

    def parameters(self, means: Floats) -> Floats:
        """Return the usual parameters at means, a row for each control; NaN where there is none."""
        found = np.empty(means.shape)
        for model, rows in self.groups:
            found[rows] = model.parameters(means[rows])
        return found

    def parameter_range(self, row: int) -> tuple[float, float]:
        """Return the range of a control's usual parameter, and refuse if it has none."""
        if (found := self.each[row].parameter_range()) is None:
            raise ProblemError(
                f"the family of control {self.names[row]!r} ({self.stated[row].name}) has no usual "
                "parameter. Use means, or make the family with Family.from_density"
            )
        return found

    def mean_at(self, row: int, parameter: Floats) -> Floats:
        """Return a control's mean of T(y) at values of its usual parameter."""
        model = self.each[row]
        return np.asarray(model.family.mean(model.natural_at(parameter)))

    def resolvable(self, data: Summary) -> Floats:
        """Return the counts at which each standard error falls to the rounding of its mean."""
        inside = self.estimate(data)
        variances = self.space.variance_from_mean(inside)
        with np.errstate(all="ignore"):
            most = variances / np.spacing(inside) ** 2
        return np.where(self._inexact | ~(most > 0), np.inf, most)


def models_of(families: Families, controls: Controls | None) -> Models:
    """Match the families that a user gave with the controls."""
    labels = labels_of(families)
    several = labels is not None or isinstance(families, list | tuple | Mapping)
    if controls is None:
        controls = labels or (len(families) if several else 1)
    names = _names(controls)
    listed = by_control(families, names, "families", ProblemError) if several else [families]
    if several and len(listed) != len(names):
        raise ProblemError(f"there are {len(names)} controls but {len(listed)} families")
    return Models(listed if several else listed * len(names), names)


def _names(controls: Any) -> tuple[Control, ...]:
    if isinstance(controls, str | bytes | Set):
        raise TypeError(f"controls must be a number or a list of names, not {controls!r:.80}")
    if not isinstance(controls, Iterable):
        return tuple(range(whole_number(controls, "the number of controls")))
    names: dict[Control, None] = {}
    for name in controls:
        if isinstance(name, bool) or not isinstance(name, str | Integral):
            raise TypeError(f"a control's name must be text or an integer, not {name!r:.80}")
        if name in names:
            raise ProblemError(f"the control {name!r} is listed twice")
        names[str(name) if isinstance(name, str) else int(name)] = None
    if not names:
        raise ProblemError("a problem needs at least one control")
    return tuple(names)
