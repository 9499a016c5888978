"""Heuristic checks that data follow their model. They give warnings, and change no decision."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from expfam import FamilyError
from policy.arguments import Floats, Indices, real_array, whole_number
from policy.models.rows import EXPOSURES, Rows
from policy.monitoring import dispersion, drift, running_totals, spread
from policy.monitoring.batch import OpenBatch
from policy.monitoring.blocks import BLOCKS, joined, merged, middles
from policy.monitoring.groups import SortedGroups
from policy.monitoring.significance import suspect

Variance = Callable[[Floats], Any]
_KINDS = ("running_totals", "drift", "spread", "fit")
#: Rows are summed this many at a time.
_CHUNK = 2**14
_LARGEST = 1e300
#: Single observations are checked after so many, then at four times as many, and so on.
_FIRST_CHECK, _MOST_WAITING = 64, 4096


class ModelChecks:
    """Look for too much spread, drift and running totals, and warn of each once.

    Parameters
    ----------
    controls : sequence
        The controls' names.
    variances : sequence
        For each control, the function from means to the variance that the model allows, or
        ``None`` if the model leaves the variance free.
    kinds : sequence of str
        What to warn of.
    """

    def __init__(
        self,
        controls: Sequence[Any],
        variances: Sequence[Variance | None],
        kinds: Sequence[str] = _KINDS,
    ) -> None:
        self._controls, self._kinds, size = controls, kinds, len(controls)
        distinct: dict[Variance | None, int] = {}
        self._models = np.array([distinct.setdefault(v, len(distinct)) for v in variances])
        self._variances = list(distinct)
        self._warnings: dict[str, str] = {}
        self._rows = 0
        self._batch: OpenBatch | None = None
        # Means are held as offsets from a control's first, so that a large mean costs no digits.
        self._origins = np.zeros(size)
        self._blocks = np.zeros((4, size, BLOCKS))
        self._extremes = np.zeros((size, 2))
        # The fewest observations in any part (see `blocks`), and 0 before a control's first row.
        self._smallest = np.zeros(size)
        self._running = np.zeros((running_totals.FIELDS, size))
        self._events = np.zeros((dispersion.FIELDS, size))
        # These follow from the above, and are renewed for the controls of each batch.
        self._drift, self._spread = np.zeros((2, size)), np.zeros((4, size))
        self._running_evidence = np.zeros(size)

    @property
    def warnings(self) -> list[str]:
        """Every warning so far, in the order in which they arose."""
        return list(self._warnings.values())

    @property
    def drifting(self) -> bool:
        """Whether drift has been seen."""
        return "drift" in self._warnings

    @property
    def due(self) -> int:
        """How many single observations to gather for the next check."""
        return min(max(3 * self._rows, _FIRST_CHECK), _MOST_WAITING)

    def note(self, kind: str, sentence: str) -> None:
        """Keep a warning that was found from the sums, unless there is one of its kind."""
        self._warnings.setdefault(kind, sentence)

    def copy(self) -> Self:
        """Return checks that can take rows without changing these."""
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray | dict):
                setattr(twin, name, value.copy())
        twin._batch = copy.deepcopy(self._batch)
        return twin

    @np.errstate(all="ignore")
    def add(self, rows: Rows) -> None:
        """Take the next rows of the present batch, in their order of arrival."""
        if rows.others and EXPOSURES in rows.others:
            # The other checks would take unequal exposures for spread or for drift.
            self._events += dispersion.sums(rows, len(self._controls))
            return
        # A chunk also costs some work for each control, which its rows should outweigh.
        step = _CHUNK + 16 * len(self._controls)
        for start in range(0, len(rows.counts), step):
            order = start + np.flatnonzero(rows.counts[start : start + step] > 0)
            if len(order):
                # NumPy sorts narrow integers in linear time.
                keys = rows.controls[order].astype(np.min_scalar_type(len(self._controls)))
                order = order[keys.argsort(kind="stable")]
                self._add_grouped(rows.some(order))

    def _add_grouped(self, rows: Rows) -> None:
        groups = SortedGroups(rows.controls)
        controls = groups.keys
        means, smallest = rows.totals / rows.counts, self._smallest[controls]
        if not smallest.all():
            fresh = smallest == 0
            first = means[groups.starts[fresh]]
            self._origins[controls[fresh]], self._extremes[controls[fresh]] = first, first[:, None]
            smallest[fresh] = np.inf
        sizes = np.where(np.isnan(rows.scatters), rows.counts, 1)
        self._smallest[controls] = np.minimum(smallest, groups.reduce(sizes, np.minimum))
        for side, outer in enumerate((np.minimum, np.maximum)):
            known = self._extremes[controls, side]
            self._extremes[controls, side] = outer(known, groups.reduce(means, outer))

        offsets = means - self._origins[controls].repeat(groups.sizes)
        self._batch = self._batch or OpenBatch(len(self._controls))
        before = self._blocks[0, controls].sum(axis=1)
        self._batch.add(groups, rows.counts, offsets, rows.scatters, before)
        self._rows += len(means)

        totals = rows.scatters != 0
        if totals.any():
            groups = SortedGroups(rows.controls[totals])
            columns = (column[totals] for column in (rows.counts, rows.totals, offsets))
            record = self._running[:, groups.keys]
            self._running[:, groups.keys] = running_totals.extended(record, groups, *columns)

    @np.errstate(all="ignore")
    def end_batch(self) -> list[str]:
        """Check all the rows so far, and return the warnings that are new."""
        batch, self._batch = self._batch, None
        if "spread" not in self._warnings and (clustered := dispersion.suspect(self._events)):
            self._warnings["spread"] = dispersion.warning(self._name(clustered[0]), clustered[1])
            return [self._warnings["spread"]]
        if batch is None:
            return []
        controls = np.flatnonzero(batch.counts)
        old, new = self._blocks[:, controls], batch.blocks[:, controls]
        before, added = old[0].sum(axis=1), batch.counts[controls]
        after = before + added
        offsets = (np.vecdot(old[0], old[1]) + np.vecdot(new[0], new[1])) / after
        unordered = batch.unordered(controls, self._allowed(controls, offsets[:, None])[:, 0])
        places = np.where(unordered[:, None], (before + added / 2)[:, None], middles(after))
        self._blocks[:, controls] = joined(old, new, [middles(before), places], after)
        self._score(controls)
        found = {kind: text for kind, text in self._findings() if kind not in self._warnings}
        self._warnings.update(found)
        return list(found.values())

    def _allowed(self, controls: Indices, offsets: Floats) -> Floats:
        """Return the model's variances, or NaN, at a row of means for each control."""
        low, high = self._extremes[controls].T[..., None]
        means = np.fmin(np.fmax(self._origins[controls, None] + offsets, low), high)
        if len(self._variances) == 1:
            return _evaluated(self._variances[0], means)
        order = self._models[controls].argsort(kind="stable")
        groups = SortedGroups(self._models[controls][order])
        for model, members in zip(groups.keys, np.split(order, groups.starts[1:]), strict=True):
            means[members] = _evaluated(self._variances[model], means[members])
        return means

    def _score(self, controls: Indices) -> None:
        blocks, origins = self._blocks[:, controls], self._origins[controls]
        counts, offsets, _, parts = merged(blocks)
        allowed = self._allowed(controls, blocks[1]) if (parts < counts).any() else None
        self._drift[:, controls] = drift.scores(blocks, offsets, origins, allowed)
        variances = self._allowed(controls, offsets[:, None])
        if self._running[0].any():
            record = self._running[:, controls]
            self._running_evidence[controls] = running_totals.evidence(record, variances[:, 0])
        if any(self._variances):
            deviations = self._extremes[controls] - (origins + offsets)[:, None]
            steps = np.copysign(np.minimum(abs(deviations), np.sqrt(variances)), deviations)
            slopes = abs((self._allowed(controls, offsets[:, None] + steps) - variances) / steps)
            self._spread[:, controls] = spread.scores(
                blocks,
                variances[:, 0],
                np.fmax.reduce(slopes, axis=1, initial=0),
                abs(deviations).max(axis=1),
                self._smallest[controls],
                len(self._controls),
            )

    def _findings(self) -> list[tuple[str, str]]:
        (between, splits), (pearson, freedom, least, outlier) = self._drift, self._spread
        found = []
        if (u := running_totals.suspect(self._running_evidence)) is not None:
            text = running_totals.warning(self._name(u), self._running[:, u])
            found.append(("running_totals", text))
        if (u := suspect(between, splits, least=splits)) is not None:
            text = drift.warning(self._name(u), self._blocks[:, u], self._origins[u])
            found.append(("drift", text))
        if (u := suspect(pearson, freedom, least)) is not None:
            in_rows = bool((self._blocks[3, u] < self._blocks[0, u]).any())
            text = spread.variance_warning(self._name(u), pearson[u] / freedom[u], in_rows)
            found.append(("spread", text))
        elif outlier.any():
            text = spread.outlier_warning(self._name(int(outlier.argmax())), outlier.max())
            found.append(("spread", text))
        return [(kind, text) for kind, text in found if kind in self._kinds]

    def _name(self, control: int) -> str:
        return f"control {self._controls[control]!r:.80}"

    def _stored(self) -> dict[str, Floats]:
        return {
            "origins": self._origins,
            "blocks": self._blocks,
            "extremes": self._extremes,
            "smallest": self._smallest,
            "running": self._running,
            "events": self._events,
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the state after the last batch, in plain numbers, lists and text."""
        arrays = {
            name: np.nan_to_num(array).clip(-_LARGEST, _LARGEST).ravel().tolist()
            for name, array in self._stored().items()
            if name != "events" or array.any()
        }
        return {"warnings": dict(self._warnings), "rows": self._rows, **arrays}

    @np.errstate(all="ignore")
    def restore(self, state: Any) -> None:
        """Take up a state from `to_dict`. A bad one raises ValueError or TypeError, harmlessly."""
        stored = self._stored()
        if isinstance(state, dict):
            state = {"events": np.zeros(self._events.size)} | state
        if not isinstance(state, dict) or set(state) != {"warnings", "rows", *stored}:
            raise ValueError(f"the model checks need just warnings, rows, {', '.join(stored)}")
        warnings, rows = state["warnings"], whole_number(state["rows"], "rows", least=0)
        if not isinstance(warnings, dict) or not all(
            kind in _KINDS and isinstance(text, str) and len(text) < 2000 and text.isprintable()
            for kind, text in warnings.items()
        ):
            raise ValueError(f"the model checks' warnings must be sentences on {', '.join(_KINDS)}")
        arrays = {name: real_array(state[name], f"the model checks' {name}") for name in stored}
        for name, array in arrays.items():
            if array.shape != (stored[name].size,) or (abs(array) > _LARGEST).any():
                raise ValueError(f"the model checks' {name} must be {stored[name].size} numbers")
        counts, _, scatters, parts = arrays["blocks"].reshape(4, -1)
        sizes = np.concatenate(
            [scatters, parts, counts - parts, 2**53 - counts, arrays["smallest"]]
        )
        if (sizes < 0).any():
            raise ValueError("the model checks hold sums that no observations could have")
        for name, array in arrays.items():
            stored[name][...] = array.reshape(stored[name].shape)
        self._warnings, self._rows, self._batch = dict(warnings), rows, None
        self._drift[:], self._spread[:], self._running_evidence[:] = 0, 0, 0
        if counts.any():
            self._score(np.flatnonzero(self._blocks[0].any(axis=1)))


def _evaluated(variance: Variance | None, means: Floats) -> Floats:
    if variance is None:
        return np.full_like(means, np.nan)
    try:
        return variance(means)
    except FamilyError:
        # Rounding can put the mean of a row of totals just outside the family's range.
        if len(means) == 1:
            return np.full_like(means, np.nan)
        return np.vstack([_evaluated(variance, half) for half in np.array_split(means, 2)])
