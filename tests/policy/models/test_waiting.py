"""Under an unknown variance, a test waits for spread and for a tail, and says so."""

import csv
import math

import numpy as np
import pytest
from scipy import stats

from policy import (
    Box,
    Problem,
    TrackAndStop,
    UnknownVariance,
    best_arm,
    simulate,
    thresholding,
    versus_baseline,
)
from policy.report.page import as_page
from tests.calibration.cases import revenue

ALPHA = 0.05
MODEL = UnknownVariance()


def told(problem, samples, form="raw"):
    test = TrackAndStop(problem, alpha=ALPHA)
    for control, values in zip(problem.controls, np.array(samples, dtype=float), strict=True):
        sums = control, len(values), math.fsum(values)
        if form == "raw":
            test.tell(control, values)
        elif form == "sd":
            test.tell_totals(*sums, sd=values.std(ddof=1))
        else:
            test.tell_totals(*sums, squares=math.fsum(values**2))
    return test


def boxes(level):
    return Problem([MODEL], {0: Box([None], [level], "mean"), 1: Box([level], [None], "mean")})


each_form = pytest.mark.parametrize("form", ["raw", "sd", "squares"])


@each_form
@pytest.mark.parametrize(
    ("problem", "values", "count"),
    [
        (thresholding(MODEL, ["a"], 9.9), [10], 30),
        (boxes(9.9), [10], 30),
        (best_arm(MODEL, 2), [1.001, 1], 100),
        (versus_baseline(MODEL, 2, 0, margin=0.05, relative=True, lowest=True), [240, 200], 500),
    ],
)
def test_constants_wait_for_spread(problem, values, count, form):
    test = told(problem, np.outer(values, np.ones(count)), form)
    assert not test.done
    assert np.isinf(test.intervals).all()
    assert len(values) == 1 or test.compare(0, 1).p_value == 1
    assert len(test.waiting) == len(values)
    assert "no spread" in test.waiting[0]
    assert "Bounded" in test.waiting[0]
    assert test.waiting[0] in str(test)
    assert not test.warnings


def test_the_wait_ends_with_the_first_spread_and_the_report_shows_it():
    test = told(best_arm(MODEL, ["old", "new"]), [[240] * 50, [199, 201] * 25])
    assert [reason.split()[1] for reason in test.waiting] == ["'old'"]
    assert "has shown no spread" in as_page(test)
    test.tell("old", 241)
    assert (test.decision, test.waiting) == ("old", [])


@pytest.mark.parametrize("seed", range(4))
def test_symmetric_data_give_one_result_in_every_form(seed):
    rng = np.random.default_rng(seed)
    half = rng.normal(0, 1, (2, rng.integers(3, 40)))
    samples = np.hstack([half, -half]) + np.array([[10 + rng.exponential(3)], [10]])
    raw, *others = (told(best_arm(MODEL, 2), samples, form) for form in ("raw", "sd", "squares"))
    for test in others:
        assert test.decision == raw.decision
        assert test.intervals == pytest.approx(raw.intervals)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("question", [lambda level: thresholding(MODEL, 1, level), boxes])
def test_skew_delays_a_claim_on_the_side_of_the_tail_only(question, sign):
    values = sign * np.array([[100.0] * 3 + [0.0] * 297])
    test = told(question(sign * 5), values)
    assert not test.done
    assert test.intervals[0, 0] < sign * 5 < test.intervals[0, 1]
    assert f"skewness {stats.skew(values[0]):.2g}" in test.waiting[0]
    assert "heuristic" in test.waiting[0]
    assert told(question(sign * -3), values).done
    # A gap of 60 standard deviations is clear, and totals do not show a skew.
    assert told(question(sign * 600), values).done
    assert told(question(sign * 5), values, "sd").done


def test_every_output_obeys_the_wait_for_skew():
    test = told(best_arm(MODEL, 2), [[4.0, 6.0] * 150, [100.0] * 3 + [0.0] * 297])
    found = test.compare(0, 1)
    assert not test.done
    assert found.p_value == 1
    assert found.difference_interval[0] < 0
    # The same tail would have to be seen a few times over.
    assert 500 < test.remaining() < 10_000


def errors(problem, data, runs):
    options = {"alpha": ALPHA, "runs": runs, "seed": 0, "max_samples": 5000, "progress": False}
    return simulate(problem, data=data, **options).errors


def test_revenue_rarely_errs():
    """Without the wait, two runs in three err. A true chance of 15% would pass with under 0.002."""
    values = revenue()
    assert errors(thresholding(MODEL, 1, 0.9 * values.mean()), [values], 100) <= 100 * ALPHA


@pytest.fixture(params=["revenue", "medical costs"])
def skewed(request):
    """Values, and those of a rival that is less skewed and has a mean 10% lower."""
    if request.param == "revenue":
        values, rival = revenue(), revenue(0.2)
    else:
        with (request.getfixturevalue("real_data") / "medical_costs.csv").open() as file:
            values = np.array([float(row["med"]) for row in csv.DictReader(file)])
        rival = np.sqrt(values)
    return values, rival * (0.9 * values.mean() / rival.mean())


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.5, 0.7, 0.8, 0.9, 0.95, None])
def test_skewed_data_err_in_at_most_alpha_of_the_runs(skewed, share):
    """A true chance of 3% would pass with probability over 0.999, and one of 7.5% under 0.002."""
    values, rival = skewed
    if share is None:
        wrong = errors(best_arm(MODEL, 2), [values, rival], 1000)
    else:
        wrong = errors(thresholding(MODEL, 1, share * values.mean()), [values], 1000)
    print(f"wrong of 1,000: {wrong}")
    assert wrong <= 1000 * ALPHA


#: By gap, the mean samples of 1,000 runs against a level and for a pair, in the last release that
#: had no wait.
WITHOUT_A_WAIT = {
    0.5: (53.47, 165.78),
    1: (24.81, 67.77),
    1.5: (18.60, 48.78),
    2: (16.08, 39.69),
    3: (13.96, 31.06),
    4: (12.98, 28.00),
    10: (11.16, 23.46),
}


@pytest.mark.slow
@pytest.mark.parametrize("gap", WITHOUT_A_WAIT)
@pytest.mark.parametrize("size", [1, 2])
def test_normal_data_pay_little_for_the_wait(size, gap):
    """The runs have the same seeds, and each ratio has a standard error of about 1% or less."""
    problem = thresholding(MODEL, 1, 0) if size == 1 else best_arm(MODEL, 2)
    truth = {"mean": [gap, 0][:size], "sd": [1] * size}
    found = simulate(problem, alpha=ALPHA, runs=1000, seed=0, progress=False, **truth)
    print(f"ratio: {(ratio := found.mean_stopping_time / WITHOUT_A_WAIT[gap][size - 1]):.3f}")
    assert ratio <= 1.05
