"""Parse the command line, run one command, and turn any failure into one line and a status."""

import argparse
import errno
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from policy.cli import output
from policy.cli.commands import demo, derive, next_step, plan, simulate, verify
from policy.cli.options import Once, attach_values
from policy.cli.reference import REFERENCE

COMMANDS = {
    "demo": demo,
    "derive": derive,
    "plan": plan,
    "next": next_step,
    "simulate": simulate,
    "verify": verify,
}
FAILED, MISUSED, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)
        for default in (None, "store"):
            self.register("action", default, Once)

    def error(self, message: str) -> NoReturn:
        output.complain("error", f"{message} (see {self.prog} --help)")
        self.exit(MISUSED)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"expfam {version('expfam')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    """The parser for every command."""
    parser = _Parser(
        prog="expfam",
        description="What to measure next and when to stop, for any one-parameter exponential "
        "family.",
        epilog="Start with: expfam demo. Each command has its own --help.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=module.SUMMARY,
            description=f"{module.SUMMARY[0].upper()}{module.SUMMARY[1:]}.",
            epilog=f"{REFERENCE.get(name, '')}\nexample:\n  {module.EXAMPLE}".lstrip(),
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.configure(command)
        command.add_argument("--json", action="store_true", help="print the result as JSON")
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv` (by default the process's arguments) and return its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not cost the user the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = _run(sys.argv[1:] if argv is None else argv)
        with _writing():
            sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        output.complain("error", "interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return PIPE_CLOSED
    except Exception as error:
        output.complain("error", _describe(error))
        try:
            sys.stdout.flush()
        except OSError:
            _discard_output()
        return FAILED


def _run(argv: Sequence[str]) -> int:
    try:
        with _writing():
            arguments = build_parser().parse_args(attach_values(argv))
    except SystemExit as stop:
        return int(stop.code or 0)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        report = arguments.run(arguments)
    with _writing():
        print(output.as_json(report.data) if arguments.json else report.text)
    return report.status


@contextmanager
def _writing() -> Iterator[None]:
    """Windows reports a write to a closed pipe as an invalid argument."""
    try:
        yield
    except OSError as error:
        if error.errno == errno.EINVAL:
            raise BrokenPipeError from None
        raise


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    output.complain("warning", str(message))


def _discard_output() -> None:
    """Python flushes stdout again at exit, and would report the same failure in full."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "not enough memory"
    if isinstance(error, ValueError | TypeError):
        return str(error)
    return f"{type(error).__name__}: {error}"
