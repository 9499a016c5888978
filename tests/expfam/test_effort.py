"""The bound on sympy's time."""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

import mpmath
import pytest
import sympy as sp

from expfam import Family
from expfam.symbolic.time_limit import OutOfTime, attempt, within


def endless():
    x = sp.Symbol("x")
    while True:
        x = sp.Symbol("x") + sp.Dummy()
        sp.N(sp.pi, 50), sp.expand(x**3)


def test_a_result_and_an_error_pass_through():
    assert within(10, lambda: sp.sqrt(16)) == 4
    with pytest.raises(ZeroDivisionError):
        within(10, lambda: 1 / 0)
    assert attempt(10, lambda: 1 / 0) is None


def test_endless_work_is_stopped_and_nothing_is_left_changed():
    hook, precision = sys.gettrace(), mpmath.mp.prec
    with pytest.raises(OutOfTime):
        within(0.05, endless)
    assert (sys.gettrace(), mpmath.mp.prec) == (hook, precision)


def test_at_the_prompt_of_a_debugger():
    """A prompt runs inside a trace hook, where Python suspends tracing."""
    results = []

    def prompt(frame, event, argument):
        if not results:
            results.append(attempt(0.01, lambda: [sp.expand(sp.Dummy() + 1) for _ in range(999)]))
            results.append(sys.gettrace())

    previous = sys.gettrace()
    sys.settrace(prompt)
    try:
        (lambda: None)()
    finally:
        sys.settrace(previous)
    assert results == [None, prompt]


def test_off_the_main_thread():
    with ThreadPoolExecutor(2) as pool:
        stopped = pool.submit(attempt, 0.05, endless)
        built = pool.submit(Family, "2.9*y", 1, "log(1 + exp(2.9*theta))", support="{0, 1}")
        assert stopped.result() is None
        assert built.result().mean(0) == pytest.approx(1.45)


def test_an_outer_limit_survives_inner_ones():
    def repeated():
        while True:
            attempt(60, endless)

    assert attempt(0.05, repeated) is None


@pytest.mark.parametrize("slowness", [1e-3, 20])
def test_what_a_search_finds_does_not_depend_on_the_clock(monkeypatch, slowness):
    clock = time.thread_time
    monkeypatch.setattr(time, "thread_time", lambda: slowness * clock())

    def search(rounds):
        return lambda: [sp.expand((sp.Dummy() + 1) ** 3) for _ in range(rounds)]

    assert attempt(0.1, search(10)) is not None
    assert attempt(0.1, search(1000)) is None
