"""Trees of ``and`` and ``or`` over conditions, with every negation pushed down to the leaves."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class And:
    """Holds where all its parts do."""

    parts: tuple[Any, ...]

    def negated(self) -> Any:
        return any_of(part.negated() for part in self.parts)


@dataclass(frozen=True)
class Or:
    """Holds where any of its parts does."""

    parts: tuple[Any, ...]

    def negated(self) -> Any:
        return all_of(part.negated() for part in self.parts)


TRUE, FALSE = And(()), Or(())


def all_of(parts: Iterable[Any]) -> Any:
    """Return the tree that holds where all of some trees do."""
    return _joined(And, FALSE, parts)


def any_of(parts: Iterable[Any]) -> Any:
    """Return the tree that holds where any of some trees does."""
    return _joined(Or, TRUE, parts)


def _joined(kind: Any, decisive: Any, parts: Iterable[Any]) -> Any:
    # A dict keeps the order, on which the numbers of a saved test's claims depend.
    flat = dict.fromkeys(each for part in parts for each in parts_of(part, kind))
    if decisive in flat:
        return decisive
    return next(iter(flat)) if len(flat) == 1 else kind(tuple(flat))


def parts_of(tree: Any, kind: Any) -> tuple[Any, ...]:
    """Return the parts of a tree that is of some kind, and else the tree alone."""
    return tree.parts if isinstance(tree, kind) else (tree,)


def with_leaves(tree: Any, change: Callable[[Any], Any]) -> Any:
    """Replace each leaf by a tree."""
    match tree:
        case And(parts):
            return all_of(with_leaves(part, change) for part in parts)
        case Or(parts):
            return any_of(with_leaves(part, change) for part in parts)
    return change(tree)
