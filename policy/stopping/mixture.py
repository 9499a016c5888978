"""The mixture stopping rule: its options, and the regret of every control."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from policy.arguments import Floats, real_array
from policy.arguments.labels import by_control, labels_of
from policy.constraints.piece import Pieces
from policy.models.statistics import Summary
from policy.questions.evaluator import Score
from policy.questions.question import Question
from policy.stopping.base import Constants, Effort, Setting, Stopper
from policy.stopping.curvature import shared_regret
from policy.stopping.mixture_prior import Prior
from policy.stopping.scoring import Memoryless

Range = tuple[float, float]
_LOG_2 = math.log(2)


@dataclass(frozen=True)
class Mixture:
    """The mixture stopping rule, with priors narrowed to a plausible range of means.

    ``stopping="mixture"`` is ``Mixture()``. A range that turns out wrong costs samples and never
    the guarantee, provided that it was chosen before the data were seen.

    Parameters
    ----------
    mean_range : (low, high), optional
        Or such a pair or None for each control, as a sequence or by label.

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
        if given is None or _labelled(given):
            return
        listed = isinstance(given, list | tuple | np.ndarray)
        if listed and any(item is None or np.ndim(item) for item in given):
            cleaned: Any = tuple(None if item is None else _range(item) for item in given)
        else:
            cleaned = _range(given)
        object.__setattr__(self, "mean_range", cleaned)

    def bind(self, setting: Setting) -> Stopper:
        """Return the rule at work on one problem."""
        rule = self
        if _labelled(self.mean_range):
            controls = setting.question.models.names
            rule = Mixture(by_control(self.mean_range, controls, "mean_range", missing=None))
        return MixtureStopper(rule, setting)


def _labelled(given: Any) -> bool:
    """Whether ranges come by label. A series of two numbers is one range."""
    return labels_of(given) is not None and not all(np.isscalar(item) for _, item in given.items())


def _range(pair: Any) -> Range:
    ends = real_array(pair, "mean_range")
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"mean_range must be a pair (low, high) with low < high, not {pair!r:.80}")
    return float(ends[0]), float(ends[1])


class MixtureStopper(Memoryless):
    """Each constraint's loss, less the regret of the controls that it involves."""

    def __init__(self, rule: Mixture, setting: Setting) -> None:
        super().__init__(rule, setting, proved=True)
        self.regret, models = Regret(setting, rule.mean_range), self.question.models
        #: Whether equalities tie the controls, so that one prior serves them all.
        self._tied = models.structure is not None and models.structure.free < models.size
        if self._tied and rule.mean_range is not None:
            raise ValueError("controls that share unknowns share one prior, and take no mean_range")
        if self.question.ranking is not None:
            # The regrets differ, so a control near the lead may be the one that rules out another.
            self.breadth = 0 if self.question.tolerant else 3
            self.screens = Effort.BOUND, Effort.STATE

    def threshold(self, samples: Floats) -> Floats:
        return np.full(len(samples), math.log(self.question.constraints) - self.log_alpha)

    def score(self, data: Summary, effort: Effort) -> Score:
        if self._tied:
            structure = self.question.models.structure
            fit = structure.fit(data.information, data.means)
            shared = np.maximum(shared_regret(structure, fit) - fit.added, 0)
            return lambda each: each.losses - shared
        regret = self.regret(data, effort)
        # One martingale serves a constraint and its opposite, so they need no separate shares.
        return lambda each: (
            each.losses - (each.total(regret) - min(each.log_share + _LOG_2 * each.mirrored, 0))
        )

    def budgets(self, data: Summary) -> Floats:
        return self.regret(data, Effort.EXACT) + math.log(len(data.counts)) - self.log_alpha

    def constants(self) -> Constants:
        return self.setting.constants._replace(priors=self.regret.defaults)


_prior = lru_cache(maxsize=256)(Prior)
_METHODS = Prior.lasting_regret, Prior.least_regret, Prior.least_regret, Prior.regret


def default_priors(question: Question, boxes: Any = None) -> list[list[Any]]:
    """Return each control's range of natural parameters, its centre, and any points that it is at.

    They follow from ``boxes`` that cover the hypotheses, as two sides ``(boxes, controls)``.
    """
    space = question.models.space
    if boxes is None:
        around = (c for c in question.kinds if isinstance(c, Pieces) and question.nearest)
        boxes = next(
            (c.pieces.extents for c in around), (space.natural_low.T, space.natural_high.T)
        )
    low, high = boxes
    ranges = zip(low.min(axis=0).tolist(), high.max(axis=0).tolist(), strict=True)
    fixed, centres = (low == high).all(axis=0), question.centres or [None] * space.size
    return [
        [*ends, centres[row], *(np.unique(low[:, row]).tolist() if fixed[row] else ())]
        for row, ends in enumerate(ranges)
    ]


class Regret:
    """Each control's regret against its prior."""

    def __init__(self, setting: Setting, ranges: Any = None) -> None:
        models = setting.question.models
        self.defaults = setting.constants.priors or default_priors(setting.question)
        if ranges is None or isinstance(ranges[0], float):
            ranges = [ranges] * models.size
        if len(ranges) != models.size:
            raise ValueError(f"mean_range has {len(ranges)} entries for {models.size} controls")
        rows: dict[tuple[Any, ...], list[int]] = {}
        for row, (family, prior) in enumerate(
            zip(models.space.families, self.defaults, strict=True)
        ):
            low, high, centre, *atoms = prior
            if ranges[row] is not None:
                ends = np.clip(ranges[row], *family.mean_range)
                if ends[0] == ends[1]:
                    raise ValueError(
                        f"mean_range {ranges[row]} is outside the means {family.mean_range} "
                        f"that control {models.names[row]!r} can have"
                    )
                (low, high), atoms = family.natural(ends), []
            rows.setdefault((family, low, high, tuple(atoms), centre), []).append(row)
        limit = setting.constants.arc_limit
        self.priors = [(_prior(*key, limit), where) for key, where in rows.items()]

    def __call__(self, data: Summary, effort: Effort) -> Floats:
        """Return the regret that the rule charges, which is at least the true one, or less."""
        method, counts, means = _METHODS[effort], data.counts, data.means
        if len(self.priors) == 1:
            return method(self.priors[0][0], counts.ravel(), means.ravel()).reshape(counts.shape)
        result = np.empty(counts.shape)
        for prior, rows in self.priors:
            found = method(prior, counts[rows].ravel(), means[rows].ravel())
            result[rows] = found.reshape(len(rows), -1)
        return result
