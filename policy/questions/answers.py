"""From the choices that a question makes to the answers that users see, and back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from policy.arguments import Answer


class Answers(Protocol):
    """A question has one or more *parts*, and a *code* lists the choice made in each."""

    #: What may be ruled out or confirmed.
    names: tuple[Answer, ...]
    #: Whether those are controls.
    about_controls: bool
    #: How many of those each answer chooses, if that is fixed.
    number: int | None

    def count(self) -> int:
        """Return how many different answers there are."""
        ...

    def answer(self, code: Sequence[int]) -> Answer:
        """Return the answer that a code stands for."""
        ...

    def code(self, answer: Any) -> list[int] | None:
        """Return the code of an answer, or ``None`` if it is not one."""
        ...


@dataclass
class OneOf:
    """One part, with a choice for each name."""

    names: tuple[Answer, ...]
    about_controls: bool = False
    number: int | None = None

    def count(self) -> int:
        return len(self.names)

    def answer(self, code: Sequence[int]) -> Answer:
        return self.names[code[0]]

    def code(self, answer: Any) -> list[int] | None:
        return [self.names.index(answer)] if answer in self.names else None


@dataclass
class Subset:
    """A part for each control, which is left out (0) or chosen (1).

    There may be a fixed ``number`` of chosen ones. A ``single`` one is given without its set.
    """

    names: tuple[Answer, ...]
    number: int | None = None
    single: bool = False
    about_controls = True

    def count(self) -> int:
        size = len(self.names)
        return 2**size if self.number is None else math.comb(size, self.number)

    def answer(self, code: Sequence[int]) -> Answer:
        chosen = [name for name, choice in zip(self.names, code, strict=True) if choice]
        return chosen[0] if self.single else frozenset(chosen)

    def code(self, answer: Any) -> list[int] | None:
        chosen = frozenset([answer]) if self.single else answer
        if not isinstance(chosen, frozenset) or self.number not in (None, len(chosen)):
            return None
        code = [int(name in chosen) for name in self.names]
        return code if sum(code) == len(chosen) else None
