"""The mixture stopping rule: its options, and the regret of every control."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from expfam import Family
from policy.arguments import Floats, real_array
from policy.problems.geometry import Geometry
from policy.stopping.mixture_prior import Prior

Range = tuple[float, float]


@dataclass(frozen=True)
class Mixture:
    """The mixture stopping rule, with priors narrowed to a plausible range of means.

    ``stopping="mixture"`` is ``Mixture()``. A range that turns out wrong costs samples and never
    the guarantee, provided that it was chosen before the data were seen.

    Parameters
    ----------
    mean_range : (low, high), or a sequence with such a pair or None for each control, optional

    Examples
    --------
    >>> from expfam import bernoulli
    >>> from policy import TrackAndStop, best_arm
    >>> clicks = Mixture(mean_range=(0.001, 0.05))
    >>> TrackAndStop(best_arm(bernoulli(), 4), alpha=0.05, stopping=clicks).proved
    True
    """

    mean_range: Any = None

    def __post_init__(self) -> None:
        given = self.mean_range
        if given is None:
            return
        listed = isinstance(given, list | tuple | np.ndarray)
        if listed and any(item is None or np.ndim(item) for item in given):
            cleaned: Any = tuple(None if item is None else _range(item) for item in given)
        else:
            cleaned = _range(given)
        object.__setattr__(self, "mean_range", cleaned)


def _range(pair: Any) -> Range:
    ends = real_array(pair, "mean_range")
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"mean_range must be a pair (low, high) with low < high, not {pair!r:.80}")
    return float(ends[0]), float(ends[1])


class Regret:
    """Each control's regret against its prior, for arrays of shape ``(controls, runs)``."""

    def __init__(self, geometry: Geometry, rule: Mixture) -> None:
        size = geometry.space.size
        ranges = rule.mean_range
        if ranges is None or isinstance(ranges[0], float):
            ranges = [ranges] * size
        if len(ranges) != size:
            raise ValueError(f"mean_range has {len(ranges)} entries for {size} controls")
        low, high = geometry.natural_ranges()
        rows: dict[tuple[Family, float, float, tuple[float, ...]], list[int]] = {}
        for row, family in enumerate(geometry.space.families):
            if ranges[row] is None:
                fixed = (low[:, row] == high[:, row]).all()
                atoms = tuple(np.unique(low[:, row]).tolist()) if fixed else ()
                key = (family, low[:, row].min(), high[:, row].max(), atoms)
            else:
                ends = np.clip(ranges[row], *family.mean_range)
                if ends[0] == ends[1]:
                    raise ValueError(
                        f"mean_range {ranges[row]} is outside the means {family.mean_range} "
                        f"that control {geometry.controls[row]!r} can have"
                    )
                least, most = family.natural(ends)
                key = (family, least, most, ())
            rows.setdefault(key, []).append(row)
        self.priors = [(Prior(*key, geometry.landmark()), where) for key, where in rows.items()]

    def least(self, counts: Floats, means: Floats) -> Floats:
        """Return a cheap number that :meth:`full` is never below."""
        return self._each("least_regret", counts, means)

    def full(self, counts: Floats, means: Floats) -> Floats:
        """Return the regret that the rule charges, which is at least the exact one."""
        return self._each("regret", counts, means)

    def _each(self, method: str, counts: Floats, means: Floats) -> Floats:
        if len(self.priors) == 1:
            found = getattr(self.priors[0][0], method)(counts.ravel(), means.ravel())
            return found.reshape(counts.shape)
        result = np.empty(counts.shape)
        for prior, rows in self.priors:
            found = getattr(prior, method)(counts[rows].ravel(), means[rows].ravel())
            result[rows] = found.reshape(len(rows), -1)
        return result
