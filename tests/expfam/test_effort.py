"""The bound on sympy's work."""

import itertools
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import mpmath
import pytest
import sympy as sp

from expfam import Family
from expfam.symbolic.work_limit import TooMuchWork, attempt, within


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
    with pytest.raises(TooMuchWork):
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


def test_no_result_depends_on_the_clock(monkeypatch):
    for clock in ("thread_time", "process_time", "monotonic", "perf_counter", "time"):
        monkeypatch.setattr(time, clock, itertools.count(0, 1e4).__next__)
    assert Family("3.1*y", "1/y!", support="0..oo").mean(0) == pytest.approx(3.1)

    def search(rounds):
        return lambda: [sp.expand((sp.Dummy() + 1) ** 3) for _ in range(rounds)]

    assert attempt(0.1, search(10)) is not None
    assert attempt(0.1, search(1000)) is None
