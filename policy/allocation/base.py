"""What every solver of the allocation returns."""

from typing import NamedTuple

from policy.arguments import Floats


class Allocation(NamedTuple):
    """Weights, the rate they achieve, and a rate that no weights can exceed."""

    weights: Floats
    lower: Floats
    upper: Floats
