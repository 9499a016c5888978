"""Bounds on the work that sympy and mpmath may do.

Work is counted in calls of Python functions, so no result depends on the machine's speed.
"""

import math
import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

Result = TypeVar("Result")

#: The calls in one unit of *effort*, which takes sympy about a second on an ordinary machine.
CALLS_PER_EFFORT = 750_000


class TooMuchWork(Exception):
    """A computation was abandoned at its limit."""


class _Interrupt(BaseException):
    """Not an `Exception`, so that the broad handlers inside sympy let it through."""


class _Limits(threading.local):
    """The calls made in this thread, and the tightest of the limits that are in force in it."""

    def __init__(self) -> None:
        self.calls, self.last_call = 0, math.inf

    def exceeded(self) -> bool:
        return self.calls > self.last_call


_limits = _Limits()


def within(effort: float, work: Callable[[], Result]) -> Result:
    """Return ``work()``, or raise `TooMuchWork` after that much effort.

    The calls are counted by the calling thread's trace hook. Unlike a signal this works in any
    thread and on Windows, and unlike a worker it leaves nothing running. It cannot interrupt
    one long operation on huge integers, which is why the parser limits the size of numbers.
    """
    outer = _limits.last_call
    _limits.last_call = min(outer, _limits.calls + effort * CALLS_PER_EFFORT)
    made = 0

    def hook(frame: FrameType, event: str, argument: Any) -> None:
        nonlocal made
        made += 1
        if not made % 64:
            _limits.calls += 64
            if _limits.exceeded() and _interruptible(frame):
                raise _Interrupt

    def traced() -> Result:
        sys.settrace(hook)
        return work()

    previous = sys.gettrace()
    sys.settrace(None)
    try:
        # A debugger's prompt runs inside its own trace hook, where tracing is suspended.
        return sys.call_tracing(traced, ())
    except _Interrupt:
        _limits.last_call = outer
        if _limits.exceeded():
            raise
        raise TooMuchWork from None
    finally:
        sys.settrace(previous)
        _limits.last_call = outer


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


def attempt(effort: float, work: Callable[[], Result]) -> Result | None:
    """Return ``work()``, or None if sympy fails at it or it takes more than that effort."""
    try:
        return within(effort, work)
    except Exception:  # sympy reports a problem that it cannot solve with errors of any type
        return None
