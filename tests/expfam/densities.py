"""Densities as reference works print them, each with its twin in scipy.stats."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from scipy import stats

from expfam import Family

POSITIVE, UNIT, LINE = "(0, oo)", "(0, 1)", "(-oo, oo)"


class Density(NamedTuple):
    text: str
    parameter: str
    within: str
    support: str
    constants: dict
    #: From a value of the parameter to a frozen distribution.
    twin: Callable
    values: tuple
    #: The statistic that a textbook gives, and whether its mean rises with the parameter.
    T: str
    increasing: bool


DENSITIES = {
    "poisson": Density(
        "exp(-lam) * lam^y / y!", "lam", POSITIVE, "0..oo", {},
        stats.poisson, (3, 4.5), "y", True),
    "bernoulli": Density(
        "p^y * (1-p)^(1-y)", "p", UNIT, "{0, 1}", {},
        stats.bernoulli, (0.2, 0.7), "y", True),
    "binomial": Density(
        "binomial(n, y) * p^y * (1-p)^(n-y)", "p", UNIT, "0..n", {"n": 12},
        lambda p: stats.binom(12, p), (0.2, 0.7), "y", True),
    "geometric": Density(
        "(1-p)^(y-1) * p", "p", UNIT, "1..oo", {},
        stats.geom, (0.2, 0.7), "y", False),
    "negative binomial": Density(
        "binomial(y+r-1, y) * (1-p)^y * p^r", "p", UNIT, "0..oo", {"r": 3},
        lambda p: stats.nbinom(3, p), (0.2, 0.7), "y", False),
    "logarithmic": Density(
        "-1/ln(1-p) * p^y / y", "p", UNIT, "1..oo", {},
        stats.logser, (0.4, 0.8), "y", True),
    "zeta": Density(
        "y^(-s) / zeta(s)", "s", "(1, oo)", "1..oo", {},
        stats.zipf, (4.5, 6), "log(y)", False),
    "planck": Density(
        "(1 - exp(-lam)) * exp(-lam*y)", "lam", POSITIVE, "0..oo", {},
        stats.planck, (0.5, 1.2), "y", False),
    "discrete laplace": Density(
        "tanh(a/2) * exp(-a*abs(y))", "a", POSITIVE, "-oo..oo", {},
        stats.dlaplace, (0.5, 1.2), "Abs(y)", False),
    "boltzmann": Density(
        "(1-exp(-lam)) * exp(-lam*y) / (1-exp(-lam*N))", "lam", POSITIVE, "0..N-1", {"N": 8},
        lambda lam: stats.boltzmann(lam, 8), (0.3, 1.1), "y", False),
    "normal mean": Density(
        "1/(sigma*sqrt(2*pi)) * exp(-(1/2)*((y-mu)/sigma)^2)", "mu", LINE, LINE, {"sigma": 2.5},
        lambda mu: stats.norm(mu, 2.5), (-1, 3), "y", True),
    "normal deviation": Density(
        "1/sqrt(2*pi*sigma^2) * exp(-(y-mu)^2/(2*sigma^2))", "sigma", POSITIVE, LINE, {"mu": 3},
        lambda s: stats.norm(3, s), (0.5, 2), "(y - 3)**2", True),
    "exponential rate": Density(
        "lam * exp(-lam*y)", "lam", POSITIVE, "[0, oo)", {},
        lambda lam: stats.expon(scale=1 / lam), (0.5, 2), "y", False),
    "gamma scale": Density(
        "y^(k-1) * exp(-y/theta) / (gamma(k) * theta^k)", "theta", POSITIVE, POSITIVE, {"k": 2.5},
        lambda s: stats.gamma(2.5, scale=s), (0.5, 2), "y", True),
    "gamma shape": Density(
        "b^a / gamma(a) * y^(a-1) * exp(-b*y)", "a", POSITIVE, POSITIVE, {"b": 2},
        lambda a: stats.gamma(a, scale=0.5), (1.5, 4), "log(y)", True),
    "chi-squared": Density(
        "y^(k/2-1) * exp(-y/2) / (2^(k/2) * gamma(k/2))", "k", POSITIVE, POSITIVE, {},
        stats.chi2, (3, 7), "log(y)", True),
    "inverse gamma": Density(
        "b^a / gamma(a) * y^(-a-1) * exp(-b/y)", "b", POSITIVE, POSITIVE, {"a": 3},
        lambda b: stats.invgamma(3, scale=b), (0.5, 2), "1/y", False),
    "beta": Density(
        "y^(a-1) * (1-y)^(b-1) / beta(a, b)", "a", POSITIVE, UNIT, {"b": 2.5},
        lambda a: stats.beta(a, 2.5), (1.5, 4), "log(y)", True),
    "weibull scale": Density(
        "(k/lam) * (y/lam)^(k-1) * exp(-(y/lam)^k)", "lam", POSITIVE, POSITIVE, {"k": 1.5},
        lambda lam: stats.weibull_min(1.5, scale=lam), (0.5, 2), "y**(3/2)", True),
    "rayleigh": Density(
        "y/sigma^2 * exp(-y^2/(2*sigma^2))", "sigma", POSITIVE, "[0, oo)", {},
        lambda s: stats.rayleigh(scale=s), (0.5, 2), "y**2", True),
    "maxwell": Density(
        "sqrt(2/pi) * y^2/a^3 * exp(-y^2/(2*a^2))", "a", POSITIVE, POSITIVE, {},
        lambda a: stats.maxwell(scale=a), (0.5, 2), "y**2", True),
    "pareto": Density(
        "alpha * m^alpha / y^(alpha+1)", "alpha", POSITIVE, "[m, oo)", {"m": 2},
        lambda a: stats.pareto(a, scale=2), (1.5, 4), "log(y)", False),
    "lomax": Density(
        "alpha/lam * (1 + y/lam)^(-(alpha+1))", "alpha", POSITIVE, "[0, oo)", {"lam": 2},
        lambda a: stats.lomax(a, scale=2), (1.5, 4), "log(y/2 + 1)", False),
    "laplace scale": Density(
        "1/(2*b) * exp(-abs(y-mu)/b)", "b", POSITIVE, LINE, {"mu": 1},
        lambda b: stats.laplace(1, b), (0.5, 2), "Abs(y - 1)", True),
    "lognormal": Density(
        "1/(y*sigma*sqrt(2*pi)) * exp(-(ln(y)-mu)^2/(2*sigma^2))", "mu", LINE, POSITIVE,
        {"sigma": 0.5}, lambda mu: stats.lognorm(0.5, scale=math.exp(mu)), (-1, 0.5),
        "log(y)", True),
    "inverse gaussian": Density(
        "sqrt(lam/(2*pi*y^3)) * exp(-lam*(y-mu)^2/(2*mu^2*y))", "mu", POSITIVE, POSITIVE,
        {"lam": 3}, lambda mu: stats.invgauss(mu / 3, scale=3), (0.5, 2), "y", True),
    "gumbel location": Density(
        "1/b * exp(-((y-mu)/b + exp(-(y-mu)/b)))", "mu", LINE, LINE, {"b": 2},
        lambda mu: stats.gumbel_r(mu, 2), (-1, 1.5), "exp(-y/2)", False),
    "levy": Density(
        "sqrt(c/(2*pi)) * exp(-c/(2*y)) / y^(3/2)", "c", POSITIVE, POSITIVE, {},
        lambda c: stats.levy(scale=c), (0.5, 2), "1/y", False),
    "von mises": Density(
        "exp(kappa*cos(y)) / (2*pi*besseli(0, kappa))", "kappa", POSITIVE, "[-pi, pi]", {},
        stats.vonmises, (0.5, 3), "cos(y)", True),
    "gompertz": Density(
        "b*eta * exp(eta + b*y - eta*exp(b*y))", "eta", POSITIVE, "[0, oo)", {"b": 0.5},
        lambda eta: stats.gompertz(eta, scale=2), (0.5, 2), "exp(y/2)", False),
    "poisson in greek": Density(
        "λ^y · e^(−λ) / y!", "λ", POSITIVE, "{0, 1, 2, ...}", {},
        stats.poisson, (0.5, 40), "y", True),
    "binomial by factorials": Density(
        "n!/(y!*(n-y)!) * theta^y * (1-theta)^(n-y)", "theta", "[0, 1]", "{0, 1, ..., n}",
        {"n": 20}, lambda p: stats.binom(20, p), (0.1, 0.6), "y", True),
    "pascal": Density(
        "C(y-1, r-1) * p^r * (1-p)^(y-r)", "p", UNIT, "r..oo", {"r": 4},
        lambda p: stats.nbinom(4, p, loc=4), (0.3, 0.6), "y", False),
    "negative binomial mean": Density(
        "Gamma(y+k)/(Gamma(k)*y!) * (k/(k+mu))^k * (mu/(k+mu))^y", "mu", POSITIVE, "0..oo",
        {"k": 1.5}, lambda mu: stats.nbinom(1.5, 1.5 / (1.5 + mu)), (2, 7), "y", True),
    "bernoulli by cases": Density(
        "Piecewise((1-p, y == 0), (p, y == 1))", "p", UNIT, "{0,1}", {},
        stats.bernoulli, (0.2, 0.7), "y", True),
    "exponential by cases": Density(
        "Piecewise((lambda*e^(-lambda*y), y >= 0), (0, True))", "lambda", POSITIVE, "[0, inf)", {},
        lambda lam: stats.expon(scale=1 / lam), (0.01, 3), "y", False),
    "normal precision": Density(
        "sqrt(tau/(2*pi)) * e^(-tau*(y-mu)^2/2)", "tau", POSITIVE, "(-inf, inf)", {"mu": -1.5},
        lambda tau: stats.norm(-1.5, tau**-0.5), (0.5, 4), "(y + 3/2)**2", False),
    "beta second shape": Density(
        "y^(alpha-1)*(1-y)^(beta-1)/B(alpha, beta)", "beta", POSITIVE, "[0, 1]", {"alpha": 2},
        lambda b: stats.beta(2, b), (1.5, 4), "log(1 - y)", True),
    "symmetric beta": Density(
        "Gamma(2*a)/Gamma(a)^2 * (y*(1-y))^(a-1)", "a", POSITIVE, UNIT, {},
        lambda a: stats.beta(a, a), (1.5, 4), "log(y) + log(1 - y)", True),
    "generalised normal": Density(
        "beta/(2*alpha*Gamma(1/beta)) * e^(-(|y-mu|/alpha)^beta)", "alpha", POSITIVE, LINE,
        {"beta": 1.5, "mu": 0}, lambda a: stats.gennorm(1.5, scale=a), (0.5, 2),
        "Abs(y)**(3/2)", True),
    "nakagami": Density(
        "2*m^m/(Gamma(m)*Omega^m) * y^(2*m-1) * exp(-m/Omega*y^2)", "Omega", POSITIVE, POSITIVE,
        {"m": 2}, lambda w: stats.nakagami(2, scale=w**0.5), (0.5, 2), "y**2", True),
    "frechet": Density(
        "alpha/s * ((y-m)/s)^(-1-alpha) * e^(-((y-m)/s)^(-alpha))", "s", POSITIVE, "(m, oo)",
        {"alpha": 3, "m": 1}, lambda s: stats.invweibull(3, 1, s), (1.5, 2),
        "(y - 1)**(-3)", False),
    "burr": Density(
        "c*k*y^(c-1)/(1+y^c)^(k+1)", "k", POSITIVE, POSITIVE, {"c": 2.5},
        lambda k: stats.burr12(2.5, k), (1.5, 4), "log(y**(5/2) + 1)", False),
    "generalised logistic": Density(
        "gamma*e^(-y)/(1+e^(-y))^(gamma+1)", "gamma", POSITIVE, LINE, {},
        stats.genlogistic, (1.5, 4), "log(1 + exp(-y))", False),
    "truncated normal": Density(
        "exp[-(y-mu)^2/(2*sigma^2)] / (sqrt(2*pi)*sigma*Phi(mu/sigma))", "mu", LINE, POSITIVE,
        {"sigma": 2}, lambda mu: stats.truncnorm(-mu / 2, math.inf, mu, 2), (-1, 3), "y", True),
}  # fmt: skip


@cache
def built(name):
    d = DENSITIES[name]
    return Family.from_density(
        d.text, parameter=d.parameter, within=d.within, support=d.support, constants=d.constants
    )
