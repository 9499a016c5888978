import math

import mpmath as mp
import pytest

from expfam import gaussian
from policy import TrackAndStop, best_arm


def threshold(rule, controls, samples, **level):
    test = TrackAndStop(best_arm(gaussian(), controls), stopping=rule, **level)
    test.tell_totals(0, samples, 0.0)
    return test.threshold


@pytest.mark.parametrize(
    ("controls", "samples", "alpha", "paper", "concentration"),
    [
        (2, 100, 0.1, 35.54416868, 31.26575359),
        (5, 100, 0.1, 57.94408712, 62.42492034),
        (5, 10_000, 1e-10, 106.4559629, 96.28479583),
        (10, 10_000, 0.05, 112.0313531, 133.5796040),
        (50, 10_000, 0.05, 382.9933087, 675.2858937),
    ],
)
def test_reference_thresholds(controls, samples, alpha, paper, concentration):
    for rule, expected in (("paper", paper), ("concentration", concentration)):
        assert threshold(rule, controls, samples, alpha=alpha) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("controls", [2, 7, 1000])
@pytest.mark.parametrize("samples", [1, 10**12])
@pytest.mark.parametrize("log_alpha", [-1e-9, -1000, -1e9])
def test_the_concentration_threshold_against_lamberts_w(controls, samples, log_alpha):
    u, n = mp.mpf(controls), mp.mpf(samples)
    scale = (2 * mp.e) ** (u + 1) * n * (1 + mp.log(n)) ** (u + 2) / (mp.exp(log_alpha) * u**u)
    root = -2 * u * mp.lambertw(-(scale ** (-1 / (2 * u))) / (2 * u), -1).real
    found = threshold("concentration", controls, samples, log_alpha=log_alpha)
    assert found == pytest.approx(float(root), rel=1e-11)


def test_a_negative_threshold_does_not_turn_a_tie_into_a_decision():
    test = TrackAndStop(best_arm(gaussian(), 1000), 0.1, "paper")
    test.tell(0, 0.0)
    assert (test.threshold < 0, test.done) == (True, False)


def test_the_heuristic_threshold():
    expected = math.log((1 + math.log(500)) / 0.1)
    assert threshold("heuristic", 4, 500, alpha=0.1) == pytest.approx(expected)


@pytest.mark.parametrize("rule", ["paper", "heuristic"])
def test_a_rule_without_a_proof_claims_nothing(rule):
    test = TrackAndStop(best_arm(gaussian(), 2), 0.1, stopping=rule)
    assert not test.proved
    for name in ("ruled_out", "confirmed", "intervals"):
        with pytest.raises(ValueError, match="with a proof"):
            getattr(test, name)
