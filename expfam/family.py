"""A family derived from its triple."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import sympy as sp
from scipy.stats import sampling

from expfam.errors import FamilyError
from expfam.parse import expression_text, parse_expression, parse_set, set_text
from expfam.symbols import mu, theta, y

_X, _W = np.polynomial.legendre.leggauss(6)
_X, _W = (_X + 1) / 2, _W / 2


def _numeric(symbol, expr):
    f = sp.lambdify(symbol, expr, ["scipy", "numpy"])

    def call(x):
        with np.errstate(all="ignore"):
            return np.real(f(x)) + np.zeros(np.shape(x))

    return call


@cache
def _derive(T, h, A, support, domain):
    mean = sp.diff(A, theta)
    if domain is None:
        domain = sp.Reals if A.subs(theta, 1).is_real else sp.Interval.open(-sp.oo, 0)
    ends = domain.inf, domain.sup
    means = [sp.limit(mean, theta, e, d) for e, d in zip(ends, "+-", strict=True)]
    b_ends = [sp.limit(theta * mean - A, theta, e, d) for e, d in zip(ends, "+-", strict=True)]
    natural = sp.solve(mean - mu, theta)[0]
    b = mu * natural - A.subs(theta, natural)
    variance = sp.simplify(sp.diff(mean, theta))
    s = SimpleNamespace(
        T=T,
        h=h,
        log_partition=A,
        support=support,
        domain=domain,
        mean=mean,
        variance=variance,
        natural=natural,
        conjugate=b,
    )
    n = SimpleNamespace(
        A=_numeric(theta, A),
        mean=_numeric(theta, mean),
        T=_numeric(y, T),
        variance=_numeric(theta, variance),
        natural=_numeric(mu, natural),
        log_h=_numeric(y, sp.expand_log(sp.log(h), force=True)),
        V=_numeric(mu, sp.simplify(variance.subs(theta, natural))),
        generators={},
    )
    return s, n, tuple(map(float, ends)), tuple(map(float, means)), tuple(map(float, b_ends))


class Family:
    """The densities h(y) exp(theta T(y) - A(theta))."""

    def __init__(self, T, h, A=None, *, support, domain=None, name=None):
        T, h, A = (
            parse_expression(e, {"y": y, "theta": theta}) if isinstance(e, str) else sp.S(e)
            for e in (T, h, A)
        )
        support, domain = (parse_set(e) if isinstance(e, str) else e for e in (support, domain))
        self.name = name or "Family"
        self._key = T, h, A, support
        self.symbolic, self._n, self.natural_range, self.mean_range, self._b = _derive(
            T, h, A, support, domain
        )
        self.discrete = not isinstance(support, sp.Interval)

    def __eq__(self, other):
        return isinstance(other, Family) and self._key == other._key

    def __hash__(self):
        return hash(self._key)

    def __reduce__(self):
        return Family.from_dict, (self.to_dict(),)

    def to_dict(self):
        T, h, A, support = self._key
        return {
            "name": self.name,
            "T": expression_text(T),
            "h": expression_text(h),
            "A": expression_text(A),
            "support": set_text(support),
        }

    @classmethod
    def from_dict(cls, spec):
        return cls(**spec)

    def derivation(self, format="text"):
        show = sp.latex if format == "latex" else str
        return "\n".join(f"{k} = {show(v)}" for k, v in vars(self.symbolic).items())

    def _at(self, f, x, bounds, limits=None):
        x = np.asarray(x, float)
        if not ((x >= bounds[0]) & (x <= bounds[1])).all():
            raise FamilyError(f"An argument is NaN or outside {bounds}.")
        with np.errstate(all="ignore"):
            out = f(x)
        if limits:
            out = np.where(x == bounds[0], limits[0], np.where(x == bounds[1], limits[1], out))
        return out[()]

    def log_partition(self, natural):
        return self._at(self._n.A, natural, self.natural_range)

    def mean(self, natural):
        return self._at(self._n.mean, natural, self.natural_range, self.mean_range)

    def variance(self, natural):
        return self._at(self._n.variance, natural, self.natural_range)

    def variance_from_mean(self, mean):
        return self._at(self._n.V, mean, self.mean_range)

    def natural(self, mean):
        return self._at(self._n.natural, mean, self.mean_range, self.natural_range)

    def conjugate(self, mean):
        n = self._n
        return self._at(
            lambda m: m * n.natural(m) - n.A(n.natural(m)), mean, self.mean_range, self._b
        )

    def kl_from_mean(self, mean, natural):
        p, q, b = self.natural(mean), np.asarray(natural, float), self.conjugate(mean)
        with np.errstate(all="ignore"):
            A = self.log_partition(q)
            out = np.array(
                np.where(p == q, 0, np.where(np.isinf(q) | np.isinf(A), np.inf, A - mean * q + b))
            )
            close = (out < 1e-4 * (abs(A) + abs(b))) & np.isfinite(p) & np.isfinite(q)
            if close.any():
                p, q = (v[close][:, None] for v in np.broadcast_arrays(p, q))
                out[close] = (
                    (q - p) ** 2 * _W * (1 - _X) * self._n.variance(p + _X * (q - p))
                ).sum(-1)
        return np.maximum(out, 0)[()]

    def kl(self, p, q):
        return self.kl_from_mean(self.mean(p), q)

    def kl_mean(self, a, b):
        return np.where(np.equal(a, b), 0, self.kl_from_mean(a, self.natural(b)))[()]

    def kl_grad(self, p, q):
        return np.subtract(p, q) * self.variance(p), self.mean(q) - self.mean(p)

    def kl_mean_grad(self, a, b):
        with np.errstate(all="ignore"):
            return self.natural(a) - self.natural(b), np.subtract(b, a) / self.variance_from_mean(b)

    def in_support(self, y):
        y, s = np.asarray(y, float), self.symbolic.support
        inside = np.isfinite(y) & (y >= float(s.inf)) & (y <= float(s.sup))
        return inside & (y == np.round(y)) if self.discrete else inside

    def statistic(self, y):
        if np.asarray(y).dtype.kind not in "biuf":
            raise TypeError("Observations must be numbers.")
        if not self.in_support(y).all():
            raise FamilyError(
                f"An observation is outside the support {set_text(self.symbolic.support)}."
            )
        return self._n.T(np.asarray(y, float))[()]

    def logpdf(self, y, natural):
        y = np.asarray(y, float)
        value = self._n.log_h(y) + natural * self._n.T(y) - self.log_partition(natural)
        return np.where(self.in_support(y), value, -np.inf)[()]

    def check_total(self, count, total):
        low, high = self.mean_range
        possible = count * low <= total <= count * high if count else total == 0
        if not possible or (self.discrete and total % 1):
            raise FamilyError(f"No {count} observations have the total {total}.")

    def sample(self, natural, size=None, rng=None):
        rng, m = np.random.default_rng(rng), self.mean(natural)
        shortcuts = {
            "Gaussian": lambda: rng.normal(m, np.sqrt(self.variance(natural)), size),
            "Bernoulli": lambda: rng.binomial(1, m, size),
            "Poisson": lambda: rng.poisson(m, size),
            "Exponential": lambda: rng.exponential(m, size),
        }
        if self.name in shortcuts:
            return shortcuts[self.name]()
        if natural not in self._n.generators:
            s = self.symbolic.support
            density = SimpleNamespace(logpdf=lambda v: float(self.logpdf(v, natural)))
            self._n.generators[natural] = sampling.NumericalInversePolynomial(
                density, domain=(float(s.inf), float(s.sup)), center=float(m)
            )
        return self._n.generators[natural].ppf(rng.random(size))

    def sample_statistic(self, natural, size=None, rng=None):
        return self._n.T(np.asarray(self.sample(natural, size, rng), float))[()]
