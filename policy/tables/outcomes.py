"""Read values that are two labels, such as Click and No-click, as 1 and 0."""

import math

from policy.tables.errors import TableError, listing, quote
from policy.tables.names import Names, tidy
from policy.tables.numbers import is_missing


class TwoLabels:
    """The label that is 1 is given, and the first other label is the one that is 0."""

    def __init__(self, success: str) -> None:
        self._labels = Names([success])
        self.succeeded = False

    def value(self, cell: str) -> float:
        """1 or 0, or NaN for a missing value."""
        index = self._labels.find(cell)
        if index == 0:
            self.succeeded = True
            return 1.0
        if is_missing(cell):
            return math.nan
        if index is None:
            success, *failure = self._labels.names
            if failure:
                raise TableError(
                    f"--success allows one label beside {quote(success)}, but there are "
                    f"{listing([*failure, tidy(cell)])}"
                )
            self._labels = Names([success, tidy(cell)])
        return 0.0
