"""A call happens whole or not at all, under threads, interrupts and errors."""

import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pandas as pd
import pytest

from expfam import bernoulli, gaussian
from policy import SavedFileError, TrackAndStop, best_arm, simulate

pytestmark = pytest.mark.filterwarnings("ignore::policy.ModelWarning")
#: These files take the checkpoints. Where they are compiled, no interrupt lands in their lines.
STATEFUL = "track_and_stop.py", "/live/"


def saved(test, path):
    test.save(path)
    return path.read_bytes()


def interrupted(call, line, files):
    """Raise at the given line that runs in some files, and say whether the call got that far."""
    seen = 0

    def trace(frame, event, _):
        nonlocal seen
        if not any(part in frame.f_code.co_filename for part in files):
            return None
        seen += event == "line"
        if seen == line and event == "line":
            raise KeyboardInterrupt
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(before)
    return False


ROUNDS = pd.DataFrame(
    {"c": [0, 1] * 2, "n": [10, 10, 90, 90], "s": [6, 4, 80, 9], "r": [1, 1, 2, 2]}
)
CALLS = {
    "tell": lambda test: test.tell(0, 1),
    "tell_totals": lambda test: test.tell_totals([0, 1], [100, 100], [90, 10]),
    "tell_table": lambda test: test.tell_table(ROUNDS, "c", count="n", total="s", round="r"),
    "ask": lambda test: test.ask(),
    "ask for many": lambda test: test.ask(5),
    "a quiet tell": lambda test: test.tell(1, 1),
    "tell a block": lambda test: test.tell([0, 1], [1, 0]),
    "tell a block of totals": lambda test: test.tell_totals([0, 1], [100, 100], [90, 10]),
    "ask for a block": lambda test: test.ask(2),
}


def about_to_decide():
    test = TrackAndStop(best_arm(bernoulli(), 2), 0.05, "betting")
    test.tell_totals(1, 20, 4)
    while True:
        trial = copy.copy(test)
        trial.tell(0, 1)
        if trial.done:
            return test
        test = trial


def in_blocks():
    """Return a blocked test that one more win decides."""
    test = TrackAndStop(best_arm(bernoulli(), 2), 0.05, blocked=True)
    while True:
        trial = copy.copy(test)
        trial.tell([0, 1], [1, 0])
        if trial.done:
            return test
        test = trial


def far_from_deciding():
    test = TrackAndStop(best_arm(bernoulli(), 2), 0.05, "betting")
    test.tell_totals([0, 1], [500, 500], [250, 250])
    test.tell(0, 1)
    test.ask()
    return test


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(
    ("files", "step"),
    [
        (STATEFUL, 7),
        pytest.param(STATEFUL, 1, marks=pytest.mark.slow),
        pytest.param(["/policy/"], 23, marks=pytest.mark.slow),
    ],
)
def test_an_interrupt_leaves_the_test_before_or_after(name, files, step, tmp_path):
    build = about_to_decide if name.startswith("tell") else far_from_deciding
    start, path = (in_blocks if "block" in name else build)(), tmp_path / "t.json"

    before, test = saved(start, path), copy.copy(start)
    CALLS[name](test)
    after, line = saved(test, path), 1
    assert (test.done, after != before) == (name.startswith("tell"), True)
    while interrupted(partial(CALLS[name], test := copy.copy(start)), line, files):
        assert saved(test, path) in (before, after), line
        line += step
    assert line > 1
    assert TrackAndStop.load(path).samples in (start.samples, test.samples)


def test_threads_lose_nothing(tmp_path):
    test = TrackAndStop(best_arm(gaussian(), 3), 0.05, "betting")

    def work(i):
        test.tell(i % 3, [1.0, -1.0] * 5)
        test.tell(test.ask(), 0.0)
        if i % 50 == 0:
            test.save(tmp_path / "test.json")

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(240)))
    finally:
        sys.setswitchinterval(interval)
    test.save(tmp_path / "test.json")
    assert (TrackAndStop.load(tmp_path / "test.json").samples, test.pending.sum()) == (2640, 0)
    assert pickle.loads(pickle.dumps(test)).ask(3) == test.ask(3)


def test_a_state_that_would_not_load_is_not_saved(tmp_path):
    test = far_from_deciding()
    before = saved(test, tmp_path / "test.json")
    test._run.tracker.plan(1, -2.0)
    with pytest.raises(SavedFileError, match="would not load"):
        test.save(tmp_path / "test.json")
    assert (tmp_path / "test.json").read_bytes() == before


@pytest.mark.slow
def test_a_process_that_is_killed_while_it_saves_leaves_the_earlier_file(tmp_path):
    before = saved(far_from_deciding(), path := tmp_path / "test.json")
    program = (
        "import os, sys, policy; test = policy.TrackAndStop.load(sys.argv[1]); test.tell(0, 1); "
        "os.fsync = lambda _: os._exit(9); test.save(sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-c", program, path], check=False).returncode == 9
    assert path.read_bytes() == before


def test_an_absurd_batch_is_refused():
    test = far_from_deciding()
    with pytest.raises(ValueError, match="at most 10,000,000"):
        test.ask(10**12)
    assert test.pending.sum() == 1


def test_a_simulation_needs_no_console(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    options = {"mean": [5, 0], "alpha": 0.1, "runs": 2, "seed": 0}
    for progress in None, True:
        assert simulate(best_arm(gaussian(), 2), progress=progress, **options).decisions == [0, 0]
