"""Observations that follow a one-parameter exponential family."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from expfam import Family
from expfam.family import same_parameter_map
from policy.arguments import Floats
from policy.models.base import Draw, Model, model_of
from policy.models.family_payoffs import FamilyPayoffs
from policy.models.payoffs import Payoffs

_payoffs = lru_cache(maxsize=64)(FamilyPayoffs)


class FamilyModel(Model):
    """The count and the total of T(y) are all that it keeps."""

    exact = True

    def __init__(self, family: Family) -> None:
        self._family, self.allowed_variance = family, family.variance_from_mean
        self.parameter_increasing = family.parameter is None or family.parameter_increasing

    @property
    def stated(self) -> Family:
        return self._family

    @property
    def family(self) -> Family:
        return self._family

    @property
    def payoffs(self) -> Payoffs:
        return _payoffs(self._family)

    def draw(self, mean: float, natural: float, variance: float) -> Draw:
        return partial(self._family.sample_statistic, natural)

    def parameter_range(self) -> tuple[float, float] | None:
        return None if self._family.parameter is None else self._family.parameter_range

    def natural_at(self, parameter: Floats) -> Floats:
        return self._family.to_natural(parameter)

    def parameters(self, means: Floats) -> Floats:
        family, found = self._family, np.full(means.shape, np.nan)
        if family.parameter is not None and (known := ~np.isnan(means)).any():
            natural = family.natural(np.clip(means[known], *family.mean_range))
            found[known] = family.to_parameter(natural, clip=True)
        return found

    def same_scale(self, other: Model) -> bool:
        first, second = self._family, other.family
        named_alike = first.parameter is not None and first.parameter == second.parameter
        return not (named_alike and first == second) or same_parameter_map(first, second)

    def description(self) -> dict[str, Any]:
        return self._family.to_dict()


model_of.register(Family, FamilyModel)
