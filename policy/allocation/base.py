"""What every solver of the allocation is asked, and returns."""

from typing import NamedTuple, Protocol

from policy.arguments import Floats
from policy.models.controls import Truth

#: The relative gap that ``lower_bound`` promises, and the smaller one its solvers aim at.
CERTIFIED_GAP = 1e-6
TARGET_GAP = 4e-7


class Allocation(NamedTuple):
    """Weights, the rate they achieve, and a rate that no weights can exceed."""

    weights: Floats
    lower: Floats
    upper: Floats


class Solution(NamedTuple):
    """The allocation at one true state, and the code of the right answer that it is for."""

    code: list[int]
    allocation: Allocation
    right_answers: int = 1
    #: Whether some right answers, which might be easier to establish, were not tried.
    approximate: bool = False


class Solver(Protocol):
    """With ``costs``, a unit of a control's weight costs that much, and weights share the cost."""

    def weights(
        self, means: Floats, previous: Floats, tolerance: float, costs: Floats | None
    ) -> Floats:
        """Return the optimal weights at the plug-in estimate, aiming at a relative gap."""
        ...

    def solve(self, truth: Truth, costs: Floats | None) -> Solution:
        """Return the easiest right answer at a state, and its allocation, precisely."""
        ...
