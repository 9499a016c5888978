"""The errors that the policy layer raises."""


class ProblemError(ValueError):
    """The hypotheses, or a state of nature, cannot be used as given."""


class ObservationError(ValueError):
    """An observation or a control was refused. The test is as it was before the call."""


class SavedFileError(ValueError):
    """A test cannot be written to a file, or a file does not hold a saved test."""


class ConvergenceError(ArithmeticError):
    """A quantity could not be certified to the promised precision."""


class ModelWarning(UserWarning):
    """The data seem to break the model, so the bound on the error may not hold."""


def heed_interrupts() -> None:
    """Let a long compiled loop see Ctrl-C, which Python notices only while it runs its own code."""
