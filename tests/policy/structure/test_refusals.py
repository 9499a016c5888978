"""Knowledge that cannot be used is refused, with its cause."""

import numpy as np
import pandas as pd
import pytest

from expfam import bernoulli, exponential, gaussian
from policy import (
    Mixture,
    Problem,
    ProblemError,
    TrackAndStop,
    UnknownVariance,
    best_arm,
    thresholding,
)

LINE = np.c_[np.ones(3), np.arange(3)]
SIDES = {"up": "x > 0", "down": "x < 0"}


def best(family=None, **known):
    return best_arm(family or gaussian(), list("abc"), **known)


def sides(hypotheses=SIDES, **known):
    return Problem(bernoulli(), hypotheses, ["a", "b"], unknowns=["x"], **known)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: best(given="a < b < c < a"), "contradictory"),
        (lambda: best(given=["a == b + 1", "a == b + 2"]), "contradictory"),
        (lambda: best(bernoulli(), given="a > 2"), "contradictory"),
        (lambda: best(exponential(), features=[[1], [-1], [2]]), "family's range"),
        (lambda: best(given="a == 1 and b == 2 and c == 3"), "nothing to measure"),
        (lambda: best(given="a <= bb"), "given: .*unknown name 'bb'"),
        (lambda: best(features=[[1, 0], [1, 2], [1, 2]]), "cannot tell controls 'b' and 'c'"),
        (lambda: best(given="a == c"), "cannot tell controls 'a' and 'c'"),
        (lambda: best(features=LINE[:2]), "a row for each of the 3"),
        (lambda: best(features=[[1], [2], [np.inf]]), "finite"),
        (lambda: best(features=LINE, unknowns=["x"]), "1 names for 2 columns"),
        (lambda: best(features=LINE, unknowns=["x", "a"]), "name of a control"),
        (lambda: best(features=pd.DataFrame(LINE, index=list("abd"))), "not the controls"),
        (lambda: best(bernoulli(), features=LINE, tolerance=0.1), "needs Gaussian"),
        (lambda: best(UnknownVariance(), features=LINE), "give a Family"),
        (lambda: best_arm(gaussian(), 101, given="`0` <= `1`"), "the limit is 100"),
        (lambda: sides(given="a == x"), "no other link"),
        (lambda: sides(given="natural(a) == x^2"), "no other link"),
        (lambda: sides(given="natural(a) == natural(x)"), "not a control"),
        (lambda: sides(given="a <= b"), "no control depends on the unknown 'x'"),
        (lambda: sides(given=["natural(a) == x", "x > 1"]), "'down' is empty"),
        (lambda: sides({"up": "x > 0", "down": "a < 0.6"}, given="natural(a) == x"), "overlap"),
        (
            lambda: Problem(gaussian(), SIDES, 3, features=LINE[:, [1, 1]], unknowns=["x", "y"]),
            "do not determine",
        ),
        (lambda: best(features=LINE).lower_bound(mean=[0, 1, 2.01]), "not linear in the features"),
        (lambda: best(given="a <= b").lower_bound(mean=[1, 0, 2]), "breaks what is given"),
        (lambda: best(features=LINE).lower_bound(unknowns=[1]), "a finite value for each"),
        (lambda: best().lower_bound(unknowns=[1]), "no unknowns"),
        (lambda: sides(given="natural(a) == x").lower_bound(unknowns={"x": 1}), "do not fix every"),
        (
            lambda: thresholding(gaussian(), ["a"], 0, given="a > 1").lower_bound(mean=[2]),
            "without measuring",
        ),
    ],
)
def test_a_problem_is_refused(build, cause):
    with pytest.raises(ProblemError, match=cause):
        build()


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"blocked": True}, "takes no given"), ({"stopping": Mixture((0, 1))}, "no mean_range")],
)
def test_a_test_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        TrackAndStop(best(features=LINE), 0.05, **options)


def test_a_truth_may_be_rounded_to_six_digits():
    problem, means = best(bernoulli(), features=LINE), bernoulli().mean(LINE @ [-4, 0.7])
    exact = problem.lower_bound(unknowns=[-4, 0.7]).rate
    assert problem.lower_bound(mean=means.round(6)).rate == pytest.approx(exact, rel=1e-3)


def test_a_frame_is_matched_by_its_labels_and_names_the_unknowns():
    frame = pd.DataFrame({"one": 1, "dose": [2, 0, 1]}, index=list("cab"))
    assert best(features=frame).lower_bound(unknowns={"dose": -1, "one": 0}).answer == "a"
