"""A bound on the time that sympy and mpmath may take."""

import sys
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

Result = TypeVar("Result")


class OutOfTime(Exception):
    """A computation was abandoned at its time limit."""


class _Interrupt(BaseException):
    """Not an `Exception`, so that the broad handlers inside sympy let it through."""


#: The earliest deadline of the calls to `within` that are under way in each thread.
_active = threading.local()


def within(seconds: float, work: Callable[[], Result]) -> Result:
    """Return ``work()``, or raise `OutOfTime` once it has used that much processor time.

    The clock is read from the calling thread's trace hook. Unlike a signal this works in any
    thread and on Windows, and unlike a worker it leaves nothing running. It cannot interrupt
    one long operation on huge integers, which is why the parser limits the size of numbers.
    """
    outer = getattr(_active, "deadline", float("inf"))
    deadline = _active.deadline = min(outer, time.thread_time() + seconds)
    calls = 0

    def hook(frame: FrameType, event: str, argument: Any) -> None:
        nonlocal calls
        calls += 1
        if not calls % 64 and time.thread_time() > deadline and _interruptible(frame):
            raise _Interrupt

    previous = sys.gettrace()
    sys.settrace(hook)
    try:
        return work()
    except _Interrupt:
        if deadline == outer:
            raise
        raise OutOfTime(f"gave up after {seconds:g} s") from None
    finally:
        sys.settrace(previous)
        _active.deadline = outer


def _interruptible(frame: FrameType) -> bool:
    """Whether an exception raised on entering this frame will propagate and break nothing."""
    # A generator may be entered by the garbage collector, which discards exceptions, and the
    # methods that restore mpmath's precision or sympy's settings must be allowed to finish.
    generator = frame.f_code.co_flags & 0x20
    if generator or not frame.f_globals.get("__name__", "").startswith(("sympy", "mpmath")):
        return False
    caller: FrameType | None = frame
    while caller is not None and caller.f_code is not within.__code__:
        if caller.f_code.co_name in ("<module>", "__del__", "__exit__", "_set_prec", "_set_dps"):
            return False
        caller = caller.f_back
    return True


def attempt(seconds: float, work: Callable[[], Result]) -> Result | None:
    """Return ``work()``, or None if sympy fails at it or runs out of time."""
    try:
        return within(seconds, work)
    except Exception:  # sympy reports a problem that it cannot solve with errors of any type
        return None
