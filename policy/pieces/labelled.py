"""Bounds and coefficients that carry labels, kept until a problem names its controls."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from policy.arguments import Floats, real_array
from policy.arguments.labels import by_control, labels_of
from policy.errors import ProblemError

_MOST_ENTRIES = 4_000_000


@dataclass(frozen=True)
class SeriesCopy:
    """A series' labels and values, safe from later changes to the series."""

    index: list[Any]
    values: list[Any]
    #: For a row of a frame, the labels of all the rows.
    row_labels: Sequence[Any] = ()

    def __iter__(self) -> Iterator[Any]:
        return iter(self.values)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return repr(dict(zip(self.index, self.values, strict=True)))


def copied(values: Any) -> Any:
    """Return a copy of a mapping or a series, and anything else as it is."""
    if isinstance(values, Mapping):
        return dict(values)
    labels = labels_of(values)
    return values if labels is None else SeriesCopy(labels, list(values))


def if_labelled(vectors: list[Any]) -> list[Any]:
    """Return some vectors if any of them has labels, and otherwise none."""
    return vectors * any(labels_of(vector) is not None for vector in vectors)


def finite_array(values: Any, name: str) -> Floats:
    """Return a polyhedron's numbers as an array that cannot be changed."""
    array = real_array(values, name)
    if not np.isfinite(array).all():
        raise ProblemError(f"{name} must be finite; leave out a row with no bound")
    array.flags.writeable = False
    return array


def all_labels(vectors: Iterable[Any]) -> list[Any]:
    """Return the labels that occur, in order of first appearance."""
    return list(dict.fromkeys(label for vector in vectors for label in labels_of(vector) or ()))


def in_order(vectors: Sequence[Any], controls: Sequence[Any], name: str, missing: Any) -> list[Any]:
    """Match each vector to the controls. Those that a mapping leaves out get ``missing``."""
    return [
        by_control(
            each,
            controls,
            name,
            ProblemError,
            **{"missing": missing} if isinstance(each, Mapping) else {},
        )
        for each in vectors
    ]


def as_given(vectors: Sequence[Any], missing: Any) -> list[Any]:
    """Return the vectors without their labels, for checks that do not depend on the order."""
    labels = all_labels(vector for vector in vectors if isinstance(vector, Mapping))
    sizes = [len(v) for v in vectors if _is_vector(v) and not isinstance(v, Mapping)]
    padding = [missing] * (max(sizes, default=0) - len(labels))

    def unlabelled(vector: Any) -> Any:
        match vector:
            case Mapping():
                return [vector.get(label, missing) for label in labels] + padding
            case SeriesCopy(values=values):
                return values
        return vector

    return [*map(unlabelled, vectors)]


def check_positions(vectors: Iterable[Any], controls: Sequence[Any]) -> None:
    """Refuse series and frames that would go by position against what their labels say."""
    orders: dict[frozenset[Any], list[Any]] = {}
    names = set(map(str, controls))
    for vector in vectors:
        if isinstance(vector, SeriesCopy) and names.isdisjoint(map(str, vector.index)):
            if vector.row_labels and all(
                isinstance(label, str) and label in controls for label in vector.row_labels
            ):
                raise ProblemError(
                    "a polyhedron's frame has the controls as its rows, and they must be its "
                    "columns. Pass its transpose, or .to_numpy() if each row is a constraint."
                )
            first = orders.setdefault(frozenset(vector.index), vector.index)
            if first != vector.index:
                raise ProblemError(
                    f"the pieces have labels in the orders {first!r:.100} and "
                    f"{vector.index!r:.100}, which name no controls. Give the problem "
                    f"controls={first!r:.100} to go by label, or .to_numpy() to go by position."
                )


def labelled_rows(matrix: Any, bounds: Any, kind: str) -> tuple[list[Any], Any]:
    """Return a matrix as rows that keep their labels, and its bounds in the order of the rows."""
    if (matrix is None) != (bounds is None):
        raise ProblemError(f"A_{kind} and b_{kind} must be given together")
    if matrix is None:
        matrix = bounds = ()
    names, rows = _rows(matrix, labels_of(bounds), f"A_{kind}")
    try:
        matched = by_control(bounds, names, f"b_{kind}", ProblemError)
    except ProblemError:
        raise ProblemError(
            f"b_{kind} has the labels {labels_of(bounds)!r:.120}, which do not match the rows "
            f"{names!r:.120} of A_{kind}. Label both alike, or give b_{kind} as a list to go by "
            "position."
        ) from None
    vector = finite_array(matched, f"b_{kind}").reshape(-1)
    if len(rows) != len(vector):
        raise ProblemError(
            f"A_{kind} has {len(rows)} rows and b_{kind} has {len(vector)} entries; they need one "
            "row and one entry for each constraint"
        )
    return rows, vector


def _rows(matrix: Any, bounds: list[Any] | None, name: str) -> tuple[list[Any], list[Any]]:
    """Return the rows' labels, which are their positions if they have none, and the rows."""
    columns = getattr(matrix, "column_names", getattr(matrix, "columns", None))
    if columns is not None:
        table = np.asarray(matrix).tolist()
        names = labels_of(matrix) or list(range(len(table)))
        return names, [SeriesCopy(list(columns), row, names) for row in table]
    if isinstance(matrix, Mapping) and any(map(_is_vector, matrix.values())):
        outer, inner = list(matrix), all_labels(matrix.values())
        if bounds is None or set(bounds) != set(outer):
            return _transposed(matrix, name)
        if set(inner) == set(outer):
            raise ProblemError(
                f"{name} has the same labels on its rows and its columns, so it reads two ways. "
                "Give it as a list with one mapping for each row."
            )
        return outer, [*map(copied, matrix.values())]
    if labels_of(matrix) is not None:
        return (bounds or [0])[:1], [copied(matrix)]
    if isinstance(matrix, list | tuple) and if_labelled([*matrix]):
        rows = [*map(copied, matrix)]
    else:
        array = np.atleast_2d(real_array(matrix, name))
        if array.size > _MOST_ENTRIES:
            raise ProblemError(f"{name} has {array.size:,} entries; the limit is {_MOST_ENTRIES:,}")
        rows = array.tolist() if array.size else []
    return list(range(len(rows))), rows


def _transposed(columns: Mapping[Any, Any], name: str) -> tuple[list[Any], list[Any]]:
    """Read a mapping from each control to its column."""
    vectors = [*map(copied, columns.values())]
    if not all(map(_is_vector, vectors)):
        raise ProblemError(f"{name} must map each control to one number, or each to a column")
    names = all_labels(vectors) or list(range(len(vectors[0])))
    vectors = in_order(vectors, names, f"a column of {name}", 0.0)
    if any(len(vector) != len(names) for vector in vectors):
        raise ProblemError(f"the columns of {name} differ in length")
    return names, [dict(zip(columns, row, strict=True)) for row in zip(*vectors, strict=True)]


def _is_vector(value: Any) -> bool:
    return isinstance(value, list | tuple | Mapping | SeriesCopy) or getattr(value, "ndim", 0) > 0
