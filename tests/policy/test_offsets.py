"""Sums keep their digits when the mean is huge beside the spread, and units change nothing."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

from expfam import FamilyError, gaussian
from policy import (
    ObservationError,
    TrackAndStop,
    UnknownVariance,
    best_arm,
    simulate,
    thresholding,
    versus_baseline,
)
from policy.run.options import setting_for
from policy.run.source import Source
from policy.run.step import Run

LEVEL = 1.7e9 + 3e-4


def clock():
    return thresholding(gaussian(1e-3), 1, level=LEVEL)


@pytest.mark.slow
@pytest.mark.parametrize("stopping", ["mixture", "betting"])
def test_clock_times(stopping):
    options = {"alpha": 0.01, "runs": 400, "seed": 0, "max_samples": 300_000, "stopping": stopping}
    result = simulate(clock(), mean=[LEVEL + 2e-5], **options)
    # At a rate of alpha, more than 9 errors have a chance of 0.8%.
    assert result.errors <= 9
    assert result.undecided < 200


def test_a_simulated_total_is_the_rounded_exact_sum():
    values = LEVEL + np.array([-1e-3, 1.1e-3, 7e-4])
    cycle = itertools.cycle(values)
    run = Run(setting_for(clock(), 0.01, None, None, "uniform", None))
    source = Source([lambda size, rng: np.fromiter(cycle, float, size)], 0)
    for _ in range(90_000):
        source.feed(run, 0)
    assert run.sample.tallies[0].total == float(30_000 * sum(map(Fraction, values)))


def test_single_tells_give_the_mean_of_one_tell_across_a_save(tmp_path):
    values = np.random.default_rng(0).normal(LEVEL, 1e-3, 20_000)
    single, batch = (TrackAndStop(clock(), 1e-9) for _ in range(2))
    for number, value in enumerate(values):
        single.tell(0, value)
        if number % 5000 == 4999:
            single.save(tmp_path / "test.json")
            single = TrackAndStop.load(tmp_path / "test.json")
    batch.tell(0, values)
    assert single.totals[0] == batch.totals[0] == math.fsum(values)


@pytest.mark.parametrize("stopping", ["concentration", "betting"])
def test_what_floats_cannot_resolve_is_refused(stopping):
    problem = thresholding(gaussian(1), 1, level=1e17)
    # A simulation is refused before it starts, since a float cannot tell its draws apart.
    with pytest.raises(FamilyError, match="Subtract a baseline"):
        simulate(problem, mean=[1e17 + 16], alpha=0.05, runs=3, stopping=stopping)
    test = TrackAndStop(problem, 0.05, stopping)
    with pytest.raises(ObservationError, match="Subtract a baseline"):
        test.tell(0, 1e17 + 16)
    assert (test.samples, test.status) == (0, "running")
    test.tell(0, 2e17)
    assert test.decision == {0}


@pytest.mark.parametrize(("factor", "offset"), [(1e-12, 0), (1e12, 0), (1e-3, 1e5)])
@pytest.mark.parametrize(
    "model", [gaussian, lambda sigma: UnknownVariance()], ids=["known", "free"]
)
def test_betting_does_not_depend_on_units(model, factor, offset):
    rng = np.random.default_rng(0)
    pilot = [mean + rng.normal(size=500) for mean in (0.6, 0, 0.1)]

    def outcomes(factor, offset):
        problem = versus_baseline(model(factor), 3, 1, margin=0.3 * factor)
        data = [offset + factor * values for values in pilot]
        return simulate(problem, data=data, alpha=0.05, runs=20, seed=0, stopping="betting")

    plain, changed = outcomes(1, 0), outcomes(factor, offset)
    assert changed.decisions == plain.decisions
    assert changed.mean_stopping_time == pytest.approx(plain.mean_stopping_time, rel=0.2)


def test_a_variance_that_nobody_knows_keeps_its_digits():
    values = np.random.default_rng(0).normal(size=(2, 300)) + np.array([[0.1], [0]])
    widths = []
    for offset in (0, 1e9):
        test = TrackAndStop(best_arm(UnknownVariance(), 2), 0.05)
        for control, value in np.ndenumerate(offset + values):
            test.tell(control[0], value)
        widths.append(np.diff(test.intervals))
    assert widths[1] == pytest.approx(widths[0], rel=1e-4)
