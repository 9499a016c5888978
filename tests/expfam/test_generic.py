"""What holds for every family."""

import itertools
import json
import math
import pickle

import numpy as np
import pytest
import sympy as sp

from expfam import Family, FamilyError, theta
from tests.expfam.cases import FURTHER, NAMES, family, marked, moments, mp, ordinary

pytestmark = pytest.mark.parametrize("label", marked(NAMES))

BY_NATURAL = ("log_partition", "mean", "variance")
BY_MEAN = ("natural", "conjugate", "variance_from_mean")


def close(value):
    return pytest.approx(float(value), rel=1e-9, abs=0)


def oracle(label):
    """A in mpmath: written by hand for the further families, and by lambdify for the rest."""
    kind, name = label.split(" ", 1)
    if kind == "further":
        return FURTHER[name].oracle
    names = {key: getattr(mp, key) for key in ("log", "exp", "sqrt", "loggamma", "besseli", "mpf")}
    function = sp.lambdify(
        theta,
        family(label).symbolic.log_partition,
        [names | {"LambertW": mp.lambertw, "lambertw": mp.lambertw}, "mpmath"],
    )
    return lambda t: mp.re(function(t))


def at_mean(label, mean, guess):
    """Return theta, A and the variance at a float mean, by Newton's method in mpmath."""
    t = mp.mpf(guess)
    for _ in range(3):
        A, here, variance = moments(oracle(label), t)
        t, last = t - (here - mean) / variance, t
    return last, A, variance


def test_divergence_of_means_and_its_gradient(label):
    f, (first, _, last) = family(label), ordinary(label)
    a = f.mean(first)
    p, here, spread = at_mean(label, a, first)
    assert (f.natural(a), f.variance_from_mean(a)) == (close(p), close(spread))
    for natural in (last, first * (1 + 1e-3), first * (1 + 1e-10)):
        b = f.mean(natural)
        q, there, variance = at_mean(label, b, natural)
        assert f.kl_mean(a, b) == close(there - here - a * (q - p))
        assert f.kl_mean_grad(a, b) == (close(p - q), close((mp.mpf(b) - a) / variance))
    there = moments(oracle(label), last)[0]
    assert f.kl_from_mean(a, last) == close(there - here - a * (last - p))


def test_gradient_agrees_with_differences_of_the_divergence(label):
    f, (first, _, last) = family(label), ordinary(label)

    def kl(p, q):
        A, mean, _ = moments(oracle(label), p)
        return moments(oracle(label), q)[0] - A - mean * (q - p)

    step = mp.mpf(10) ** -15
    for p, q in ((mp.mpf(first), mp.mpf(x)) for x in (last, first * (1 + 1e-7))):
        by_p = (kl(p + step, q) - kl(p - step, q)) / (2 * step)
        by_q = (kl(p, q + step) - kl(p, q - step)) / (2 * step)
        assert f.kl_grad(float(p), float(q)) == (close(by_p), close(by_q))


def test_an_entry_does_not_depend_on_the_others(label):
    f, (first, middle, last) = family(label), ordinary(label)
    naturals = np.append(np.linspace(first, last, 7), [middle, middle * (1 + 1e-9)])
    means = np.append(f.mean(naturals), [end for end in f.mean_range if math.isfinite(end)])
    for names, x in ((BY_NATURAL, naturals), (BY_MEAN, means)):
        for method in (getattr(f, name) for name in names):
            assert method(x[::-1])[::-1].tolist() == [method(value) for value in x]
    for method, a, b in (
        (f.kl, naturals, naturals),
        (f.kl_mean, means, means),
        (f.kl_from_mean, means, naturals),
    ):
        table = method(a[:, None], b)
        assert table.tolist() == [[method(one, other) for other in b] for one in a]
        assert (table >= 0).all()


