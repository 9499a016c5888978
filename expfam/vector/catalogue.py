"""Common families with several parameters. Each is its triple and its usual parameters."""

import numbers

import sympy as sp

from expfam.errors import FamilyError
from expfam.symbols import components, theta, y
from expfam.vector.definition import MOST_STATISTICS
from expfam.vector.family import VectorFamily

_LINE, _POSITIVE = "(-oo, oo)", "(0, oo)"


def normal() -> VectorFamily:
    """Normal observations of unknown mean ``mu`` and standard deviation ``sigma``.

    The statistics are :math:`y` and :math:`y^2`.

    Examples
    --------
    >>> normal().mean(normal().to_natural([1, 2]))
    array([1., 5.])
    """
    return VectorFamily(
        T=["y", "y^2"],
        h="1/sqrt(2*pi)",
        A="-theta_1^2/(4*theta_2) - log(-2*theta_2)/2",
        support=_LINE,
        parameters={"mu": _LINE, "sigma": _POSITIVE},
        natural=["mu/sigma^2", "-1/(2*sigma^2)"],
        name="Normal",
    )


def gamma() -> VectorFamily:
    r"""Positive amounts of unknown ``shape`` and ``scale``. T is :math:`\log y, y`."""
    return VectorFamily(
        T=["log(y)", "y"],
        h=1,
        A="loggamma(theta_1 + 1) - (theta_1 + 1)*log(-theta_2)",
        support=_POSITIVE,
        parameters={"shape": _POSITIVE, "scale": _POSITIVE},
        natural=["shape - 1", "-1/scale"],
        name="Gamma",
    )


def beta() -> VectorFamily:
    r"""Proportions of shapes ``a`` and ``b``, with the statistics :math:`\log y, \log(1 - y)`."""
    return VectorFamily(
        T=["log(y)", "log(1 - y)"],
        h="1/(y*(1 - y))",
        A="loggamma(theta_1) + loggamma(theta_2) - loggamma(theta_1 + theta_2)",
        support="(0, 1)",
        parameters={"a": _POSITIVE, "b": _POSITIVE},
        natural=["a", "b"],
        name="Beta",
    )


def von_mises() -> VectorFamily:
    r"""Angles from :math:`-\pi` to :math:`\pi`, of direction ``mu`` and concentration ``kappa``.

    The statistics are :math:`\cos y` and :math:`\sin y`.
    """
    return VectorFamily(
        T=["cos(y)", "sin(y)"],
        h="1/(2*pi)",
        A="log(I0(sqrt(theta_1^2 + theta_2^2)))",
        support="[-pi, pi]",
        parameters={"mu": "(-pi, pi)", "kappa": _POSITIVE},
        natural=["kappa*cos(mu)", "kappa*sin(mu)"],
        name="Von Mises",
    )


def categorical(k: int) -> VectorFamily:
    """One of the ``k`` outcomes 0, 1, ..., k - 1, for k from 3 to 16.

    The parameters ``p1``, ``p2`` and so on are the probabilities of all outcomes but 0, and the
    statistics are their indicators.

    Examples
    --------
    >>> categorical(3).statistic([0, 2])
    array([[0., 0.],
           [0., 1.]])
    """
    if not (isinstance(k, numbers.Integral) and 3 <= k <= MOST_STATISTICS + 1):
        raise FamilyError(
            f"k must be a whole number from 3 to {MOST_STATISTICS + 1}, got {k!r}. For two "
            "outcomes, use bernoulli()."
        )
    p = sp.symbols(f"p1:{k}")
    return VectorFamily(
        T=[sp.Piecewise((1, sp.Eq(y, i)), (0, True)) for i in range(1, k)],
        h=1,
        A=sp.log(1 + sum(map(sp.exp, components(theta, k - 1)))),
        support=sp.Range(k),
        parameters=dict.fromkeys(p, "(0, 1)"),
        natural=[sp.log(part / (1 - sum(p))) for part in p],
        name="Categorical",
    )
