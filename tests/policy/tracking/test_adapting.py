"""Tracking where the estimates say little: all zeros, and controls that are paused."""

import numpy as np
import pytest

from expfam import bernoulli, gaussian
from policy import TrackAndStop, best_arm, thresholding


def test_top_two_is_about_as_quick_as_racing_on_all_zeros():
    def samples(tracking):
        test = TrackAndStop(best_arm(bernoulli(), 3, tolerance=0.1), 0.05, "betting", tracking)
        while not test.done:
            test.tell(test.ask(), 0)
        return test.samples

    assert samples("top_two") < 1.3 * samples("racing")


@pytest.mark.parametrize("tracking", ["top_two", "cumulative", "direct", "racing"])
@pytest.mark.parametrize("paused", [0, 3])
@pytest.mark.parametrize(
    "problem", [best_arm(gaussian(), 4), thresholding(gaussian(), 4, -5.05)], ids=repr
)
def test_a_control_that_was_never_measured_does_not_stop_the_rest_from_adapting(
    problem, paused, tracking
):
    others = [row for row in range(4) if row != paused]
    means = dict(zip(others, [-5.0, -5.1, -9.0], strict=True))
    test, noise = (
        TrackAndStop(problem, 0.05, "betting", tracking),
        iter(np.tile([1, 1, -1, -1], 200)),
    )
    for _ in range(40):
        controls = test.ask(20, among=others)
        test.tell(controls, [means[control] + 0.01 * next(noise) for control in controls])
    assert test.counts[paused] == 0
    assert test.counts[others[2]] < 0.3 * test.counts[others[:2]].min()