@pytest.mark.parametrize("shape", [(), (0,), (2, 0), (3, 1, 2), (2, 15_000)])
def test_shapes(label, shape):
    f, natural = family(label), ordinary(label)[1]
    p, m = np.full(shape, natural), np.full(shape, f.mean(natural))
    y = f.sample(natural, shape, rng=0)
    results = [getattr(f, name)(p) for name in BY_NATURAL] + [getattr(f, n)(m) for n in BY_MEAN]
    results += [f.kl(p, natural), f.kl_mean(m, m), f.kl_from_mean(m, p), f.sample_statistic(p)]
    results += [*f.kl_grad(p, natural), *f.kl_mean_grad(m, m), f.statistic(y), f.logpdf(y, p)]
    for result in results:
        assert (result.shape, result.dtype) == (shape, np.float64)
        assert isinstance(result, float) == (shape == ())
        assert np.isfinite(result).all()
        assert not any(np.shares_memory(result, given) for given in (p, m, y))


def test_ends(label):
    f, natural = family(label), ordinary(label)[1]
    assert tuple(f.mean(f.natural_range)) == f.mean_range
    assert tuple(f.natural(f.mean_range)) == f.natural_range
    for end, limit in zip(f.mean_range, f.natural_range, strict=True):
        assert f.kl_mean(end, end) == f.kl_from_mean(end, limit) == f.kl(limit, limit) == 0
        if math.isinf(limit):
            assert f.kl_mean(f.mean(natural), end) == f.kl(natural, limit) == math.inf
        if f.discrete and math.isfinite(end):
            (point,) = (y for y in range(13) if f.in_support(y) and f.statistic(y) == end)
            assert f.kl_from_mean(end, natural) == close(-f.logpdf(point, natural))
        else:
            assert f.conjugate(end) == f.kl_from_mean(end, natural) == math.inf


def test_bad_arguments_are_refused(label):
    f, natural = family(label), ordinary(label)[1]
    mean = f.mean(natural)

    def outside(bounds):
        return [math.nan, *(x for x in (bounds[0] - 1e-9, bounds[1] + 1e-9) if math.isfinite(x))]

    calls = [(getattr(f, n), outside(f.natural_range), natural) for n in (*BY_NATURAL, "sample")]
    calls += [(getattr(f, name), outside(f.mean_range), mean) for name in BY_MEAN]
    calls += [
        (lambda x: f.kl(natural, x), outside(f.natural_range), natural),
        (lambda x: f.kl_mean(x, mean), outside(f.mean_range), mean),
        (lambda x: f.kl_mean(x, x), outside(f.mean_range), mean),
        (lambda x: f.kl_from_mean(x, natural), outside(f.mean_range), mean),
        (lambda x: f.kl_from_mean(mean, x), outside(f.natural_range), natural),
    ]
    for method, values, good in calls:
        for value in values:
            with pytest.raises(FamilyError, match=r"is NaN|is outside"):
                method([good, value])
        for value in ("0.5", 1j, None):
            with pytest.raises(TypeError, match="must be a real number"):
                method(value)


def test_text_and_pickle_give_the_same_family(label):
    f, naturals = family(label), ordinary(label)
    copies = Family.from_dict(json.loads(json.dumps(f.to_dict()))), pickle.loads(pickle.dumps(f))
    for copy, name in itertools.product(copies, BY_NATURAL):
        assert (copy, hash(copy), copy.name, copy.to_dict()) == (f, hash(f), f.name, f.to_dict())
        assert getattr(copy, name)(naturals).tolist() == getattr(f, name)(naturals).tolist()


def test_derivation(label):
    f = family(label)
    assert f.derivation().startswith(f.name)
    assert f"T(y) = {f.symbolic.T}" in f.derivation()
    assert sp.latex(f.symbolic.h) in f._repr_latex_()


def test_a_single_observation_is_read_as_one_in_an_array(label):
    def outcome(given):
        try:
            return repr(family(label).statistic(given).sum())
        except FamilyError as error:
            return str(error)

    values = [0, 1, True, -1, 7, 13, 10**400, 0.5, -0.0, 3.0, 1e300, math.inf, math.nan]
    for value in [*values, np.int64(2), np.float64(2.5)]:
        assert outcome(value) == outcome([value])
