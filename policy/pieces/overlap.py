"""Whether two pieces overlap, which means that their relative interiors meet."""

from typing import Any

import numpy as np

from policy.arguments import Floats
from policy.models.space import Space
from policy.pieces.convexity import listed
from policy.pieces.curves import tangents
from policy.pieces.linear import box_rows, search, slacks
from policy.pieces.means import converted_row
from policy.pieces.regions import BLUR, ConvexSet, NaturalBox, region_of


def shared_state(space: Space, *shapes: Any) -> str | None:
    """Describe a state inside both of two pieces, if one is found. A user's own is trusted."""
    if all(isinstance(shape, NaturalBox) for shape in shapes):
        for first, second in (shapes, shapes[::-1]):
            if any((first.low >= second.high) & (first.high > second.low)):
                return None
    regions: Any = [
        region_of(space, box_rows(*s)) if isinstance(s, NaturalBox) else s for s in shapes
    ]
    if not all(isinstance(region, ConvexSet) for region in regions):
        return None
    second, first = sorted(regions, key=lambda region: region.in_means)
    # Rows on natural parameters are compared with those on means as rows on means, if they can be.
    across = first.in_means > second.in_means
    found = [converted_row(space, row, True) if across else row for row in second.rows]
    bent = np.array([row is None for row in found], dtype=bool)
    rows = np.vstack([first.rows, *(row for row in found if row is not None)])
    strict = ~np.r_[first.flat, second.flat[~bent]]
    rows[:, -1] -= BLUR * (strict > strict.all()) * (abs(rows[:, :-1]) @ first.units)
    curves = [] if across else [*first.curves, *second.curves]
    both = region_of(space, rows, first.in_means, curves, strict, checked=True)

    def rows_at(means: Floats) -> Any:
        """Add the tangents to the rest. It is not convex in the means, so a point may be missed."""
        natural = space.natural(np.c_[means].clip(space.mean_low, space.mean_high))
        touching = np.vstack([second.rows[bent], tangents(second.curves, natural[:, 0])])
        slopes = touching[:, :-1] / space.variance(natural).T
        restated = np.c_[slopes, slopes @ means + slacks(touching, natural[:, 0])]
        return np.vstack([rows, restated]), np.r_[
            strict, ~second.flat[bent], [1] * len(second.curves)
        ]

    point: Any = both and (search(rows_at, both.centre, both.units) if across else both.centre)
    states = "means" if first.in_means else "natural parameters"
    return None if point is None else f"the {states} {listed(point)}"
