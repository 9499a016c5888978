"""Values against mpmath, to the tolerances of the reference table."""

import itertools
from functools import cache

import pytest

from expfam import Family
from expfam.parse import parse_set
from tests.expfam.cases import FURTHER, REFERENCE, family, marked, moments, mp


def relative(value):
    return pytest.approx(float(value), rel=1e-9, abs=0)


def check_row(f, natural, A, mean, variance, conjugate):
    assert f.log_partition(natural) == pytest.approx(A, rel=1e-9, abs=1e-15)
    assert f.mean(natural) == relative(mean)
    assert f.variance(natural) == relative(variance)
    blur = 1e-15 * abs(mean) / variance
    if blur <= 1e-3:
        assert abs(f.natural(mean) - natural) <= 1e-9 * (1 + abs(natural)) + blur
    assert abs(f.conjugate(mean) - conjugate) <= 1e-9 * (1 + abs(natural * mean))


@pytest.mark.parametrize("domain_given", [pytest.param(True, marks=pytest.mark.slow), False])
@pytest.mark.parametrize("name", marked(REFERENCE))
def test_reference_rows(name, domain_given):
    entry = REFERENCE[name]
    domain = entry["domain"] if domain_given else None
    f = Family(entry["T"], entry["h"], entry["A"], support=entry["support"], domain=domain)
    assert f.symbolic.domain == parse_set(entry["domain"])
    for row in entry["values"]:
        keys = ("natural", "log_partition", "mean", "variance", "conjugate")
        check_row(f, *(row[key] for key in keys))
    for row in entry["kl"]:
        assert f.kl(row["from"], row["to"]) == relative(row["kl"])


@cache
def truth(name, natural):
    return moments(FURTHER[name].oracle, natural)


def pairs(name):
    centre, *others = FURTHER[name].naturals
    others += [centre * (1 + gap) for gap in (1e-2, 1e-5, 1e-9)]
    return itertools.chain(((centre, x) for x in others), ((x, centre) for x in others))


@pytest.mark.parametrize("name", marked(FURTHER))
def test_further_ranges(name):
    f, case = family(f"further {name}"), FURTHER[name]
    assert f.natural_range == tuple(map(float, case.natural_range))
    assert f.mean_range == case.mean_range


@pytest.mark.parametrize("name", marked(FURTHER))
def test_further_values(name):
    for natural in FURTHER[name].naturals:
        A, mean, variance = truth(name, natural)
        row = map(float, (A, mean, variance, natural * mean - A))
        check_row(family(f"further {name}"), natural, *row)


@pytest.mark.parametrize("name", marked(FURTHER))
def test_further_divergences(name):
    f = family(f"further {name}")
    for p, q in pairs(name):
        (here, mean, variance), (there, other, _) = truth(name, p), truth(name, q)
        step = mp.mpf(q) - p
        assert f.kl(p, q) == relative(there - here - mean * step)
        assert f.kl_grad(p, q) == (relative(-step * variance), relative(other - mean))
