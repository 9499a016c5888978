"""The ``expfam`` command. Heavy imports wait until a command runs, so that help is instant."""

from policy.cli.app import main

__all__ = ["main"]
