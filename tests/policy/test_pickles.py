"""Objects that earlier releases pickled."""

import pickle
from pathlib import Path

import pytest

from policy import (
    Bounded,
    CumulativeTracking,
    DirectTracking,
    LowerBound,
    Mixture,
    Problem,
    UnknownVariance,
)


@pytest.fixture(scope="module")
def released():
    return pickle.loads((Path(__file__).parent / "saved" / "v1-objects.pickle").read_bytes())


def test_problems_give_the_bounds_that_were_pickled_with_them(released):
    kinds = ["regions", "best_arm", "top_k", "thresholding", "anomaly"]
    for kind, (problem, means, old) in zip(kinds, released["problems"], strict=True):
        assert (type(problem), problem.kind, type(old)) == (Problem, kind, LowerBound)
        new = pickle.loads(pickle.dumps(problem)).lower_bound(mean=means)
        assert new.answer == old.answer
        assert new.samples(0.05) == pytest.approx(old.samples(0.05), rel=2e-6)


def test_pieces_and_options_are_as_they_were(released):
    assert [repr(piece) for piece, _ in released["pieces"]] == [r for _, r in released["pieces"]]
    assert released["mixture"] == Mixture((0, 1))


def test_simulations_and_tracking_rules():
    saved = Path(__file__).parent / "saved" / "v1-results.pickle"
    result, *rules = pickle.loads(saved.read_bytes())
    assert (result.decisions, result.error_rate) == ([0, 0, 0], 0)
    assert result.costs.tolist() == result.stopping_times.tolist()
    assert rules == [CumulativeTracking(0.1), DirectTracking()]


def test_objects_of_the_second_release():
    released = pickle.loads((Path(__file__).parent / "saved" / "v2-objects.pickle").read_bytes())
    kinds = ["regions", "best_arm", "top_k", "thresholding", "anomaly", "versus_baseline"]
    for kind, (problem, means, old) in zip(kinds, released["problems"], strict=True):
        new = problem.lower_bound(mean=means)
        assert (type(problem), problem.kind, new.answer) == (Problem, kind, old.answer)
        assert new.rate == pytest.approx(old.rate, rel=2e-6)
    assert released["models"] == [UnknownVariance(), Bounded(0, 2)]
    assert released["rules"] == [Mixture((0, 1)), CumulativeTracking(0.1), DirectTracking()]
    assert (released["space"].size, released["result"].errors) == (1, 0)
    assert released["comparison"].difference == pytest.approx(-1 / 3)
    assert released["history"].samples.tolist() == [180]
