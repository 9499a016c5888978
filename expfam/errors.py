"""The errors that `expfam` raises."""


class FamilyError(ValueError):
    """A family is ill-defined, or was given a value that it cannot take."""


class ParseError(FamilyError):
    """Text is not a formula or set, or a formula cannot be written as text."""
