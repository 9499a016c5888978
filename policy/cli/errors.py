"""The error for a bad option or experiment file."""

from policy.tables.errors import folded, listing, nearest, plural, quote

__all__ = ["InputError", "folded", "listing", "nearest", "plural", "quote"]


class InputError(ValueError):
    """A file or an option cannot be used as it stands."""
