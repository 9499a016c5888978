import pytest
from scipy.stats import binom

from tests.policy.monitoring.alarm_rates import BROKEN, SOUND, warned


@pytest.mark.parametrize("runs", [8, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", SOUND)
def test_sound_data_rarely_warn(name, runs, request):
    """The count lies within the one-sided 99% interval for a rate of 0.2%."""
    if ".csv" in name:
        request.getfixturevalue("real_data")
    assert warned(SOUND[name], runs) <= binom.ppf(0.99, runs, 0.002)


@pytest.mark.parametrize("runs", [12, pytest.param(200, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", BROKEN)
def test_data_that_break_the_model_warn(name, runs, request):
    """The count lies within the one-sided 99% interval for a rate of 99%, or 90% after 10 days."""
    if ".csv" in name:
        request.getfixturevalue("real_data")
    assert warned(BROKEN[name], runs) >= binom.ppf(0.01, runs, 0.9 if "10 days" in name else 0.99)
