"""The quick routes to special functions, against mpmath's own."""

import numpy as np
import pytest

from expfam.numeric.special_functions import SPECIAL
from expfam.numeric.special_series import QUICK
from tests.expfam.cases import mp

CASES = {
    "besseli": [(n, x) for n in (0, 1, 7, 300) for x in (1e-20, -0.3, 9, 60, -130, 3000, 1e25)],
    "besselk": [(n, x) for n in (0, 1, -2, 7) for x in (1e-20, 0.3, 9)],
    "LambertW": [(x,) for x in (-0.36787944117144, -0.367879, -0.3, -1e-40, 1e-250, 1, 1e200)],
    "zeta": [(s,) for s in (1 + 1e-14, 1.001, 1.5, 2, 3.7, 11.3, 40.1, 100.5)],
}


@pytest.mark.parametrize("bits", [112, 250])
@pytest.mark.parametrize("name", QUICK)
def test_series(name, bits):
    for arguments in CASES[name]:
        with mp.workprec(bits):
            value = QUICK[name](mp, *map(mp.mpf, arguments))
        with mp.workprec(bits + 100):
            assert abs(value / getattr(mp, name.lower())(*arguments) - 1) < mp.ldexp(2, -bits)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("besseli", (1.5, 2)), ("besselk", (0, -1)), ("LambertW", (-0.5,)), ("zeta", (1,))],
)
def test_other_arguments_are_left_to_mpmath(name, arguments):
    assert QUICK[name](mp, *map(mp.mpf, arguments)) is None


def test_the_logarithm_of_bessel_i_where_floats_underflow():
    pairs = [(3, 4), (101, 1e-3), (190, 4), (2.5e3, 2e3), (1e6, 4), (1, 1e12), (400.5, 30)]
    with np.errstate(all="ignore"):
        values = SPECIAL["log_scaled_i"][0](*np.array(pairs).T)
    truth = [float(mp.log(mp.besseli(n, x, maxterms=10**5)) - x) for n, x in pairs]
    assert values == pytest.approx(truth, rel=2e-15)


@pytest.mark.parametrize("order", [0, 1, 2, 8])
def test_bessel_i_where_one_series_takes_over_from_the_other(order):
    for x in np.arange(55, 80, 0.5):
        with mp.workprec(112):
            value = QUICK["besseli"](mp, mp.mpf(order), mp.mpf(x))
        assert abs(value / mp.besseli(order, x) - 1) < 2.0**-111
