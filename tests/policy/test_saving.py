import json
import os
from functools import reduce
from itertools import product
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

from expfam import Family, bernoulli, exponential, gaussian, poisson
from policy import (
    Bounded,
    Box,
    Convex,
    DirectTracking,
    Mixture,
    Polyhedron,
    Problem,
    ProblemError,
    SavedFileError,
    TrackAndStop,
    UnknownVariance,
    anomaly,
    best_arm,
    thresholding,
    top_k,
    versus_baseline,
)
from tests.policy.simulation.test_runs import Above, Reckless
from tests.policy.stopping.betting.brute_force import BruteForce

SAVED = Path(__file__).parent / "saved"
a, b = sp.symbols("α lambda")


def rayleigh():
    return Family(T="y**2", h="y", A="-log(-2*theta)", support="(0, oo)", name='my "own" 𝜃')


def regions():
    hypotheses = {
        "box": Box([None, 5], [0.1, None], space="mean"),
        7: [Polyhedron([[-1, 0]], [-3]), Polyhedron(A_eq=[[1, 0]], b_eq=[2.5])],
        "curved": Convex([(a - 1.1) ** 2 + abs(b + 0.3) <= 1 / 3, b <= -0.1], variables=[a, b]),
    }
    return Problem([gaussian(0.7), rayleigh()], hypotheses, controls=["x", "y"])


CASES = {
    "custom": (lambda: best_arm(rayleigh(), ["a", "b", "c"]), [2, 2.5, 3], {}),
    "tolerance": (
        lambda: best_arm(bernoulli(), [5, 9], 0.01, lowest=True),
        [0.4, 0.5],
        {"stopping": Mixture([(0.1, 0.6), None]), "tracking": DirectTracking(0.1)},
    ),
    "top": (lambda: top_k(poisson(), 3, 2), [1, 30, 60], {"stopping": Mixture((0.5, np.inf))}),
    "level": (lambda: thresholding(poisson(), 2, 50), [1, 2], {"tracking": "uniform"}),
    "odd": (lambda: anomaly(poisson(), 3), [1, 1, 1], {"stopping": "paper", "max_samples": 40}),
    "regions": (regions, [0.5, 3], {"stopping": "mixture"}),
}


VERSION_1 = list(CASES)
BETTING = {"stopping": "betting"}
CASES |= {
    "racing": (
        lambda: best_arm(poisson(), 4, 0.1),
        [9, 8, 1, 7],
        BETTING | {"costs": [1, 2, 3, 4]},
    ),
    "top-two": (lambda: top_k(poisson(), 4, 2), [30, 6, 5, 1], BETTING | {"tracking": "top_two"}),
    "bets-on-pieces": (regions, [0.5, 3], BETTING),
    "bets-on-anomaly": (lambda: anomaly(poisson(), 4), [2, 2, 4, 2], BETTING),
    "rates": (lambda: thresholding(exponential(), 2, 2, space="parameter"), [0.9, 0.05], BETTING),
    "unknown": (lambda: versus_baseline(UnknownVariance(), 2, 0, 0.1, True), [0.3, 0.8], {}),
    "bounded": (lambda: thresholding(Bounded(0, 1), 2, 0.5, tolerance=0.01), [0.2, 0.8], {}),
}


def step(test, means, number):
    """Ask for a control and report on one asked for earlier, so that two stay pending."""
    asked = test.ask(3 - test.pending.sum())
    row = int(np.flatnonzero(test.pending)[-(number % 2)])
    family, rng = test.problem.families[row], np.random.default_rng(number)
    if isinstance(family, Family):
        value = family.sample(family.natural(means[row]), rng=rng)
    else:
        value = means[row] + rng.uniform(-0.2, 0.2)
    test.tell(test.problem.controls[row], value)
    return asked, test.statistic, test.threshold, test.status, test.decision, test.weights.tolist()


@pytest.mark.parametrize("name", CASES)
def test_resuming_equals_carrying_on(name, tmp_path):
    build, means, options = CASES[name]
    straight, first = (TrackAndStop(build(), 1e-3, **options) for _ in range(2))
    expected = [step(straight, means, number) for number in range(50)]
    seen = [step(first, means, number) for number in range(25)]
    first.save(tmp_path / "test.json")
    second = TrackAndStop.load(tmp_path / "test.json")
    assert second.pending.sum() == 2
    assert [f.name for f in second.problem.families] == [f.name for f in first.problem.families]
    assert seen + [step(second, means, number) for number in range(25, 50)] == expected
    straight.save(tmp_path / "straight.json")
    second.save(tmp_path / "test.json")
    assert (tmp_path / "test.json").read_bytes() == (tmp_path / "straight.json").read_bytes()


