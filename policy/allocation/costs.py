"""Allocating cost in place of samples."""

from typing import Any

from policy.allocation.cutting_planes import Project
from policy.arguments import Floats
from policy.projection.projectors import Projection


def priced(project: Project, costs: Floats | None) -> Project:
    """Return a projection whose weights are shares of the cost, given a column of costs."""
    if costs is None:
        return project

    def scaled(weights: Floats, means: Floats, *options: Any) -> Projection:
        found = project(weights / costs, means, *options)
        return found._replace(divergences=found.divergences / costs)

    return scaled
