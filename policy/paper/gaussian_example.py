"""The example of the paper's section VI: five Gaussian controls and four boxes."""

from functools import cache

import sympy as sp

from expfam import Family, theta, y
from policy import Box, Problem

#: The true state of :func:`example`: each control's mean over its standard deviation.
EXAMPLE_NATURAL = (1.0, 2.0, 3.0, 4.0, 5.0)

SIGMAS = (1, 1, 4, 2, 3)
BOXES = {
    "H1": Box([0, 1, 2, 3, 4], [2, 3, 4, 5, 6]),
    "H2": Box([0, -2, 4, 3, 7], [2, 0, 6, 5, 9]),
    "H3": Box([-2, 1, 2, 5, 2], [0, 3, 4, 7, 5]),
    "H4": Box([-2, 3, 0, 3, 4], [0, 5, 2, 5, 6]),
}


def example() -> Problem:
    r"""Return the paper's example, with its boxes as printed.

    The controls are named 1 to 5, and are Gaussian with standard deviations 1, 1, 4, 2 and 3. The
    parameter is the mean over the standard deviation, so :math:`T(y) = y / \sigma` and
    :math:`A(\theta) = \theta^2 / 2`. The hypotheses are ``"H1"`` to ``"H4"``, and the true state is
    ``EXAMPLE_NATURAL``.

    Examples
    --------
    >>> bound = example().lower_bound(natural=EXAMPLE_NATURAL)
    >>> bound.answer, round(1 / bound.rate, 4)
    ('H1', 2.5)
    """
    return Problem([_standardised(sigma) for sigma in SIGMAS], BOXES, controls=[1, 2, 3, 4, 5])


@cache
def _standardised(sigma: int) -> Family:
    return Family(
        T=y / sigma,
        h=sp.exp(-((y / sigma) ** 2) / 2) / (sigma * sp.sqrt(2 * sp.pi)),
        A=theta**2 / 2,
        support=sp.Interval(-sp.oo, sp.oo),
        name=f"Gaussian (sigma = {sigma})",
    )
