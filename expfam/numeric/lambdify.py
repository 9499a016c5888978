"""The one place where a formula becomes a callable, which `sympy.lambdify` generates.

Left to itself, lambdify orders the terms of a formula as it likes, and a bound on the rounding
error holds for one order only. So a formula is first split into steps of one operation each, which
lambdify is given as its common subexpressions. Every symbol, number and function is replaced by a
numbered dummy, so the generated code holds no text of the formula.
"""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from types import FunctionType
from typing import Any, NamedTuple

import sympy as sp

Places = int | tuple[int, ...]


class Assignment(NamedTuple):
    """One operation, with the places of its result and of its arguments."""

    place: int
    operation: Callable[..., Any]
    arguments: tuple[int, ...]


class Steps:
    """Formulas as a sequence of operations. A subclass chooses them for its arithmetic.

    Each value has a numbered place. The first places are those of the symbols.
    """

    def __init__(self, symbols: Sequence[sp.Symbol]) -> None:
        self.symbols = tuple(symbols)
        self.steps: list[Assignment] = []
        self.constants: dict[int, Any] = {}
        self._places: dict[sp.Basic, int] = {symbol: i for i, symbol in enumerate(symbols)}

    def __len__(self) -> int:
        return len(self.symbols) + len(self.steps) + len(self.constants)

    def place(self, expr: sp.Basic) -> int:
        """Return the place of a formula's value, after adding the steps that are missing."""
        if expr not in self._places:
            self._places[expr] = self._split(expr)
        return self._places[expr]

    def _split(self, expr: sp.Basic) -> int:
        raise NotImplementedError

    def _constant(self, value: Any) -> int:
        self.constants[len(self)] = value
        return len(self) - 1

    def _step(self, operation: Callable[..., Any], *arguments: int) -> int:
        self.steps.append(Assignment(len(self), operation, arguments))
        return len(self) - 1

    def lambdify(
        self, result: Places, translated: Callable[[Any], Any] = lambda operation: operation
    ) -> Callable[..., Any]:
        """Return a function of the symbols that gives the value at a place, or a tuple of them.

        ``translated`` may replace each operation with its twin in another library.
        """
        namespace = {f"v{place}": value for place, value in self.constants.items()}
        namespace |= {f"f{step.place}": translated(step.operation) for step in self.steps}
        calls = tuple((step.place, step.arguments) for step in self.steps)
        return FunctionType(_generated(len(self.symbols), calls, result).__code__, namespace)


@lru_cache(4096)
def _generated(symbols: int, calls: tuple[tuple[int, tuple[int, ...]], ...], result: Places) -> Any:
    """Generate the code for all formulas that differ only in their numbers and functions."""
    returned = (result,) if isinstance(result, int) else result
    last_use = {i: place for place, arguments in calls for i in arguments}
    temporary = {place for place, _ in calls}.difference(returned)
    assignments: list[tuple[sp.Symbol, sp.Basic | None]] = []
    for place, arguments in calls:
        call = sp.Basic(_dummy("f", place), *(_dummy("v", i) for i in arguments))
        assignments.append((_dummy("v", place), call))
        # An array that is deleted at once is reused while it is still in the processor's cache.
        spent = (i for i in temporary.intersection(arguments) if last_use[i] == place)
        assignments += [(_dummy("v", i), None) for i in spent]
    values = tuple(_dummy("v", i) for i in returned)
    return sp.lambdify(
        [_dummy("v", i) for i in range(symbols)],
        values[0] if isinstance(result, int) else values,
        modules=[{}],
        printer=_code,
        cse=lambda dummies: (assignments, dummies),
        use_imps=False,
        docstring_limit=0,
    )


@cache
def _dummy(letter: str, place: int) -> sp.Symbol:
    # Given a `sympy.Dummy`, lambdify would rebuild every step to rename it.
    return sp.Symbol(f"{letter}{place}")


def _code(expr: sp.Basic) -> str:
    """Print a dummy, or the call of a first dummy on the others."""
    if expr.is_Symbol:
        return str(expr.name)
    operation, *arguments = (dummy.name for dummy in expr.args)
    return f"{operation}({', '.join(arguments)})"
