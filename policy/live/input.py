"""From what users tell a test to checked rows."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np

from policy.arguments import Floats, real_array, real_number, whole_number
from policy.arguments.labels import by_control, labels_of
from policy.errors import ObservationError
from policy.models.controls import Models
from policy.models.rows import EXPOSURES, MOST_SAMPLES, Rows, grouped, scatters_from


class Reader:
    """Checks observations against a problem's controls and models."""

    def __init__(self, models: Models) -> None:
        self.controls, self.models = models.names, models
        self.rows = {control: row for row, control in enumerate(self.controls)}

    def row(self, control: Any) -> int:
        """Return the index of a control."""
        named = isinstance(control, str | Integral) and not isinstance(control, bool)
        if not named or control not in self.rows:
            raise ObservationError(
                f"unknown control {control!r:.80}; the controls are {self.controls!r:.200}"
            )
        return self.rows[control]

    @contextmanager
    def blamed(self, row: int) -> Iterator[None]:
        """Name a control in the errors that its data raise."""
        try:
            yield
        except ValueError as error:
            raise ObservationError(f"control {self.controls[row]!r}: {error}") from None

    def observations(self, control: Any, observation: Any, exposure: Any) -> Rows:
        """Return the rows of ``tell``."""
        values = np.atleast_1d(_numbers(control, observation, "the observations"))
        if values.ndim > 1:
            raise ObservationError(f"observations must be a flat list, not of shape {values.shape}")
        names = _matching(control, values, "observations") if is_list(control) else [control]
        others: dict[str, Floats] = defaultdict(lambda: np.zeros(len(values)))
        rows = Rows.single(np.full(len(values), [*map(self.row, names)], np.intp), values.copy())
        for row, group in grouped(rows):
            with self.blamed(row):
                rows.totals[group] = self.models.stated[row].statistic(values[group])
            for name, column in self.models.each[row].other_statistics(values[group]).items():
                others[name][group] = column
        return self._exposed(rows._replace(others=others), control, observation, exposure)

    def totals(self, control: Any, count: Any, total: Any, exposure: Any, **spreads: Any) -> Rows:
        """Return the rows of ``tell_totals``. The spreads are ``squares`` and ``sd``."""
        spreads = {name: column for name, column in spreads.items() if column is not None}
        if len(spreads) > 1:
            raise ObservationError("give squares or sd, not both")
        columns = {"count": count, "total": total, **spreads}
        cells: Any = [(control, *columns.values())]
        if is_list(control):
            names = list(control)
            _require_one_order(names, *columns.values())
            aligned = (_aligned(control, column, name) for name, column in columns.items())
            cells = [*zip(names, *(_matching(each, names, "controls") for each in aligned))]  # noqa: B905
        rows = np.array([self.row(each[0]) for each in cells], np.intp)
        table: dict[str, Floats] = defaultdict(lambda: np.zeros(len(rows)))
        for place, (_, size, amount, *spread) in enumerate(cells):
            with self.blamed(rows[place]):
                if (size := whole_number(size, "count", least=0)) > MOST_SAMPLES:
                    raise ValueError(f"a test can count up to 2**53 observations, not {size}")
                table["count"][place] = size
                table["total"][place], sums = self.models.each[rows[place]].split_total(
                    size, amount
                )
                for name in spreads:
                    # The sample standard deviation of one observation is NaN.
                    sums[name] = real_number(spread[0], name) if size > (name == "sd") else 0.0
            for name, value in sums.items():
                table[name][place] = value
        moments = table["count"], table["total"]
        scatters = scatters_from(*moments, table.get("squares"), table.get("sd"))
        return self._exposed(Rows(rows, *moments, scatters, others=table), control, total, exposure)

    def _exposed(self, rows: Rows, control: Any, events: Any, exposure: Any) -> Rows:
        """Return the rows that a call's ``control`` and ``events`` made, with any exposures."""
        if EXPOSURES not in self.models.further:
            if exposure is None:
                return rows
            raise ObservationError("exposure is for EventRate, and these controls take none")
        if exposure is None:
            raise ObservationError(
                "events need their exposure, which is how long they were watched"
            )
        _require_one_order(control if is_list(control) else [], events, exposure)
        times = _numbers(control, exposure, "exposure")
        if times.shape not in ((), rows.counts.shape):
            raise ObservationError(
                f"exposure must be one number or a list of {len(rows.counts)}, not of shape "
                f"{times.shape}"
            )
        if ((times != 0) & (rows.counts == 0)).any():
            raise ObservationError("a count of 0 observations cannot have an exposure")
        return rows._replace(others={EXPOSURES: np.full(len(rows.counts), times)})

    def completed(self, row: int, rows: Rows) -> Rows:
        """Return one control's rows as its evidence rests on them, with nothing unknown."""
        with self.blamed(row):
            if (rows.scatters < 0).any():
                raise ValueError(
                    "no observations have this spread. squares is the sum of y**2, which is at "
                    "least total**2 / count, and sd is not negative"
                )
            return self.models.each[row].completed(rows)


def is_list(control: Any) -> bool:
    """Whether an argument lists controls or values, and is not a single one."""
    return not isinstance(control, str) and np.iterable(control)


def as_list(items: Any) -> list[Any]:
    """Return what an argument lists, or the single thing that it is."""
    return list(items) if is_list(items) else [items]


def _numbers(control: Any, values: Any, name: str) -> Floats:
    """Return the values of one control, or of a list of them in its order."""
    try:
        return real_array(
            _aligned(control, values, name, True) if is_list(control) else values, name
        )
    except ValueError as error:
        raise ObservationError(str(error)) from None


def _aligned(controls: Any, values: Any, name: str, row_labels: bool = False) -> Any:
    """Put labelled values in the order of ``controls``. Columns of one frame go row by row."""
    if labels_of(values) in (None, labels_of(controls)) and not isinstance(values, dict):
        return values
    _require_one_order(controls, controls, values)
    return by_control(values, list(controls), name, ObservationError, row_labels=row_labels)


def _require_one_order(controls: Any, *columns: Any) -> None:
    """Refuse series that hold the same rows in different orders, unless controls label them."""
    indices = [*filter(None, map(labels_of, columns))]
    for index in indices[1:]:
        same_rows = index != indices[0] and set(index) == set(indices[0])
        if same_rows and {*map(str, index)} != {*map(str, controls)}:
            raise ObservationError(
                "two of the arguments are series with their rows in different orders. Take both "
                "from one frame, or pass .to_numpy() to go by position"
            )


def _matching(items: Any, others: Any, name: str) -> list[Any]:
    listed = as_list(items)
    if len(listed) != len(others):
        raise ObservationError(
            f"a list of length {len(listed)} does not match {len(others)} {name}"
        )
    return listed
