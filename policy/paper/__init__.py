"""The paper's example, and a numerical check of each of its results."""

from policy.paper.curve import Figure1, figure1
from policy.paper.gaussians import EXAMPLE_NATURAL, example

__all__ = ["EXAMPLE_NATURAL", "Figure1", "example", "figure1"]
