"""Which hypothesis holds each point of a plane of states."""

import numpy as np
from scipy import ndimage

from policy.arguments import Floats, Mask
from policy.problems.geometry import Answer, Geometry
from policy.problems.regions import Regions

#: Lines and points are drawn this many cells to each side.
_THICKNESS = 2


def hypothesis_masks(geometry: Geometry, natural: Floats, rows: list[int]) -> dict[Answer, Mask]:
    """Return the cells that each visible hypothesis covers, in a grid ``(controls, y, x)``.

    The grid runs along the controls ``rows``. A piece that has no area in it is widened.
    """
    shape, size = natural.shape[1:], len(natural)
    slack = 1e-9 * (1 + abs(natural))
    widened = slack.copy()
    for row, axis in zip(rows, (1, 0), strict=True):
        widened[row] = _THICKNESS * abs(np.gradient(natural[row], axis=axis))
    points, slack, widened = (a.reshape(size, -1) for a in (natural, slack, widened))
    names: list[Answer]
    if isinstance(geometry, Regions):
        inside, near = (geometry._containing(points, room) for room in (slack, widened))
        owners = geometry.by_hypothesis(1 - np.eye(len(inside))).argmin(axis=0)
        names = [geometry.names[owner] for owner in owners]
    else:
        codes, means = geometry.plug_in(geometry.space.mean(points))
        away = abs(geometry.space.natural(means) - points)
        distinct, index = np.unique(codes, axis=-1, return_inverse=True)
        names = [geometry.answer(code) for code in distinct.T.tolist()]
        nearest = index.ravel() == np.arange(len(names))[:, None]
        # The nearest point of a plane that crosses the grid lies off it, in the other controls.
        across = away.max(axis=0) <= widened[rows].max(axis=0)
        near = nearest & across & (away[rows] <= widened[rows]).all(axis=0)
        inside = nearest & (away <= 1e3 * slack).all(axis=0)
    masks: dict[Answer, Mask] = {}
    for name, exact, rough in zip(names, inside, near, strict=True):
        has_area = ndimage.binary_erosion(exact.reshape(shape)).any()
        mask = (exact if has_area else exact | rough).reshape(shape)
        if mask.any():
            masks[name] = masks.get(name, False) | mask
    return masks