def check_evidence(test, earlier):
    """The search finds no less than the release's did, and no more than the same bets pay."""
    assert earlier - 1e-3 <= test.statistic <= earlier + 0.4
    for constraint in test._run.evaluator.closest():
        assert BruteForce(test._run).slack(constraint) >= 0


@pytest.mark.parametrize("name", CASES)
def test_files_of_every_format_version_open(name):
    expected = json.loads((SAVED / "expected.json").read_text())[name]
    test = TrackAndStop.load(SAVED / f"v{1 if name in VERSION_1 else 2}-{name}.json")
    assert (test.counts.tolist(), test.pending.tolist()) == (
        expected["counts"],
        expected["pending"],
    )
    decision = sorted(test.decision) if isinstance(test.decision, frozenset) else test.decision
    assert (test.status, decision) == (expected["status"], expected["decision"])
    assert test.threshold == pytest.approx(expected["threshold"])
    assert sorted(test.ask(5)) == sorted(expected["next"])
    # The statistic pins the prior or the bets, which must not change under a running experiment.
    if "intervals" not in expected:
        assert test.statistic == pytest.approx(expected["statistic"], rel=1e-6, abs=1e-6)
        return
    check_evidence(test, expected["statistic"])
    assert sorted(map(str, test.ruled_out)) == expected["ruled_out"]
    earlier = np.array(expected["intervals"], float)
    gains = (test.intervals - earlier) * [1, -1] / np.diff(earlier)
    assert -1e-3 < gains.min() <= gains.max() < 0.1


@pytest.fixture
def saved(tmp_path):
    test = TrackAndStop(best_arm(bernoulli(), 2), 0.1)
    test.tell([0, 1], [1, 0])
    test.save(tmp_path / "test.json")
    return test, tmp_path / "test.json"


@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_a_failed_save_leaves_the_previous_file_whole(saved, monkeypatch, call):
    def fail(*_):
        raise OSError("the disk is full")

    test, path = saved
    before = path.read_bytes()
    test.tell(0, 1)
    monkeypatch.setattr(os, call, fail)
    with pytest.raises(OSError, match="full"):
        test.save(path)
    assert (path.read_bytes(), os.listdir(path.parent)) == (before, [path.name])


@pytest.mark.parametrize(
    "build",
    [
        lambda: TrackAndStop(best_arm(bernoulli(), 2), 0.1, Reckless()),
        lambda: TrackAndStop(Problem(bernoulli(), {0: Above(), 1: Box([0, 0], [0, 0])}), 0.1),
    ],
)
def test_code_cannot_be_saved(saved, build):
    with pytest.raises(SavedFileError, match="your own code"):
        build().save(saved[1])
    assert TrackAndStop.load(saved[1]).samples == 2


def test_every_truncation_is_refused(saved):
    content = saved[1].read_bytes().rstrip()
    for length in range(0, len(content), 7):
        saved[1].write_bytes(content[:length])
        with pytest.raises(SavedFileError, match="truncated"):
            TrackAndStop.load(saved[1])


@pytest.mark.parametrize("content", [b"[1, 2]", b'{"version": 1}', b"\x80\x04K\x01.", b"[" * 10**5])
def test_a_foreign_file(saved, content):
    saved[1].write_bytes(content)
    with pytest.raises(SavedFileError, match="not a saved test"):
        TrackAndStop.load(saved[1])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"version": 5}, "newer"),
        ({"counts": [1, -1]}, ">= 0.*counts"),
        ({"counts": [1]}, "each control"),
        ({"counts": [1e300, 1]}, "<= 9007199254740992.*counts"),
        ({"counts": [2**53, 2**53]}, "at most 2"),
        ({"counts": [1.5, 1]}, "multiple of 1.*counts"),
        ({"totals": [float("nan"), 0]}, "totals"),
        ({"pending": [1e300, 0]}, "<= 9007199254740992.*pending"),
        ({"credited": 1e300}, "<= .*credited"),
        ({"remainders": [0.5, 0]}, "impossible"),
        ({"established": {"claims": [0]}}, "claims"),
        ({"totals": [2, 0]}, "impossible"),
        ({"decision": 1}, "status"),
        ({"status": "decided", "decision": 5}, "status"),
        ({"stopping": {"name": "os.system"}}, "unknown"),
        ({"log_alpha": 1}, "negative"),
    ],
)
def test_a_changed_file(saved, change, reason):
    saved[1].write_text(json.dumps(json.loads(saved[1].read_text()) | change))
    with pytest.raises(SavedFileError, match=reason):
        TrackAndStop.load(saved[1])


