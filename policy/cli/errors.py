"""The error for a bad option or experiment file."""


class InputError(ValueError):
    """A file or an option cannot be used as it stands."""
