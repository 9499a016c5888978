"""The error for a bad option or experiment file."""

from policy.tables.errors import quote

__all__ = ["InputError", "quote"]


class InputError(ValueError):
    """A file or an option cannot be used as it stands."""