def test_no_field_can_be_dropped_or_replaced_without_a_clear_error(saved):
    document = json.loads(saved[1].read_text())
    for key in document.keys() - {"max_samples", "decision", "costs"}:
        rest = {other: value for other, value in document.items() if other != key}
        for changed in (
            rest,
            *({**rest, key: junk} for junk in (None, "x", [], {}, [[1]]) if junk != document[key]),
        ):
            saved[1].write_text(json.dumps(changed))
            with pytest.raises(SavedFileError):
                TrackAndStop.load(saved[1])


def places(value, path=()):
    """Yield the path to every field of a document, and to the first item of every list."""
    items = value.items() if isinstance(value, dict) else enumerate(value[:1])
    for key, item in items:
        yield *path, key
        if isinstance(item, dict | list):
            yield from places(item, (*path, key))


@pytest.mark.filterwarnings("ignore::policy.ModelWarning")
@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("gaps.betting", ["constants"]),
        *(
            pytest.param(name, None, marks=pytest.mark.slow)
            for name in ("gaps.betting", "best-range.mixture", "blocked-free.betting")
        ),
    ],
)
def test_a_field_that_no_test_could_use_is_refused_at_load_and_not_later(name, fields, tmp_path):
    TrackAndStop.load(SAVED / "fc8efb7" / f"{name}.json").save(path := tmp_path / "test.json")
    text, refused = path.read_text(), 0
    every = [each for each in places(json.loads(text)) if fields is None or each[0] in fields]
    for (*outer, key), junk in product(every, [None, "x", [], [[1]], -1, 0.5, 1e300]):
        document = json.loads(text)
        reduce(getitem, outer, document)[key] = junk
        path.write_text(json.dumps(document))
        try:
            test = TrackAndStop.load(path)
        except SavedFileError:
            refused += 1
            continue
        controls = test.problem.controls
        test.ask(2)
        test.tell(controls * 2, [1] * len(controls) + [0] * len(controls))
        assert not np.isnan([test.statistic, *test.weights]).any(), (outer, key, junk)
        test.save(path)
    assert refused > 3 * len(every)


@pytest.mark.parametrize("extents", [[], [[0], [1]], [[[2] * 9], [[1] * 9]], "wide"])
def test_edited_extents_are_refused(extents, tmp_path):
    document = json.loads((SAVED / "fc8efb7" / "gaps.betting.json").read_text())
    document["constants"]["extents"] = extents
    (tmp_path / "test.json").write_text(json.dumps(document))
    with pytest.raises(SavedFileError, match="damaged"):
        TrackAndStop.load(tmp_path / "test.json")


def test_loading_runs_no_code(saved, capsys):
    document = json.loads(saved[1].read_text())
    document["problem"]["families"]["A"] = "print(1)"
    saved[1].write_text(json.dumps(document))
    with pytest.raises(SavedFileError, match="print"):
        TrackAndStop.load(saved[1])
    assert capsys.readouterr().out == ""


def test_a_saved_premise_keeps_its_meaning_though_new_text_like_it_is_refused(tmp_path):
    names, path = ["0.5", "placebo"], tmp_path / "test.json"
    with pytest.raises(ProblemError, match="backticks"):
        best_arm(gaussian(), names, given="0.5 > placebo")
    test = TrackAndStop(best_arm(gaussian(), names, given="1/2 > placebo"), 0.05, "betting")
    test.tell_totals(names, [9, 9], [9, 18])
    test.save(path)
    document = json.loads(path.read_text())
    document["problem"]["given"] = ["0.5 > placebo"]
    path.write_text(json.dumps(document))
    TrackAndStop.load(path).save(path)
    assert TrackAndStop.load(path).statistic == pytest.approx(test.statistic)


def test_a_control_with_no_observations_is_saved(tmp_path):
    test = TrackAndStop(best_arm(gaussian(), 3), 0.05, "betting")
    test.tell(0, [1.0, -1.0])
    test.save(tmp_path / "test.json")
    assert TrackAndStop.load(tmp_path / "test.json").counts.tolist() == [2, 0, 0]
