"""From what users tell a test to checked rows."""

from collections.abc import Sequence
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

    def statistics(self, row: int, values: Any) -> Any:
        """Return T(y) for one control's observations."""
        try:
            return self.models.stated[row].statistic(values)
        except ValueError as error:
            raise ObservationError(f"control {self.controls[row]!r}: {error}") from None

    def observations(self, control: Any, observation: Any) -> Rows:
        """Return the rows of ``tell``."""
        if is_list(control):
            observation = _aligned(control, observation, "the observations", row_labels=True)
        try:
            values = np.atleast_1d(real_array(observation, "observations"))
        except ValueError as error:
            raise ObservationError(str(error)) from None
        if values.ndim > 1:
            raise ObservationError(f"observations must be a flat list, not of shape {values.shape}")
        if not is_list(control):
            rows = np.full(len(values), self.row(control))
        else:
            rows = np.array([*map(self.row, _matching(control, values, "observations"))], np.intp)
        others = {name: np.zeros(len(rows)) for name in self.models.further}
        result = Rows.single(rows, np.empty(len(rows)))._replace(others=others)
        for row, group in grouped(result):
            result.totals[group] = self.statistics(row, values[group])
            for name, column in self.models.each[row].other_statistics(values[group]).items():
                others[name][group] = column
        return result

    def totals(self, control: Any, **columns: Any) -> Rows:
        """Return the rows of ``tell_totals``, whose columns are count, total, squares and sd."""
        columns = {
            name: column
            for name, column in columns.items()
            if column is not None or name in ("count", "total")
        }
        if len(columns) > 3:
            raise ObservationError("give squares or sd, not both")
        if is_list(control):
            names, indices = list(control), [labels_of(each) for each in columns.values()]
            _require_one_order([index for index in indices if index], names)
            for key, column in columns.items():
                columns[key] = _matching(_aligned(control, column, key), names, "controls")
        else:
            names, columns = [control], {key: [column] for key, column in columns.items()}
        rows = np.array([*map(self.row, names)], dtype=np.intp)
        table: dict[str, Floats] = {key: np.zeros(len(rows)) for key in columns}
        others: dict[str, Floats] = {}
        for i, row in enumerate(rows.tolist()):
            try:
                count = whole_number(columns["count"][i], "count", least=0)
                if count > MOST_SAMPLES:
                    raise ValueError(f"a test can count up to 2**53 observations, not {count}")
                total, sums = self.models.each[row].split_total(count, columns["total"][i])
                table["count"][i], table["total"][i] = count, total
                for name, value in sums.items():
                    others.setdefault(name, np.zeros(len(rows)))[i] = value
                for key in columns.keys() - {"count", "total"}:
                    # The sample standard deviation of one observation is NaN.
                    table[key][i] = (
                        real_number(columns[key][i], key) if count > (key == "sd") else 0
                    )
            except ValueError as error:
                raise ObservationError(f"control {names[i]!r}: {error}") from None
        counts, totals = table["count"], table["total"]
        return Rows(
            rows,
            counts,
            totals,
            scatters_from(counts, totals, table.get("squares"), table.get("sd")),
            others=others,
        )

    def completed(self, row: int, rows: Rows) -> Rows:
        """Return one control's rows as its evidence rests on them, with nothing unknown."""
        try:
            if (rows.scatters < 0).any():
                raise ValueError(
                    "no observations have this spread. squares is the sum of y**2, which is at "
                    "least total**2 / count, and sd is not negative"
                )
            return self.models.each[row].completed(rows)
        except ValueError as error:
            raise ObservationError(f"control {self.controls[row]!r}: {error}") from None


def with_exposures(models: Models, rows: Rows, control: Any, events: Any, exposure: Any) -> Rows:
    """Return the rows that a call's ``control`` and ``events`` made, with any exposures."""
    if exposure is None and EXPOSURES not in models.further:
        return rows
    if EXPOSURES not in models.further:
        raise ObservationError("exposure is for EventRate, and these controls take none")
    if exposure is None:
        raise ObservationError("events need their exposure, which is how long they were watched")
    indices = [index for index in map(labels_of, (events, exposure)) if index]
    _require_one_order(indices, list(control) if is_list(control) else [])
    if is_list(control):
        exposure = _aligned(control, exposure, "exposure", row_labels=True)
    try:
        times = real_array(exposure, "exposure")
    except ValueError as error:
        raise ObservationError(str(error)) from None
    if times.shape not in ((), rows.counts.shape):
        raise ObservationError(
            f"exposure must be one number or a list of {len(rows.counts)}, not of shape "
            f"{times.shape}"
        )
    if ((times != 0) & (rows.counts == 0)).any():
        raise ObservationError("a count of 0 observations cannot have an exposure")
    return rows._replace(others={EXPOSURES: times + np.zeros(len(rows.counts))})


def is_list(control: Any) -> bool:
    """Whether an argument lists controls or values, and is not a single one."""
    return not isinstance(control, str | Integral) and np.iterable(control)


def _aligned(controls: Any, values: Any, name: str, *, row_labels: bool = False) -> Any:
    """Put labelled values in the order of ``controls``. Columns of one frame go row by row."""
    index, labels = labels_of(controls), labels_of(values)
    if labels is None or (index == labels and not isinstance(values, dict)):
        return values
    listed = list(controls)
    _require_one_order([index, labels] if index else [], listed)
    return by_control(values, listed, name, ObservationError, row_labels=row_labels)


def _require_one_order(indices: list[list[Any]], controls: list[Any]) -> None:
    """Refuse series that hold the same rows in different orders, unless controls label them."""
    for index in indices[1:]:
        same_rows = index != indices[0] and set(index) == set(indices[0])
        if same_rows and {*map(str, index)} != {*map(str, controls)}:
            raise ObservationError(
                "two of the arguments are series with their rows in different orders. Take both "
                "from one frame, or pass .to_numpy() to go by position"
            )


def _matching(items: Any, others: Sequence[Any] | Floats, name: str) -> list[Any]:
    listed = list(items) if is_list(items) else [items]
    if len(listed) != len(others):
        raise ObservationError(
            f"a list of length {len(listed)} does not match {len(others)} {name}"
        )
    return listed
