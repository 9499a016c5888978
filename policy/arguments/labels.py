"""Matching values to controls: by label where they have labels, and otherwise by position."""

from collections.abc import Iterable, Mapping, Sequence, Set
from itertools import islice
from numbers import Integral, Real
from typing import Any

from policy.arguments import Control, whole_number
from policy.errors import ProblemError

MOST_CONTROLS = 1_000_000
_REQUIRED: Any = object()


def control_names(controls: Any) -> tuple[Control, ...]:
    """Return the controls' names, or their indices if only their number is given."""
    if isinstance(controls, str | bytes | Set):
        raise TypeError(f"controls must be a number or a list of names, not {controls!r:.80}")
    if not isinstance(controls, Iterable):
        controls = range(whole_number(controls, "the number of controls"))
    listed = list(islice(controls, MOST_CONTROLS + 1))
    if len(listed) > MOST_CONTROLS:
        raise ProblemError(f"there are more than {MOST_CONTROLS:,} controls, which is the limit")
    names: dict[Control, None] = {}
    for name in listed:
        if isinstance(name, bool) or not isinstance(name, str | Integral):
            raise TypeError(f"a control's name must be text or an integer, not {name!r:.80}")
        if name in names:
            raise ProblemError(f"the control {name!r} is listed twice")
        names[str(name) if isinstance(name, str) else int(name)] = None
    if not names:
        raise ProblemError("a problem needs at least one control")
    return tuple(names)


def labels_of(values: Any) -> list[Any] | None:
    """Return the keys of a mapping or the index of a series, and ``None`` for anything else."""
    if isinstance(values, Mapping):
        return list(values)
    index = getattr(values, "index", None)
    return None if index is None or callable(index) else list(index)


def by_control(
    values: Any,
    controls: Sequence[Any],
    name: str,
    error: type[Exception] = ValueError,
    *,
    missing: Any = _REQUIRED,
    row_labels: bool = False,
) -> Any:
    """Return labelled values as a list in the order of ``controls``, and others as they are.

    Controls without a label get ``missing``, if that is given. With ``row_labels``, a series whose
    labels name no control, such as dates, goes by position.
    """
    labels = labels_of(values)
    if labels is None:
        return values
    mapping = isinstance(values, Mapping)
    items = list(values.values() if mapping else values)
    known = {str(control): control for control in controls} | {c: c for c in controls}
    named = [known.get(label, known.get(str(label))) for label in labels]
    if named == list(controls):
        return items
    matched = set(named) - {None}
    one_each = len(matched) == len(named) and len(set(controls)) == len(controls)
    complete = one_each and len(matched) == len(controls)
    if not mapping and len(labels) == len(controls):
        numbers = all(isinstance(label, Real) for label in labels)
        if numbers and labels == list(range(len(labels))):
            if not complete:
                return items
            raise error(
                f"{name} is a series with the default index, and the controls are "
                f"{list(controls)!r:.120}, so it reads one way by label and another by position. "
                "Pass .to_dict() to go by label, or .to_numpy() to go by position."
            )
        unnamed = list(controls) == list(range(len(controls)))
        if not matched and (numbers or unnamed or row_labels):
            return items
    if complete or (one_each and missing is not _REQUIRED):
        found = dict(zip(named, items, strict=True))
        return [found.get(control, missing) for control in controls]
    way_out = "" if mapping else "; pass .to_numpy() to go by position"
    raise error(
        f"{name} has the keys {labels!r:.200}, not the controls {list(controls)!r:.200}{way_out}"
    )
