"""No control's units or range affect an answer about another."""

import numpy as np
import pytest

from expfam import exponential, gaussian
from policy import Problem, ProblemError, TrackAndStop

BAND = {"ok": "0 < a < 0.01 or a > 5", "bad": "otherwise"}


@pytest.mark.parametrize("top", [1e7, 1e12, 1e18])
def test_a_wide_range_leaves_a_narrow_band_as_it_is(top):
    def outcome(top):
        problem = Problem(gaussian(), BAND, ["a", "b"], given=f"0 < b < {top}")
        test = TrackAndStop(problem, 0.05, "betting")
        test.tell_totals(["a", "b"], [100, 100], [0.5, 50_000])
        return test.decision, test.statistic, problem.lower_bound(mean=[0.005, 500]).rate

    decision, statistic, rate = outcome(top)
    assert (decision, statistic) == (None, pytest.approx(outcome(1e6)[1]))
    assert rate == pytest.approx(0.005**2 / 2)


def random_case(rng):
    """Return hypotheses and knowledge about a, a mean of it, and the right answer or refusal."""
    low, width = round(rng.uniform(1, 2), 2), 10.0 ** -rng.integers(1, 5)
    high, far = low + width, low + 5
    band, inside = f"{low} < a < {high}", low + width / 4
    cases = [
        ({"ok": f"{band} or a > {far}", "bad": "otherwise"}, [], "ok"),
        ({"ok": f"a < {high}", "bad": f"a > {high}"}, [], "ok"),
        ({"ok": f"a < {low + width / 2}", "bad": "otherwise"}, [band], "ok"),
        ({"ok": f"a < {high}", "bad": f"a > {low}"}, [], "overlap"),
        ({"ok": f"{high} < a < {low}", "bad": "otherwise"}, [], "is empty"),
        ({"ok": "c > 1", "bad": "c < 1"}, [f"{high} <= a <= {low}"], "contradictory"),
        ({"ok": "c > 1", "bad": "c < 1"}, [f"a == {high}", f"a == {low}"], "contradictory"),
    ]
    return *cases[rng.integers(len(cases))], inside


@pytest.mark.parametrize("seed", range(60))
def test_rescaling_or_widening_one_control_changes_nothing_about_another(seed):
    rng = np.random.default_rng(seed)
    hypotheses, given, expected, mean = random_case(rng)
    given = given + ["c == d"] * int(rng.integers(2))
    shape = rng.choice(["{0} < b < {1}", "b < {1}", "b == {2}", "(b < {0} or {2} <= b < {1})"])
    is_gaussian, factor = rng.random() < 0.6, 10.0 ** rng.integers(6, 13)

    def outcome(unit, width):
        families = [gaussian(), gaussian(unit) if is_gaussian else exponential(), *[gaussian()] * 2]
        known = [*given, shape.format(unit / width, 9 * unit * width, 3 * unit)]
        try:
            problem = Problem(families, hypotheses, list("abcd"), given=known)
        except ProblemError as error:
            return str(error), 0
        bound = problem.lower_bound(mean=[mean, 3 * unit, 2, 2])
        return bound.answer, bound.rate

    answer, rate = outcome(1, 1)
    assert expected in answer
    for unit, width in (1, factor), (factor, 1), (1 / factor, 1):
        assert outcome(unit, width) == (answer, pytest.approx(rate, rel=1e-4))
