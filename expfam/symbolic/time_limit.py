"""Bounds on the time and the work that sympy and mpmath may take."""

import math
import sys
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

Result = TypeVar("Result")

#: About how many Python functions sympy calls in a second, with the hook below in place.
_CALLS_PER_SECOND = 750_000
#: A search is also held to this much processor time, in case its calls are very slow ones.
_LONGEST_SEARCH = 30.0


class OutOfTime(Exception):
    """A computation was abandoned at its limit."""


class _Interrupt(BaseException):
    """Not an `Exception`, so that the broad handlers inside sympy let it through."""


class _Limits(threading.local):
    """The calls made in this thread, and the tightest of the limits that are in force in it."""

    def __init__(self) -> None:
        self.calls, self.last_call, self.deadline = 0, math.inf, math.inf

    def exceeded(self) -> bool:
        return self.calls > self.last_call or time.thread_time() > self.deadline


_limits = _Limits()


def within(seconds: float, work: Callable[[], Result], calls: float = math.inf) -> Result:
    """Return ``work()``, or raise `OutOfTime` after that much processor time or that many calls.

    Both are read from the calling thread's trace hook. Unlike a signal this works in any
    thread and on Windows, and unlike a worker it leaves nothing running. It cannot interrupt
    one long operation on huge integers, which is why the parser limits the size of numbers.
    """
    outer = _limits.last_call, _limits.deadline
    _limits.last_call = min(outer[0], _limits.calls + calls)
    _limits.deadline = min(outer[1], time.thread_time() + seconds)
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
        _limits.last_call, _limits.deadline = outer
        if _limits.exceeded():
            raise
        raise OutOfTime(f"gave up after {seconds:g} s") from None
    finally:
        sys.settrace(previous)
        _limits.last_call, _limits.deadline = outer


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
    """Return ``work()``, or None if sympy fails at it or it takes too much work.

    The work is counted in calls, as many as take about ``seconds`` on an ordinary machine. So
    what a search finds does not depend on the machine's speed.
    """
    try:
        return within(_LONGEST_SEARCH, work, seconds * _CALLS_PER_SECOND)
    except Exception:  # sympy reports a problem that it cannot solve with errors of any type
        return None
