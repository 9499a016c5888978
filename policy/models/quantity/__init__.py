"""One quantity of a family with two parameters, of which the other is unknown."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from expfam import FamilyError, VectorFamily
from expfam.parse import expression_text
from expfam.vector.chart import Chart, chart_of, quantity_in
from policy.models.base import model_of
from policy.models.quantity.model import QuantityModel


@dataclass(frozen=True)
class Quantity:
    """One quantity of a two-parameter family, such as a gamma's mean, with the other unknown.

    It goes wherever :class:`UnknownVariance` goes, and needs the betting rule. Questions, ``means``
    and ``intervals`` are about the quantity. A true state is a pair of parameters for each control,
    and a total is the pair of sums of the family's statistics.

    Parameters
    ----------
    family : VectorFamily
    formula : str or sympy expression
        The quantity, in the family's parameters or in ``theta_1`` and ``theta_2``.

    Raises
    ------
    FamilyError
        Unless the fixed values of the quantity are lines in the natural parameters, since the
        search over the other parameter could not be bounded.

    Examples
    --------
    >>> from expfam import gamma
    >>> from policy import best_arm
    >>> problem = best_arm(Quantity(gamma(), "shape * scale"), ["old", "new"], lowest=True)
    >>> bound = problem.lower_bound(parameter=[[2, 1], [4, 0.25]])
    >>> bound.answer, round(1 / bound.rate, 3)
    ('new', 6.711)
    """

    family: VectorFamily
    formula: Any = field(compare=False)
    chart: Chart = field(init=False, repr=False)

    guarantee: ClassVar[str] = "proved for data from the family, whatever its other parameter is"
    #: A look at the bets costs as much as some ten steps, so the sample grows between looks.
    rest: ClassVar[float] = 1 / 64

    def __post_init__(self) -> None:
        family = self.family
        if not isinstance(family, VectorFamily):
            raise TypeError(f"Quantity needs a VectorFamily, such as gamma(), not {family!r:.80}")
        if family.dimension != 2:
            raise FamilyError(
                f"Quantity needs a family of two parameters, and {family.name} has "
                f"{family.dimension}. Give the others their values with fix."
            )
        quantity, A = quantity_in(family, self.formula), family.symbolic.log_partition
        if not isinstance(self.formula, str):
            object.__setattr__(self, "formula", expression_text(self.formula))
        try:
            if A is None:
                raise FamilyError("the family has no formula for A")
            object.__setattr__(self, "chart", chart_of(family, quantity, A))
        except FamilyError as error:
            raise FamilyError(
                f"The search over the other parameter cannot be bounded for the {self.name}: "
                f"{error}. Ask about another quantity, such as a mean, a variance or a shape, or "
                "give the other parameter its value with fix."
            ) from None

    @property
    def name(self) -> str:
        """The name that displays and messages use."""
        return f"quantity {self.formula} of {self.family.name}"

    @property
    def mean_range(self) -> tuple[float, float]:
        """The ends of the quantity's range."""
        return self.chart.quantity_range

    @property
    def discrete(self) -> bool:
        """Whether the family's support is a finite set or a range of integers."""
        return self.family.discrete

    def in_support(self, y: ArrayLike) -> Any:
        """Return whether each number can be observed."""
        return self.family.in_support(y)

    def statistic(self, y: ArrayLike) -> Any:
        """Return the observations as floats, and raise ``ValueError`` if one is impossible."""
        self.family.statistic(y)
        return np.asarray(y, dtype=float)[()]

    def check_total(self, count: int, total: float) -> None:
        """Raise ``ValueError``, since one number cannot sum up observations of two statistics."""
        raise ValueError(
            f"a total must be the two sums of {list(self.family.symbolic.T)}. Give them to "
            "tell_totals as a pair, or give the observations themselves"
        )


model_of.register(Quantity, QuantityModel)
