"""A function of several arguments has its value, or is refused."""

import numpy as np
import pytest
import sympy as sp
from scipy import special

from expfam import Family, FamilyError, y
from expfam.parse import ParseError


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("harmonic(y, 2)", lambda x: np.pi**2 / 6 - special.polygamma(1, x + 1)),
        ("harmonic(y, 1)", lambda x: special.psi(x + 1) + np.euler_gamma),
        ("polygamma(2, y)", lambda x: special.polygamma(2, x)),
        ("zeta(3, y)", lambda x: special.zeta(3, x)),
        ("log(y, 2)", np.log2),
        ("elliptic_e(y, 1/2)", lambda x: special.ellipeinc(x, 0.5)),
    ],
)
def test_a_second_argument_counts(text, exact):
    family = Family.from_dict({"T": text, "h": "1", "support": "{1, 3/2, 11/4}"})
    points = np.array([1, 1.5, 2.75])
    np.testing.assert_allclose(family.statistic(points), exact(points), 1e-12)
    assert family.mean(0) == pytest.approx(exact(points).mean())


@pytest.mark.parametrize(
    "T",
    [
        "polygamma(1/2, y)",
        "polygamma(y, 2)",
        sp.polygamma(sp.S.Half, y),
        "harmonic(y, 2, 3)",
        "erf(y, 2)",
        "exp(y, 2)",
    ],
)
def test_arguments_without_a_value_are_refused(T):
    with pytest.raises((FamilyError, ParseError)):
        Family(T, 1, support="{1, 3/2, 11/4}")
