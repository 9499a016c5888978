"""Checkpoints of what looks on, so that a change that fails can be dropped."""

from typing import Self


class Copied:
    """It may change its lists, dicts and arrays in place, but never what those hold."""

    def copy(self) -> Self:
        """Return a twin whose changes leave this one as it is."""
        twin = object.__new__(type(self))
        for name, value in vars(self).items():
            setattr(twin, name, value.copy() if hasattr(value, "copy") else value)
        return twin
