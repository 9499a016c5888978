"""The usual parameter, and point masses."""

import math

import numpy as np
import pytest

import expfam
from expfam import Family, FamilyError
from policy import TrackAndStop, best_arm
from tests.expfam.cases import mp
from tests.expfam.densities import built

POSITIVE = "(0, oo)"


def test_equal_families_keep_their_own_parameters():
    by_rate = expfam.exponential()
    by_scale = Family.from_density("exp(-y/s)/s", "s", POSITIVE, "[0, oo)")
    plain = Family("y", 1, support="[0, oo)")
    assert by_rate == by_scale == plain
    assert (by_rate.to_natural(4), by_scale.to_natural(4)) == (-4, -0.25)
    assert (by_rate.parameter_increasing, by_scale.parameter_increasing) == (False, True)
    assert (plain.parameter, plain.constants, plain.symbolic.kl_parameter) == (None, {}, None)
    with pytest.raises(FamilyError, match="no usual parameter"):
        plain.to_natural(4)


@pytest.mark.parametrize(
    ("make", "a", "b", "formula"),
    [
        (expfam.poisson, 3.0, 3.0 + 1e-11, lambda a, b: a * mp.log(a / b) - a + b),
        (expfam.rayleigh, 1e-200, 3e-200, lambda a, b: (a / b) ** 2 + 2 * mp.log(b / a) - 1),
        (expfam.rayleigh, 1e200, 3e200, lambda a, b: (a / b) ** 2 + 2 * mp.log(b / a) - 1),
        (expfam.poisson, 1e300, 1.00001e300, lambda a, b: a * mp.log(a / b) - a + b),
        (
            expfam.geometric,
            1e-30,
            2e-30,
            lambda a, b: mp.log(a / b) + (1 - a) / a * mp.log((1 - a) / (1 - b)),
        ),
        (
            expfam.gamma_shape,
            1e-12,
            3e-12,
            lambda a, b: (a - b) * mp.psi(0, a) + mp.loggamma(b) - mp.loggamma(a),
        ),
        (
            expfam.gamma_shape,
            1e-20,
            3e-20,
            lambda a, b: (a - b) * mp.psi(0, a) + mp.loggamma(b) - mp.loggamma(a),
        ),
    ],
)
def test_the_divergence_where_natural_parameters_are_rounded(make, a, b, formula):
    expected = float(formula(mp.mpf(a), mp.mpf(b)))
    assert make().kl_parameter(a, b) == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_close_divergence_without_a_formula():
    f = Family.from_dict(
        {key: value for key, value in expfam.poisson().to_dict().items() if key != "A"}
    )
    a, b = 3.0, 3.0 + 1e-10
    assert f.kl_parameter(a, b) == pytest.approx((b - a) ** 2 / (2 * a), rel=1e-8, abs=0)


def test_ends_and_shapes():
    coin = expfam.bernoulli()
    found = coin.kl_parameter([[0], [0.5]], [0, 0.5, 1])
    assert found == pytest.approx(np.array([[0, math.log(2), math.inf], [math.inf, 0, math.inf]]))
    assert np.ndim(coin.kl_parameter(0.2, 0.3)) == np.ndim(coin.to_parameter(0)) == 0
    assert coin.to_natural([]).shape == coin.to_parameter([]).shape == (0,)
    for value, message in ((1.5, "parameter p 1.5 is outside"), (math.nan, "NaN")):
        with pytest.raises(FamilyError, match=message):
            coin.to_natural(value)


def test_a_range_that_covers_part_of_the_domain():
    f = built("von mises")
    assert (f.natural_range[0], f.to_natural(0)) == (-math.inf, 0)
    with pytest.raises(FamilyError, match=r"No kappa in \(0, oo\)"):
        f.to_parameter(-0.5)
    assert f.to_parameter([-math.inf, -0.5, 2], clip=True).tolist() == [0, 0, 2]


@pytest.mark.parametrize(
    ("usual", "message"),
    [
        ({"parameter": "r"}, "all of parameter, within and natural"),
        ({"parameter": "r", "within": POSITIVE, "natural": "r"}, "total mass is infinite"),
        ({"parameter": "r", "within": POSITIVE, "natural": "-1"}, "not monotone"),
    ],
)
def test_a_wrong_parameter_is_refused(usual, message):
    with pytest.raises(FamilyError, match=message):
        Family("y", 1, "-log(-theta)", support=POSITIVE, **usual)


def test_tweedie():
    """The count of zeros is binomial, and is held to 4 standard deviations."""
    rain = Family(T="y", h="besseli(1, 2*sqrt(y))/sqrt(y)", support=POSITIVE, atoms={0: 1})
    assert rain.mean(-1) == pytest.approx(1, rel=1e-12)
    assert rain != Family(T="y", h="besseli(1, 2*sqrt(y))/sqrt(y)", support=POSITIVE, atoms={0: 2})
    assert "h(0) = 1, a point mass" in str(rain)
    rng, dry = np.random.default_rng(0), math.exp(-1)
    share = np.mean(rain.sample(-1, 20_000, rng) == 0)
    assert abs(share - dry) < 4 * math.sqrt(dry * (1 - dry) / 20_000)
    naturals = {"coast": -0.5, "plain": -1.0}
    test = TrackAndStop(best_arm(rain, list(naturals)), alpha=0.01, stopping="mixture")
    while not test.done:
        place = test.ask()
        test.tell(place, rain.sample(naturals[place], rng=rng))
    assert test.decision == "coast"


@pytest.mark.parametrize(
    ("support", "atoms", "message"),
    [
        ("0..oo", {0: 1}, "point mass already"),
        (POSITIVE, {0: 0}, "positive weight"),
        (POSITIVE, {0: 1, "0": 2}, "given twice"),
        (POSITIVE, {math.inf: 1}, "not finite"),
        (POSITIVE, {0: "theta"}, "unknown name"),
    ],
)
def test_wrong_atoms_are_refused(support, atoms, message):
    with pytest.raises(FamilyError, match=message):
        Family("y", 1, support=support, atoms=atoms)
